"""Gradient descent in a metric (Eq. 10)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from rlflow.core import Status
from rlflow.core.arrays import Floats
from rlflow.methods.inverse_chain.objective import ChainObjective, ObjectiveValue

OPTIMIZERS = ("gauss_newton", "natural", "ordinary")
MAX_MOVE = 3.0  # of any score in one step: scores are logarithms
MAX_HALVINGS, MAX_CG_STEPS = 30, 150


def solve(product: Callable[[Floats], Floats], target: Floats, tolerance: float) -> Floats:
    """Conjugate gradients. Cut short, they still give a direction of descent."""
    matrix = LinearOperator((len(target), len(target)), product, dtype=np.float64)
    return cg(matrix, target, rtol=tolerance, maxiter=MAX_CG_STEPS)[0]


@dataclass(frozen=True)
class Descent:
    """The metric is the Gauss-Newton matrix, F + damping * I (Eq. 11), or the identity."""

    optimizer: str
    damping: float
    tolerance: float
    max_steps: int

    def minimise(
        self,
        objective: ChainObjective,
        theta: Floats,
        on_step: Callable[[int, float], None] = lambda step, value: None,
    ) -> tuple[ObjectiveValue, Status]:
        """Descend until what is left to gain is a share ``tolerance`` of the objective."""
        point, rate, steps = ObjectiveValue(objective, theta), 1.0, 0
        direction = self._direction(point)
        while (gap := self._gap(point, direction)) > self.tolerance:
            reached = _line_search(point, rate * direction) if steps < self.max_steps else None
            if reached is None:
                message = (
                    f"after {steps} steps the objective could still fall by a share of {gap:.1e}. "
                    "Raise max_steps, tolerance or penalty."
                )
                return point, Status(False, steps, gap, message)
            turned = self._direction(reached)
            if self.optimizer != "gauss_newton":
                rate = _secant_rate(point, reached, direction - turned) or rate
            point, direction, steps = reached, turned, steps + 1
            on_step(steps, point.value)
        return point, Status(True, steps, gap)

    def _direction(self, point: ObjectiveValue) -> Floats:
        if self.optimizer == "gauss_newton":
            return solve(point.gauss_newton, -point.gradient, 0.05)
        if self.optimizer == "natural":
            return solve(lambda x: point.fisher(x) + self.damping * x, -point.gradient, 0.01)
        return -point.gradient

    def _gap(self, point: ObjectiveValue, direction: Floats) -> float:
        """The fall that the Gauss-Newton model predicts, or a bound on it from the penalty."""
        if self.optimizer == "gauss_newton":
            fall = -point.gradient @ direction / 2
        else:
            fall = point.gradient @ point.gradient / (4 * point.objective.penalty)
        return float(fall / max(point.value, 1e-12))


def _secant_rate(before: ObjectiveValue, after: ObjectiveValue, turn: Floats) -> float | None:
    """Barzilai and Borwein's step size in the metric; none where the objective is not convex."""
    change = after.gradient - before.gradient
    curvature, size = (after.theta - before.theta) @ change, turn @ change
    return float(curvature / size) if curvature > 0 and size > 0 else None


def _line_search(point: ObjectiveValue, step: Floats) -> ObjectiveValue | None:
    """Halve the step until the objective falls by enough (Armijo's rule)."""
    largest = np.abs(point.objective.design.push(step).stacked()).max()
    step = step * MAX_MOVE / max(largest, MAX_MOVE)
    for _ in range(MAX_HALVINGS):
        reached = ObjectiveValue(point.objective, point.theta + step)
        if reached.value <= point.value + 0.1 * point.gradient @ step:
            return reached
        step = step / 2
    return None
