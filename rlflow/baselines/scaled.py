"""The probes' own loads, times one factor."""

from dataclasses import dataclass, replace
from typing import ClassVar

from rlflow.core import Counts, Network, Status, Trips
from rlflow.core.counts import expansion_factor
from rlflow.core.errors import checked_fit
from rlflow.models.route_flows import RouteFlows
from rlflow.solvers.shortest_paths import close_gaps


@dataclass
class Scaled:
    """Multiply the probes by the sum of the counts over the sum of their passes of detectors."""

    name: ClassVar[str] = "scaled"

    @checked_fit
    def fit(self, network: Network, trips: Trips, counts: Counts) -> RouteFlows:
        """Take probe trips and counts, and return the probes' routes with expanded flows."""
        routes = close_gaps(network, trips).routes()
        loads = counts.predict(routes.link_loads(network), routes.turn_loads(network))
        weights = routes.weights * expansion_factor(loads, counts)
        return RouteFlows(network, replace(routes, weights=weights), Status(True))
