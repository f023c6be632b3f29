"""The E-step, with the first two derivatives of the likelihood."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.linalg import block_diag

from rlflow.core.arrays import Floats
from rlflow.methods.em.candidates import CandidateDeadlines, normalise
from rlflow.solvers.deadline.paths import DeadlineSolver
from rlflow.solvers.deadline.priors import DeadlinePrior

DIFFERENCE = 1e-3  # the step of the finite differences of the deadline's distribution


@dataclass(frozen=True, eq=False)
class RewardFit:
    """The part of Q (Eq. 40) that depends on the rewards, less the penalty."""

    theta: Floats
    value: float
    gradient: Floats  # Eq. 48
    curvature: Floats  # minus the Hessian
    shares: Floats  # (num_candidates,) the responsibilities that weigh it
    logs: Floats  # (num_candidates,) Eq. 30, without the walk before the arrival
    scores: Floats  # (num_candidates, num_features) their gradients


@dataclass(frozen=True, eq=False)
class LikelihoodValue:
    """The likelihood at some parameters: the rewards, and then those of the deadline."""

    rewards: RewardFit
    raw: Floats
    log_likelihood: float
    objective: float  # less the penalty
    gradient: Floats
    complete: Floats  # the information if the deadlines were seen
    observed: Floats  # minus the Hessian of the objective

    @property
    def parameters(self) -> Floats:
        return np.append(self.rewards.theta, self.raw)


class TrackLikelihood:
    """Of some tracks. ``penalty / 2`` times the square of the rewards is taken off it."""

    def __init__(
        self,
        solver: DeadlineSolver,
        candidates: CandidateDeadlines,
        track_weights: Floats,
        prior: DeadlinePrior,
        penalty: float,
    ) -> None:
        self.solver, self.candidates, self.prior, self.penalty = solver, candidates, prior, penalty
        self.total = float(track_weights.sum())
        self.weights = candidates.weights[candidates.kind]
        self._walked = track_weights @ candidates.walked
        times = np.stack([candidates.shortest, candidates.deadline])
        (self._shortest, self._deadline), time_of = np.unique(times, axis=1, return_inverse=True)
        self._time_of = time_of.ravel()

    def reward_fit(self, theta: Floats, shares: Floats) -> RewardFit:
        """Q for these responsibilities."""
        return self._sweep(theta, shares, is_prior=False)

    def best_prior(self, raw: Floats, shares: Floats) -> Floats:
        """The M-step of the deadline's distribution."""
        return self.prior.maximise(raw, self._shortest, self._deadline, self._by_time(shares))

    def at(self, theta: Floats, raw: Floats) -> LikelihoodValue:
        """The E-step."""
        log_prior = self._log_prior(raw)[self._time_of]
        fit = self._sweep(theta, log_prior, is_prior=True)
        candidates, weights = self.candidates, self.weights * fit.shares
        totals, _ = normalise(fit.logs + log_prior, candidates.kind)
        value = float(theta @ self._walked + candidates.weights @ totals)
        slopes, curvature = self._prior_derivatives(raw, self._by_time(fit.shares))
        scores = np.hstack([fit.scores, slopes[self._time_of]])
        means = np.add.reduceat(fit.shares[:, None] * scores, candidates.ptr[:-1])
        scores -= means[candidates.kind]
        complete = block_diag(fit.curvature, curvature)
        return LikelihoodValue(
            fit,
            raw,
            value,
            value - self.penalty / 2 * float(theta @ theta),
            np.append(fit.gradient, weights @ slopes[self._time_of]),
            complete,
            complete - (scores.T * weights) @ scores,  # Louis (1982)
        )

    def _sweep(self, theta: Floats, given: Floats, is_prior: bool) -> RewardFit:
        """One pass forward and one back for each origin.

        ``given`` holds the responsibilities, or the log-prior from which they follow. An origin's
        responsibilities need only its own forward pass, so no pass is kept or made twice.
        """
        candidates, reward = self.candidates, self.solver.features @ theta
        logs, scores, shares = candidates.waited @ theta, candidates.waited.copy(), given.copy()
        curvature = self.penalty * np.eye(len(theta))
        for block in candidates.blocks:
            paths = candidates.paths(self.solver, reward, block)
            logs[block] -= paths.log_partition
            scores[block] -= paths.mean
            if is_prior:
                shares[block] = normalise(logs[block] + given[block], candidates.kind[block])[1]
            curvature += paths.covariance(self.weights[block] * shares[block])
        weights = self.weights * shares
        value = theta @ (self._walked - self.penalty / 2 * theta) + weights @ logs
        gradient = self._walked + weights @ scores - self.penalty * theta
        return RewardFit(theta, float(value), gradient, curvature, shares, logs, scores)

    def _by_time(self, shares: Floats) -> Floats:
        return np.bincount(self._time_of, self.weights * shares).astype(np.float64)

    def _log_prior(self, raw: Floats) -> Floats:
        return self.prior.log_probability(raw, self._shortest, self._deadline)

    def _prior_derivatives(self, raw: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """The gradient of each log-probability, and minus the Hessian of their weighted sum."""
        shifts = DIFFERENCE * np.eye(len(raw))

        def slope(at: Floats, shift: Floats) -> Floats:
            return (self._log_prior(at + shift) - self._log_prior(at - shift)) / (2 * DIFFERENCE)

        bends = [
            weights @ (slope(raw - a, b) - slope(raw + a, b)) for a, b in product(shifts, shifts)
        ]
        slopes = np.stack([slope(raw, shift) for shift in shifts], axis=1)
        return slopes, np.reshape(bends, shifts.shape) / (2 * DIFFERENCE)
