"""Feature expectation matching (Eq. 11) with a quadratic penalty, and its warm start."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rlflow.core import Network, Status
from rlflow.core.arrays import Floats
from rlflow.core.mdp import TabularMDP
from rlflow.features.build import Features
from rlflow.methods.irl_f.paths import MaxEntPaths
from rlflow.methods.irl_f.problem import Problem
from rlflow.solvers.quasi_newton import Gradient, find_stationary
from rlflow.solvers.soft_vi.iteration import Visitation

SWEEPS = 100
UNSEEN_LINK = 0.02  # the probes that a link is given if none used it


@dataclass(frozen=True, eq=False)
class FeatureMatching:
    r"""Find the weights at which the policy's features meet their targets, softly:

    .. math:: f_{expert} - f_{policy}(\theta) = \text{penalty} \cdot (\theta - \text{centre})

    For ``gamma = 1`` this is the optimum of a strictly convex problem. It exists even where
    the targets contradict each other or the conservation of flow.
    """

    base: MaxEntPaths
    features: Features
    target: Floats  # (num_features,) for one trip
    penalty: Floats  # (num_features,) positive
    centre: Floats  # (num_features,)
    move_starts: bool

    @cached_property
    def _squares(self) -> Features:
        features = self.features
        return Features(features.names, features.links.power(2), features.turns.power(2))

    @cached_property
    def _sizes(self) -> Features:
        return Features(self.features.names, abs(self.features.links), abs(self.features.turns))

    def outcome(self, weights: Floats) -> tuple[MaxEntPaths, Visitation]:
        return self.base.tilted(self.features, weights, move_starts=self.move_starts)

    def slope(self, weights: Floats) -> Gradient:
        _, visits = self.outcome(weights)
        use = visits.links, visits.turns
        gradient = self.features.total(*use) - self.target + self.penalty * (weights - self.centre)
        size = np.maximum(self._sizes.total(*use), np.abs(self.target))
        curvature = np.maximum(self._squares.total(*use), np.abs(gradient)) + self.penalty
        return Gradient(gradient, curvature, float(np.abs(gradient).sum() / (size.sum() or 1)))

    def solve(
        self, start: Floats, tolerance: float, max_steps: int, on_step: Callable[[int, float], None]
    ) -> tuple[Floats, Status]:
        return find_stationary(
            self.slope, start, tolerance=tolerance, max_steps=max_steps, on_step=on_step
        )


def first_guess(network: Network, problem: Problem) -> Floats:
    """Weights for the probes' features: nearly the answer for ``link_id``, else 0."""
    features, target, mdp = problem.features, problem.probe_target, problem.unrewarded.mdp
    guess, first_link = np.zeros(len(features)), f"link_id={network.link_name(0)}"
    if "u_turn" in features.names:
        u_turn = features.names.index("u_turn")
        guess[u_turn] = np.log(np.clip(target[u_turn] / 10, 1e-3, 1))
    if first_link in features.names:
        links = features.names.index(first_link) + np.arange(network.num_links)
        floor = UNSEEN_LINK / problem.probes
        guess[links] = link_rewards_for(mdp, target[links], features.rewards(guess)[1], floor)
    return guess


def link_rewards_for(mdp: TabularMDP, visits: Floats, turn_reward: Floats, floor: float) -> Floats:
    """Solve the problem without a horizon, which is local to each junction.

    The flow from link a to link b is u(a) v(b) exp(turn reward), and u(a) trips stop
    on a. Sinkhorn's scaling finds u and v from the visits. Then exp V(a) = visits(a) / u(a),
    and the reward of b is log v(b) - V(b). Every link gets ``floor`` more visits, to stay finite.
    """
    turns = mdp.matrix(np.exp(turn_reward))
    leaving, entering = visits + floor, np.maximum(visits - mdp.start, 0) + floor
    pull = entering
    for _ in range(SWEEPS):
        push = leaving / _or_one(turns @ pull + mdp.can_stop)
        pull = entering / _or_one(turns.T @ push)
    return np.log(pull) - np.log(_or_one(turns @ pull + mdp.can_stop))


def _or_one(sums: Floats) -> Floats:
    return np.where(sums > 0, sums, 1.0)
