"""Iterative proportional fitting of the probes' routes to the counts."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from rlflow.baselines.scaled import Scaled
from rlflow.core import Counts, Network, Status, Trips
from rlflow.core.arrays import Floats, Ints
from rlflow.core.errors import check_setting, checked_fit
from rlflow.core.kernels import njit
from rlflow.models.route_flows import RouteFlows


@dataclass
class Ipf:
    """Start from ``scaled``, and rescale the routes through each detector to its count, in turn.

    Counts that contradict each other cannot all be met: the sweeps then settle on the last one.
    """

    name: ClassVar[str] = "ipf"

    tolerance: float = 1e-4  # stop when a sweep moves less than this share of the route flow
    max_sweeps: int = 2000

    def __post_init__(self) -> None:
        check_setting("tolerance", self.tolerance, self.tolerance > 0, "above 0")
        check_setting("max_sweeps", self.max_sweeps, self.max_sweeps > 0, "1 or more")

    @checked_fit
    def fit(self, network: Network, trips: Trips, counts: Counts) -> RouteFlows:
        """Take probe trips and counts, and return the probes' routes with fitted flows."""
        routes = Scaled().fit(network, trips, counts).routes
        passes, flows = counts.passes(network, routes), routes.weights.copy()
        sweeps, change = 0, np.inf
        while change > self.tolerance and sweeps < self.max_sweeps:
            before = flows.copy()
            _sweep(passes.indptr, passes.indices, passes.data, counts.values, flows)
            sweeps, change = sweeps + 1, float(np.abs(flows - before).sum() / (before.sum() or 1))
        converged = change <= self.tolerance
        message = (
            f"route flows still moved by {change:.1e} after {sweeps} sweeps. Raise max_sweeps."
        )
        status = Status(converged, sweeps, change, "" if converged else message)
        return RouteFlows(network, replace(routes, weights=flows), status)


@njit(cache=True)
def _sweep(ptr: Ints, route: Ints, passes: Floats, counts: Floats, flows: Floats) -> None:
    for detector, count in enumerate(counts):
        load = 0.0
        for entry in range(ptr[detector], ptr[detector + 1]):
            load += passes[entry] * flows[route[entry]]
        if load > 0:
            for entry in range(ptr[detector], ptr[detector + 1]):
                flows[route[entry]] = flows[route[entry]] / load * count
