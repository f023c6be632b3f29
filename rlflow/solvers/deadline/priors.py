"""Distributions of a walker's deadline, given the shortest time to the goal.

A new one needs an entry in ``PRIORS``, and no derivatives.
"""

from typing import Protocol

import numpy as np
from scipy.optimize import minimize
from scipy.special import betaln, expit, log_expit

from rlflow.core.arrays import Floats, Ints

MAX_LOGIT, MAX_LOG_SHAPE = 15.0, 7.0


class DeadlinePrior(Protocol):
    """A family of distributions. ``raw`` holds its parameters, on a scale from -limit to limit."""

    @property
    def names(self) -> tuple[str, ...]: ...

    @property
    def limits(self) -> tuple[float, ...]: ...

    def values(self, raw: Floats) -> Floats:
        """The parameters as they are reported. Each depends on its own raw value alone."""

    def log_probability(self, raw: Floats, shortest: Ints, deadline: Ints) -> Floats:
        """For deadlines that are no less than their shortest times."""

    def maximise(self, raw: Floats, shortest: Ints, deadline: Ints, weights: Floats) -> Floats:
        """The M-step: parameters that suit these weighted deadlines, no worse than ``raw``."""


class NegativeBinomial:
    """Hidaka et al., Eq. 29. The mean is ``shortest / mu``, which also fixes the spread."""

    names = ("mu",)
    limits = (MAX_LOGIT,)

    def values(self, raw: Floats) -> Floats:
        return expit(raw)

    def log_probability(self, raw: Floats, shortest: Ints, deadline: Ints) -> Floats:
        return _log_negative_binomial(deadline - shortest, shortest.astype(np.float64), raw[0])

    def maximise(self, raw: Floats, shortest: Ints, deadline: Ints, weights: Floats) -> Floats:
        return np.array([_logit_mu(shortest, deadline, weights)])


class FreeSpread:
    """The same mean, with ``shape`` times as many successes. 1 gives the paper's distribution.

    The spare time has the mean ``m`` and the variance ``m + m**2 / (shape * shortest)``.
    """

    names = ("mu", "shape")
    limits = (MAX_LOGIT, MAX_LOG_SHAPE)

    def values(self, raw: Floats) -> Floats:
        return np.array([expit(raw[0]), np.exp(raw[1])])

    def log_probability(self, raw: Floats, shortest: Ints, deadline: Ints) -> Floats:
        return _log_negative_binomial(deadline - shortest, np.exp(raw[1]) * shortest, raw.sum())

    def maximise(self, raw: Floats, shortest: Ints, deadline: Ints, weights: Floats) -> Floats:
        logit_mu = _logit_mu(shortest, deadline, weights)  # the best for every shape

        def loss(log_shape: Floats) -> float:
            logs = self.log_probability(np.append(logit_mu, log_shape), shortest, deadline)
            return -float(np.average(logs, weights=weights))

        bounds = [(-MAX_LOG_SHAPE, MAX_LOG_SHAPE)]
        return np.append(
            logit_mu, minimize(loss, raw[1:], jac="3-point", bounds=bounds, tol=1e-12).x
        )


PRIORS: dict[str, DeadlinePrior] = {
    "negative_binomial": NegativeBinomial(),
    "free_spread": FreeSpread(),
}


def _log_negative_binomial(failures: Ints, successes: Floats, logit: float) -> Floats:
    ways = -betaln(successes, failures + 1) - np.log(successes + failures)
    return ways + successes * log_expit(logit) + failures * log_expit(-logit)


def _logit_mu(shortest: Ints, deadline: Ints, weights: Floats) -> float:
    """Eq. 44."""
    with np.errstate(divide="ignore"):  # nobody has time to spare
        logit = np.log(weights @ shortest) - np.log(weights @ (deadline - shortest))
    return float(np.clip(logit, -MAX_LOGIT, MAX_LOGIT))
