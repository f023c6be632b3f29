"""Stochastic user equilibrium, for any model that loads a network at given link times."""

from collections.abc import Callable

import numpy as np

from rlflow.core import Flows, Status
from rlflow.core.arrays import Floats
from rlflow.core.monitor import SILENT, Monitor
from rlflow.solvers.assignment.bpr import Bpr

TOLERANCE, MAX_STEPS = 1e-4, 2000  # on the share of the flow that would move


def stochastic_equilibrium(
    load: Callable[[Floats], Flows],
    bpr: Bpr,
    flows: Flows,
    monitor: Monitor = SILENT,
    tolerance: float | None = None,
    max_steps: int | None = None,
    changes: list[float] | None = None,
) -> tuple[Flows, Floats, Status]:
    """Flows and link times, by averaging from ``flows`` with a step that adapts to the progress.

    ``changes`` collects the share of the flow that would move at each step.
    """
    tolerance, max_steps = tolerance or TOLERANCE, max_steps or MAX_STEPS
    share, last = 0.5, np.inf
    for step in range(max_steps):
        times = bpr.times(flows.links)
        response = load(times)
        change = float(np.abs(response.links - flows.links).sum() / (flows.links.sum() or 1))
        if changes is not None:
            changes.append(change)
        monitor.log(step, {"congestion/flow_change": change})
        monitor.progress("Settling the travel times", step)
        if change <= tolerance:
            return flows, times, Status(True, step, change)
        share, last = min(1.0, share * 1.1) if change < last else share / 1.6, change
        links = flows.links + share * (response.links - flows.links)
        flows = Flows(flows.network, links, flows.turns + share * (response.turns - flows.turns))
    message = (
        f"the flows still moved by {last:.1e} after {max_steps} steps. Is the demand too large?"
    )
    return flows, bpr.times(flows.links), Status(False, max_steps, last, message)
