"""A demand's fit as a Gaussian process over the counts: its spreads, and what it leaves open."""

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack
from scipy.optimize import minimize

from rlflow.core.arrays import Floats
from rlflow.models.scenario.calibration import NOISES, DemandFit, Readings

DOUBT = 0.4  # the standard deviation of the logarithm of each expected spread
OUTLIER = 3.0  # deviations from what the other counts predict, beyond which a count weighs less
MAX_SPREAD = 1.2  # beyond it, the volumes are too far from linear in the effects
JITTER = 1e-6


class Linearised:
    """Building it sets the spreads of ``fit`` to those of the highest marginal likelihood.

    Args:
        response: the counts' derivatives by the volumes, if routes answer those.
        splits: the counts' covariance over the routes that share a pair, in vehicles.
    """

    def __init__(
        self,
        fit: DemandFit,
        observed: Readings,
        response: sp.sparray | None = None,
        splits: Floats | None = None,
    ) -> None:
        self._observed = observed
        loads = observed.passes @ fit.volumes
        level = loads + observed.offset
        response = observed.passes if response is None else response
        self._slopes = sp.csr_array(response.multiply(fit.volumes).multiply(1 / level[:, None]))
        self._targets = observed.misses(fit.volumes) + self._slopes @ fit.logs
        kernels = [_gram(self._slopes @ matrix) for matrix, _ in fit.pairs.effects.values()]
        kernels += [np.diag((loads / level) ** 2), np.diag(observed.offset / level)]
        shared = np.zeros(kernels[0].shape) if splits is None else splits
        kernels.append(shared / np.outer(level, level) * observed.values.mean())
        self.fit = _with_spreads(fit, self._likeliest(fit, np.array(kernels)))
        parts = [spread**2 * one for spread, one in zip(self.fit.spreads, kernels, strict=True)]
        signal, self._noise = (
            np.sum(some, axis=0) for some in (parts[: -len(NOISES)], parts[-len(NOISES) :])
        )
        self._noise += JITTER * np.eye(len(level))
        precision = _inverse(signal + self._noise)[0]
        variances = 1 / precision.diagonal()
        misses = precision @ self._targets * variances
        self._noise += np.diag(np.maximum(misses**2 - OUTLIER**2 * variances, 0))
        self._precision = _inverse(signal + self._noise)[0]

    def _likeliest(self, fit: DemandFit, kernels: Floats) -> Floats:
        expected = np.log(DemandFit.start(fit.pairs).spreads)
        jitter = JITTER * np.eye(len(self._targets))

        def loss(logs: Floats) -> tuple[float, Floats]:
            variances = np.exp(2 * logs)
            precision, log_det = _inverse(np.tensordot(variances, kernels, 1) + jitter)
            weights, away = precision @ self._targets, (logs - expected) / DOUBT
            slopes = np.tensordot(kernels, precision - np.outer(weights, weights), 2)
            value = weights @ self._targets + away @ away + log_det
            return value / 2, variances * slopes + away / DOUBT

        bounds = [(value - 2.5, min(value + 2.5, np.log(MAX_SPREAD))) for value in expected]
        options = {"maxiter": 10, "ftol": 1e-4}
        return np.exp(
            minimize(loss, np.log(fit.spreads), jac=True, bounds=bounds, options=options).x
        )

    def estimate(self) -> Floats:
        """The log volumes after a Gauss-Newton step."""
        return self._explained(self._targets)

    def held_out_wape(self) -> float:
        """Of each count as the others predict it, on the same routes."""
        misses = self._precision @ self._targets / self._precision.diagonal()
        values, offset = self._observed.values, self._observed.offset
        predicted = np.maximum((values + offset) * np.exp(-misses) - offset, 0)
        return float(100 * np.abs(predicted - values).sum() / (values.sum() or 1))

    def errors(self, size: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Draws of the error of the log volumes, without and with the counts.

        Each is (num_pairs, size). The second is the first less its own estimate (Matheron's rule).
        """
        design = self.fit.design
        prior = design @ rng.standard_normal((design.shape[1], size))
        noise = np.linalg.cholesky(self._noise) @ rng.standard_normal((len(self._noise), size))
        return prior, prior - self._explained(self._slopes @ prior + noise)

    def _explained(self, targets: Floats) -> Floats:
        design = self.fit.design
        return design @ (design.T @ (self._slopes.T @ (self._precision @ targets)))


def _with_spreads(fit: DemandFit, spreads: Floats) -> DemandFit:
    """The same volumes."""
    sizes = [matrix.shape[1] for matrix, _ in fit.pairs.effects.values()]
    ratios = np.repeat((fit.spreads / spreads)[: len(sizes)], sizes)
    return DemandFit(
        fit.pairs, spreads, fit.logs, None if fit.terms is None else fit.terms * ratios
    )


def _inverse(matrix: Floats) -> tuple[Floats, float]:
    """Of a positive definite matrix, with the logarithm of its determinant."""
    lower = np.linalg.cholesky(matrix)
    half = lapack.dpotri(lower, lower=True)[0]
    return half + np.tril(half, -1).T, 2 * float(np.log(lower.diagonal()).sum())


def _gram(rows: sp.csr_array) -> Floats:
    if rows.nnz < 0.03 * np.prod(rows.shape):
        return (rows @ rows.T).toarray()
    dense = rows.toarray()
    return dense @ dense.T
