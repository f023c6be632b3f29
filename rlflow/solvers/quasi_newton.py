"""L-BFGS that needs gradients only.

Discounted feature matching has a gradient-like field but no objective, so the line searches of
SciPy and torch do not apply. This one also takes a diagonal of the Hessian at every point.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rlflow.core import Status
from rlflow.core.arrays import Floats

MEMORY, MAX_MOVE, MAX_TRIALS = 20, 2.0, 20


@dataclass(frozen=True, eq=False)
class Gradient:
    """What the search needs to know at one point."""

    gradient: Floats
    curvature: Floats  # positive; the Hessian's diagonal, up to a common factor
    error: float  # the size of the gradient, in the units of the tolerance


def find_stationary(
    slope_at: Callable[[Floats], Gradient],
    start: Floats,
    *,
    tolerance: float,
    max_steps: int,
    on_step: Callable[[int, float], None] = lambda step, error: None,
) -> tuple[Floats, Status]:
    """Descend a convex problem until its error is within the tolerance.

    No coordinate moves by more than ``MAX_MOVE`` in a step, which suits log-scale parameters.
    """
    point, current, steps = start, slope_at(start), 0
    history: deque[tuple[Floats, Floats]] = deque(maxlen=MEMORY)
    while current.error > tolerance and steps < max_steps:
        move, reached = _line_search(slope_at, point, current, -_newton_step(current, history))
        change = reached.gradient - current.gradient
        if move @ change > 0:
            history.append((move, change))
        else:
            history.clear()
        point, current, steps = point + move, reached, steps + 1
        on_step(steps, current.error)
    return point, stationary_status(steps, current.error, tolerance)


def stationary_status(steps: int, error: float, tolerance: float) -> Status:
    """The status of a search that ended with this error."""
    converged = error <= tolerance
    message = (
        f"the gradient was {error:.1e} after {steps} steps, "
        f"above the tolerance of {tolerance:g}. Allow more steps, or a larger tolerance."
    )
    return Status(converged, steps, error, "" if converged else message)


def _newton_step(current: Gradient, history: deque[tuple[Floats, Floats]]) -> Floats:
    """The two-loop recursion (Nocedal and Wright, Algorithm 7.4)."""
    step, shares = current.gradient.copy(), []
    for move, change in reversed(history):
        shares.append(move @ step / (move @ change))
        step -= shares[-1] * change
    step /= current.curvature
    if history:
        move, change = history[-1]
        step *= move @ change / (change @ (change / current.curvature))
    for (move, change), share in zip(history, reversed(shares), strict=True):
        step += (share - change @ step / (move @ change)) * move
    return step


def _line_search(
    slope_at: Callable[[Floats], Gradient], point: Floats, current: Gradient, move: Floats
) -> tuple[Floats, Gradient]:
    """Find a point near the lowest on the move's line, judged by the slope along it.

    After an overshoot it insists on a flatter slope too (Wolfe's second condition). Where a cycle
    starts to pay the problem has a cliff, and only a step that reaches it learns where it is.
    """
    move = move * min(1.0, MAX_MOVE / np.abs(move).max())
    falling, short, long, share = float(-current.gradient @ move), 0.0, 1.0, 1.0
    for trial in range(MAX_TRIALS):
        reached = slope_at(point + share * move)
        rising = float(reached.gradient @ move)
        if rising > 0.5 * falling:
            long = share
        elif rising < -0.9 * falling and trial > 0:
            short = share
        else:
            return share * move, reached
        secant = falling / (falling + rising) if trial == 0 else 0.5
        share = short + max(secant, 0.2) * (long - short)
    return short * move, slope_at(point + short * move)
