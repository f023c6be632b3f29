"""Intervals for the link flows, and the detectors that would narrow them most."""

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.linalg import cho_solve

from rlflow.core import Counts
from rlflow.core.arrays import Bools, Floats, Ints
from rlflow.methods.fusion.candidates import CandidateRoutes
from rlflow.methods.fusion.gaussian import factor, product, products, remaining_variance
from rlflow.methods.fusion.posterior import FlowPosterior
from rlflow.methods.fusion.prior import build_prior

COVERAGE = 0.9
USUAL_WIDTH = 1.85  # above the normal's 1.645, since the variances are only estimates
TRUST = 20  # the left-out counts that weigh as much as the usual width
SKEW = 0.5  # 1 would be a Poisson count's
HALF_VEHICLE = 0.5
MAX_SITES = 1000  # only the most uncertain links compete for a detector


class LinkCovariance:
    """The posterior covariance of the link flows, which is never formed whole."""

    def __init__(
        self, candidates: CandidateRoutes, counts: Counts, posterior: FlowPosterior
    ) -> None:
        passes, used = candidates.passes(counts), ~posterior.suspect
        prior = build_prior(candidates, passes, counts)
        root = prior.root(posterior.centre, posterior.variances)
        self.unit = prior.unit
        self._links, self._counts = candidates.on_links @ root, passes[used] @ root
        self._lower = factor(self._counts, posterior.noise[used])

    def diagonal(self) -> Floats:
        return remaining_variance(self._links, self._counts, self._lower)

    def columns(self, links: Ints) -> Floats:
        chosen = sp.csr_array(self._links[links])
        weights = cho_solve((self._lower, True), product(self._counts, chosen))
        columns = product(self._links, chosen)
        for rows, block in products(self._links, self._counts):
            columns[rows] -= block @ weights
        return columns


def calibrated_width(counts: Counts, posterior: FlowPosterior, unit: float) -> float:
    """The deviations that cover 90% of the left-out counts with traffic.

    A count whose miss is mostly noise says little of the model's error, and weighs little.
    """
    used = ~posterior.suspect & (counts.values > 0)
    if not used.any():
        return USUAL_WIDTH
    predictions, total = np.maximum(posterior.predictions, 0)[used], posterior.miss_variances[used]
    model = np.maximum(total - posterior.noise[used], 0)
    misses = counts.values[used] - predictions
    spread = np.maximum(total + _skew(predictions, model, unit) * misses, total / 100)
    scores = np.maximum(np.abs(misses) - HALF_VEHICLE, 0) / np.sqrt(spread)
    weights = ((model + HALF_VEHICLE) / (total + HALF_VEHICLE)) ** 2
    found = np.quantile(scores, COVERAGE, weights=weights, method="inverted_cdf")
    return float((weights.sum() * found + TRUST * USUAL_WIDTH) / (weights.sum() + TRUST))


def interval(flows: Floats, variances: Floats, unit: float, width: float) -> tuple[Floats, Floats]:
    """A score interval, as for a Poisson count: a larger true flow would have a larger variance."""
    shift = width**2 * _skew(flows, variances, unit) / 2
    half = np.sqrt(width**2 * variances + shift**2) + HALF_VEHICLE
    return np.maximum(flows + shift - half, 0), flows + shift + half


def _skew(flows: Floats, variances: Floats, unit: float) -> Floats:
    """The variance that one more vehicle adds."""
    return SKEW * np.minimum(variances / (flows + HALF_VEHICLE), unit)


def choose_detectors(
    covariance: LinkCovariance, variances: Floats, noise: Floats, free: Bools, size: int
) -> pd.DataFrame:
    """Add, one by one, the detector that most cuts the sum of the links' standard deviations.

    ``noise`` is the variance that a count on each link would have, and ``free`` marks the sites.
    """
    sites = np.flatnonzero(free)
    sites = sites[np.argsort(-variances[sites], kind="stable")[: max(MAX_SITES, size)]]
    columns, variances = covariance.columns(sites), variances.copy()
    before, taken, rows = np.sqrt(variances).sum(), np.zeros(len(sites), dtype=bool), []
    for _ in range(min(size, len(sites))):
        totals = variances[sites] + noise[sites]
        left = np.maximum(variances[:, None] - columns**2 / totals, 0)
        best = np.where(taken, np.inf, np.sqrt(left).sum(axis=0)).argmin()
        variances, taken[best] = left[:, best].copy(), True
        columns -= np.outer(columns[:, best], columns[sites[best]] / totals[best])
        rows.append((sites[best], 100 * (1 - np.sqrt(variances).sum() / before)))
    return pd.DataFrame(rows, columns=["link", "uncertainty_cut_percent"]).astype({"link": int})
