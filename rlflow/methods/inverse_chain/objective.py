"""The objective of Eq. 7, as a penalised sum of squares, and its Fisher information (Eq. 11)."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rlflow.core import Counts, Flows
from rlflow.core.arrays import Bools, Floats, sum_by
from rlflow.core.reach_rates import ReachRates
from rlflow.methods.inverse_chain.chain import Chain, Parts
from rlflow.methods.inverse_chain.design import Design
from rlflow.methods.inverse_chain.losses import HittingLoss, StationaryLoss

TINY = 1e-300


def fisher_product(chain: Chain, scores: Parts) -> Parts:
    """F @ scores. A level, which is no part of the chain, is weighted by its link's share."""
    logs = chain.push_scores(scores)
    total = chain.visits.sum()
    share = chain.visits / total
    change = chain.push_visits(logs)
    log_share = change / np.maximum(chain.visits, TINY) - change.sum() / total
    start, turn = chain.pull_visits(log_share / total)
    steps = _transition_term(chain, share, logs)
    return chain.pull_scores(
        Parts(start + steps.start, turn + steps.turn, steps.onward, share * logs.level)
    )


def _transition_term(chain: Chain, share: Floats, logs: Parts) -> Parts:
    """The sum over all pairs of links, without forming them.

    Between links with no turn, p is (1 - beta) p_I, whose sum factorises. So we sum that over
    all pairs, and then correct the pairs that do have a turn.
    """
    before, after, size = chain.network.turn_from, chain.network.turn_to, len(share)
    stop = 1 - chain.continuation
    odds = chain.continuation / stop
    log_stop = -odds * logs.onward
    restart = stop[before] * chain.start[after]
    log_restart = log_stop[before] + logs.start[after]
    total = np.maximum(chain.weights + restart, TINY)
    log_total = (chain.weights * logs.turn + restart * log_restart) / total
    correction = share[before] * restart * (log_total - log_restart)
    by_stop = share * stop * log_stop + sum_by(before, correction, size)
    return Parts(
        (share @ stop) * chain.start * logs.start + sum_by(after, correction, size),
        share[before] * chain.weights * log_total,
        -odds * by_stop,
        np.zeros(size),
    )


@dataclass(frozen=True, eq=False)
class ChainObjective:
    """L_d / n + (1 - gamma) / gamma * L_h / m + penalty * |theta|^2, for n counts and m sensors.

    Where m = n, as in the paper, this is Eq. 7 over gamma n, with lambda = gamma n penalty.
    So a penalty means the same for any gamma and for any number of counts.
    """

    design: Design
    counts: Counts
    rates: ReachRates | None
    floor: float  # vehicles added to counts and flows before their logarithms
    gamma: float
    penalty: float
    robust: bool

    def without(self, held_out: Bools) -> "ChainObjective":
        """The objective that lacks these counts, and the reach rates of their links."""
        rates = self.rates
        if rates is not None:
            rates = rates.without(self.counts.select(held_out).counted_links())
        return replace(self, counts=self.counts.select(~held_out), rates=rates)


class ObjectiveValue:
    """The objective and its derivatives at one vector of parameters."""

    def __init__(self, objective: ChainObjective, theta: Floats) -> None:
        self.objective, self.theta = objective, theta
        design, rates, gamma = objective.design, objective.rates, objective.gamma
        self.chain = Chain(design.network, design.scores(theta))
        self.stationary = StationaryLoss(
            self.chain, objective.counts, objective.floor, objective.robust
        )
        self.residuals, self.hitting = self.stationary.residuals, None
        if rates is not None and len(rates) and gamma < 1:
            self.hitting = HittingLoss(self.chain, rates)
            self._rate_weight = np.sqrt((1 - gamma) / gamma / (2 * len(rates.links())))
            self.residuals = np.r_[self.residuals, self._rate_weight * self.hitting.residuals]
        self.value = float(self.residuals @ self.residuals + objective.penalty * theta @ theta)

    @cached_property
    def gradient(self) -> Floats:
        return 2 * (self.pull(self.residuals) + self.objective.penalty * self.theta)

    def push(self, step: Floats) -> Floats:
        """J @ step, with J the Jacobian of the residuals."""
        logs = self.chain.push_scores(self.objective.design.push(step))
        change = self.stationary.push(logs)
        if self.hitting is None:
            return change
        return np.concatenate([change, self._rate_weight * self.hitting.push(logs)])

    def pull(self, residuals: Floats) -> Floats:
        """J' @ residuals."""
        size = len(self.objective.counts)
        logs = self.stationary.pull(residuals[:size])
        if self.hitting is not None:
            turn = self.hitting.pull(self._rate_weight * residuals[size:])
            logs = replace(logs, turn=logs.turn + turn)
        return self.objective.design.pull(self.chain.pull_scores(logs))

    def gauss_newton(self, step: Floats) -> Floats:
        """The Hessian times a step, without the residuals' own curvature."""
        return 2 * (self.pull(self.push(step)) + self.objective.penalty * step)

    def fisher(self, step: Floats) -> Floats:
        """F @ step."""
        design = self.objective.design
        return design.pull(fisher_product(self.chain, design.push(step)))

    def flows(self) -> Flows:
        chain, scale = self.chain, self.stationary.scale
        return Flows(chain.network, scale * chain.link_flows, scale * chain.turn_flows)

    def push_flows(self, step: Floats) -> tuple[Floats, Floats]:
        """How a small step changes the link and turn flows."""
        return self.stationary.push_flows(self.chain.push_scores(self.objective.design.push(step)))
