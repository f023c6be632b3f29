"""A model that puts a flow on each of a fixed set of routes."""

from dataclasses import dataclass, replace

import numpy as np

from rlflow.core import Flows, Network, Status, Trips
from rlflow.core.errors import check_setting
from rlflow.core.stored import stored


@stored("route_flows")
@dataclass(frozen=True, eq=False)
class RouteFlows:
    """Each route's weight is its flow."""

    network: Network
    routes: Trips
    status: Status

    def flows(self) -> Flows:
        return Flows.of_trips(self.network, self.routes)

    def sample(self, size: int, rng: np.random.Generator) -> Trips:
        total = self.routes.total
        check_setting("the total flow", total, total > 0, "above 0 to sample trips")
        drawn = self.routes.select(
            rng.choice(len(self.routes), size, p=self.routes.weights / total)
        )
        return replace(Trips.numbered(drawn.links, drawn.ptr), gaps=drawn.gaps)
