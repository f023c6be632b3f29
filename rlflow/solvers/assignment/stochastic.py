"""Stochastic user equilibrium, for any model that loads a network at given link times."""

from collections.abc import Callable

import numpy as np

from rlflow.core import Flows, Status
from rlflow.core.arrays import Floats
from rlflow.core.monitor import SILENT, Monitor
from rlflow.solvers.assignment.bpr import Bpr

TOLERANCE, MAX_STEPS = 1e-4, 2000  # on the share of the flow that would move


def stochastic_equilibrium(
    load: Callable[[Floats], Flows], bpr: Bpr, flows: Flows, monitor: Monitor = SILENT
) -> tuple[Flows, Floats, Status]:
    """Flows and link times, by averaging from ``flows`` with a step that adapts to the progress."""
    share, last = 0.5, np.inf
    for step in range(MAX_STEPS):
        times = bpr.times(flows.links)
        response = load(times)
        change = float(np.abs(response.links - flows.links).sum() / (flows.links.sum() or 1))
        monitor.log(step, {"congestion/flow_change": change})
        monitor.progress("Settling the travel times", step)
        if change <= TOLERANCE:
            return flows, times, Status(True, step, change)
        share, last = min(1.0, share * 1.1) if change < last else share / 1.6, change
        links = flows.links + share * (response.links - flows.links)
        flows = Flows(flows.network, links, flows.turns + share * (response.turns - flows.turns))
    message = (
        f"the flows still moved by {last:.1e} after {MAX_STEPS} steps. Is the demand too large?"
    )
    return flows, bpr.times(flows.links), Status(False, MAX_STEPS, last, message)
