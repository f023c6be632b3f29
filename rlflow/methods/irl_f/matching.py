"""Feature expectation matching (Eq. 11), with a quadratic penalty on the weights."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rlflow.core import Status
from rlflow.core.arrays import Floats
from rlflow.features.build import Features
from rlflow.methods.irl_f.paths import MaxEntPaths
from rlflow.solvers.quasi_newton import Gradient, find_stationary
from rlflow.solvers.soft_vi.iteration import Visitation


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
