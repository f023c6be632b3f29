"""The iterations of EM. None lowers the objective."""

import numpy as np

from rlflow.core.arrays import Bools, Floats
from rlflow.methods.em.likelihood import LikelihoodValue, RewardFit, TrackLikelihood

TOLERANCE = 1e-10  # the log-likelihood that is left to gain, for each track
RIDGE = 1e-10  # for each track; it keeps a direction with no information from moving
MAX_MOVE, MAX_NEWTON_STEPS, MAX_TRIALS = 4.0, 100, 12


def first_iteration(likelihood: TrackLikelihood) -> LikelihoodValue:
    """Every deadline is its track's length: plain maximum-entropy IRL, the paper's baseline."""
    shares = np.zeros(len(likelihood.weights))
    shares[likelihood.candidates.ptr[1:] - 1] = 1
    start = likelihood.reward_fit(np.zeros(likelihood.solver.features.shape[1]), shares)
    raw = likelihood.best_prior(np.zeros(len(likelihood.prior.names)), shares)
    return likelihood.at(_best_rewards(likelihood, start, MAX_NEWTON_STEPS), raw)


def em_iteration(
    likelihood: TrackLikelihood, point: LikelihoodValue, newton_steps: int = MAX_NEWTON_STEPS
) -> LikelihoodValue:
    """The M-step (Eqs. 44 and 48), and the next E-step."""
    theta = _best_rewards(likelihood, point.rewards, newton_steps)
    return likelihood.at(theta, likelihood.best_prior(point.raw, point.rewards.shares))


def accelerated_iteration(likelihood: TrackLikelihood, point: LikelihoodValue) -> LikelihoodValue:
    """A Newton step on the likelihood itself if that raises it, and otherwise a short EM step."""
    move = _newton_move(likelihood, point)
    if move is not None:
        theta, raw = np.split(point.parameters + _capped(move, point.parameters), [-len(point.raw)])
        limits = np.array(likelihood.prior.limits)
        reached = likelihood.at(theta, np.clip(raw, -limits, limits))
        if reached.objective > point.objective:
            return reached
    return em_iteration(likelihood, point, newton_steps=2)


def gain_left(likelihood: TrackLikelihood, point: LikelihoodValue) -> float:
    """How far the maximum lies above this point, for each track. EM's own steps understate it."""
    move = _newton_move(likelihood, point)
    if move is None:
        free = free_parameters(likelihood, point)
        gradient = point.gradient[free]
        return _gain(
            likelihood, gradient, _solve(likelihood, point.complete[np.ix_(free, free)], gradient)
        )
    return _gain(likelihood, point.gradient, move)


def free_parameters(likelihood: TrackLikelihood, point: LikelihoodValue) -> Bools:
    """All but the deadline's parameters that press against their limits."""
    outward = point.gradient[-len(point.raw) :] * point.raw >= 0
    held = (np.abs(point.raw) >= likelihood.prior.limits) & outward
    return np.append(np.ones(len(point.rewards.theta), dtype=bool), ~held)


def _newton_move(likelihood: TrackLikelihood, point: LikelihoodValue) -> Floats | None:
    """``None`` where the objective is not concave."""
    free = free_parameters(likelihood, point)
    information = point.observed[np.ix_(free, free)]
    if np.linalg.eigvalsh(information)[0] < -RIDGE * likelihood.total:
        return None
    move = np.zeros(len(free))
    move[free] = _solve(likelihood, information, point.gradient[free])
    return move


def _best_rewards(likelihood: TrackLikelihood, fit: RewardFit, newton_steps: int) -> Floats:
    """Newton's method on Q, which is concave in the rewards."""
    for step in range(newton_steps):
        move = _solve(likelihood, fit.curvature, fit.gradient)
        if step and _gain(likelihood, fit.gradient, move) < TOLERANCE:
            break
        reached = _line_search(likelihood, fit, _capped(move, fit.theta))
        if reached is None:
            break
        fit = reached
    return fit.theta


def _line_search(likelihood: TrackLikelihood, fit: RewardFit, move: Floats) -> RewardFit | None:
    for _ in range(MAX_TRIALS):
        reached = likelihood.reward_fit(fit.theta + move, fit.shares)
        if reached.value >= fit.value:
            return reached
        if _gain(likelihood, fit.gradient, move) < TOLERANCE:  # only rounding is left
            break
        move = move / 3
    return None


def _solve(likelihood: TrackLikelihood, information: Floats, gradient: Floats) -> Floats:
    sizes, directions = np.linalg.eigh(information)
    return directions @ (gradient @ directions / (np.abs(sizes) + RIDGE * likelihood.total))


def _gain(likelihood: TrackLikelihood, gradient: Floats, move: Floats) -> float:
    return float(gradient @ move) / 2 / likelihood.total


def _capped(move: Floats, start: Floats) -> Floats:
    """Far from the start the curvature says little. Large parameters may still double."""
    allowed = max(MAX_MOVE, np.abs(start).max())
    return move * (allowed / max(allowed, np.abs(move).max()))
