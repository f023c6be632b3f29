"""A Gaussian process over the links for each component, all on the same rows of evidence."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.optimize import minimize

from rlflow.core.arrays import Floats, Ints
from rlflow.methods.by_time.components import Components
from rlflow.methods.by_time.evidence import LinkShares
from rlflow.methods.by_time.kernels import Features

BANDS = (1, 2, 3, 5, 9, 17, 33)  # components between these limits share their kernels' weights
TUNED_ROWS, STEPS = 400, 15  # of the marginal likelihood
LOOSE, TIGHT = 2.5, 0.4  # prior deviations of log weights; tight for the noise of sampling
OUTLIER = 2.0  # standard deviations, beyond which a count's error is taken to be its own
UNSHARED = 0.5  # more sampling noise on each link alone, as a share of that which routes spread
BLOCK = 2000  # links


@dataclass(frozen=True, eq=False)
class Scores:
    """The posterior of every link's components."""

    mean: Floats  # (num_links, num_components)
    variance: Floats
    held_out: Floats  # (num_counts, num_components) each predicted without its station


def krige(
    features: Sequence[Features],
    components: Components,
    counts: LinkShares | None,
    samples: Sequence[LinkShares],
    rng: np.random.Generator,
) -> Scores:
    """Weigh the kernels by marginal likelihood, and condition on all rows."""
    evidence = [*samples] if counts is None else [counts, *samples]
    scores, told = map(np.concatenate, zip(*map(components.scores, evidence), strict=True))
    mixing = sp.vstack([one.links for one in evidence], format="csr")
    observed = [mixing @ x for x in features]
    grams, typical = _grams(observed, evidence)
    size, counted = len(scores), 0 if counts is None else len(counts)
    tuned = _tuning_rows(size, counted, rng)
    small = grams[:, tuned[:, None], tuned].astype(np.float64)
    # Two links with the same few probes differ in all their other trips.
    unshared = UNSHARED * (typical == 0) @ np.diagonal(grams, 0, 1, 2)
    bands = [x for x in np.split(np.arange(scores.shape[1]), BANDS) if x.size]
    solved: list[tuple[Floats, np.ndarray, Floats]] = []
    held_out = np.zeros((counted, scores.shape[1]))
    for band in bands:
        share, variance = told[:, band].mean(axis=1), components.variances[band].mean()
        blind = variance * ((1 - share) / np.maximum(share, 1e-6) + 1e-4)
        values = scores[:, band] * told[:, band] / np.maximum(share, 1e-4)[:, None]
        weights = _weights(small, blind[tuned], unshared[tuned], values[tuned], variance, typical)
        covariance = np.tensordot(weights, grams, 1) + np.diag(blind + unshared)
        precision = _inverse(covariance)[0]
        surprise = ((precision @ values) ** 2).mean(axis=1) / np.diag(precision) / OUTLIER**2
        own = np.where(np.arange(size) < counted, (surprise - 1).clip(0) / np.diag(precision), 0)
        precision = _inverse(covariance + np.diag(own))[0] if own.any() else precision
        solved.append((weights[: len(features)], precision.astype(np.float32), precision @ values))
        for rows in () if counts is None else _stations(counts.station):
            misses = np.linalg.solve(precision[rows[:, None], rows], solved[-1][2][rows])
            held_out[rows[:, None], band] = values[rows] - misses
    mean, variances = np.zeros((2, mixing.shape[1], scores.shape[1]))
    for start in range(0, len(mean), BLOCK):
        links = slice(start, start + BLOCK)
        cross = np.array([_products(x[links], y) for x, y in zip(features, observed, strict=True)])
        priors = np.array([(x[links] * x[links]).sum(axis=1) for x in features])
        for band, (weights, precision, pull) in zip(bands, solved, strict=True):
            kernel: np.ndarray = np.tensordot(weights.astype(np.float32), cross, 1)
            mean[links, band] = kernel @ pull
            explained = np.einsum("ij,ij->i", kernel @ precision, kernel)
            variances[links, band] = (weights @ priors - explained).clip(0)[:, None]
    return Scores(mean, variances, held_out)


def _products(left: Features, right: Features) -> np.ndarray:
    product = left @ right.T
    return (product if isinstance(product, np.ndarray) else product.toarray()).astype(np.float32)


def _grams(observed: Sequence[Features], evidence: Sequence[LinkShares]) -> tuple[Floats, Floats]:
    """Each kernel among the rows, and its typical weight as a share of the variance.

    The links' kernels come first. A sample's noise has a known weight, which is marked by 0.
    """
    grams, typical = [_products(x, x) for x in observed], [1 / len(observed)] * len(observed)
    start = 0
    for one in evidence:
        size = len(one)
        blocks: list[tuple[Floats | float, float]] = []
        if one.trips is not None:  # its noise, a bias on all links, and one on each
            noise = _products(one.trips, one.trips)
            blocks = [(noise, 0.0), (1.0, 0.02), (np.eye(size), 0.002)]
        elif not one.exact.all():
            blocks = [(np.diag(~one.exact), 0.3)]
        for block, weight in blocks:
            grams.append(np.zeros_like(grams[0]))
            grams[-1][start : start + size, start : start + size] = block
            typical.append(weight)
        start += size
    return np.array(grams), np.array(typical)


def _tuning_rows(size: int, counted: int, rng: np.random.Generator) -> Ints:
    """Counts make up at least two thirds of them, if there are so many."""
    counts = rng.permutation(counted)[: max(2 * TUNED_ROWS // 3, TUNED_ROWS - size + counted)]
    return np.append(counts, counted + rng.permutation(size - counted)[: TUNED_ROWS - len(counts)])


def _weights(
    grams: Floats, noise: Floats, added: Floats, values: Floats, variance: float, typical: Floats
) -> Floats:
    """The likelihood is the mean of that for the values with ``added`` noise."""
    centre = np.log(np.where(typical > 0, typical * variance, 1))
    spread, flat = np.where(typical > 0, LOOSE, TIGHT), grams.reshape(len(grams), -1)
    repeats, noise, noisy = values.shape[1], noise + added, np.flatnonzero(added)
    spreads = np.sqrt(repeats * added[noisy])

    def loss(logs: Floats) -> tuple[float, Floats]:
        weights, prior = np.exp(logs), (logs - centre) / spread
        precision, log_det = _inverse((weights @ flat).reshape(grams.shape[1:]) + np.diag(noise))
        pull = precision @ values
        pulls = np.hstack([pull, precision[:, noisy] * spreads])
        slope = flat @ (repeats * precision - pulls @ pulls.T).ravel() * weights
        value = (pull * values).sum() + repeats * (log_det + np.diag(precision) @ added)
        value += prior @ prior
        return value / repeats, (slope + 2 * prior / spread) / repeats

    limits = np.column_stack([centre - 9, centre + 5])
    options = {"maxiter": STEPS, "maxfun": STEPS + 5, "ftol": 1e-5}
    return np.exp(minimize(loss, centre, jac=True, bounds=limits, options=options).x)


def _inverse(covariance: Floats) -> tuple[Floats, float]:
    """With the logarithm of the determinant. The kernels were rounded to single precision."""
    steadied = covariance + np.diag(2e-5 * np.diag(covariance))
    factor = la.cholesky(steadied, lower=True, check_finite=False)
    lower = la.lapack.dpotri(factor, lower=True)[0]
    return lower + np.tril(lower, -1).T, 2 * np.log(np.diag(factor)).sum()


def _stations(station: Ints) -> list[Ints]:
    order = np.argsort(station, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(station[order])) + 1)
