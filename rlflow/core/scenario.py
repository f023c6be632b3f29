"""A what-if question, and its answer."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rlflow.core.arrays import Bools, Floats, Ints, sum_by
from rlflow.core.demand import Demand
from rlflow.core.flows import Flows
from rlflow.core.network import Network
from rlflow.core.status import Status

FRATAR_STEPS = 100


@dataclass(frozen=True, eq=False)
class Growth:
    """A factor on all trips, and on the trip ends of some zones."""

    overall: float = 1.0
    zone_of_node: Ints | None = None  # (num_nodes,) a place in `by_zone`, or -1
    by_zone: Floats | None = None

    def factors(self, demand: Demand) -> Floats:
        """For each pair, by Fratar's method: the trips of each listed zone grow by its factor."""
        factors = np.ones(len(demand))
        if self.zone_of_node is not None and self.by_zone is not None:
            zones = self.zone_of_node[[demand.origins, demand.destinations]] + 1
            size = len(self.by_zone) + 1

            def ends() -> Floats:
                return sum_by(zones.ravel(), np.tile(demand.volumes * factors, 2), size)

            wanted = ends() * np.r_[1, self.by_zone]
            for _ in range(FRATAR_STEPS):
                ratios = np.divide(wanted, now := ends(), out=np.ones(size), where=now > 0)
                ratios[0] = 1
                factors *= np.sqrt(ratios[zones].prod(axis=0))
        return self.overall * factors


@dataclass(frozen=True, eq=False)
class Scenario:
    """What differs from the fitted situation. The default is nothing."""

    closed: Bools | None = None  # (num_links,)
    network: Network | None = None  # with other attributes, and new links after the old ones
    demand: Demand | None = None  # instead of the training trips' ends
    scale: float = 1.0  # multiplies the demand, as from a sample of trips to all traffic
    congestion: str | None = None  # the link column of travel times that responds to the flows
    growth: Growth | None = None


@dataclass(frozen=True, eq=False)
class Assigned:
    """The flows of a scenario."""

    flows: Flows
    trips: float  # the whole demand, served or not
    unserved: pd.DataFrame  # origin, destination, volume: the demand that has no route
    status: Status
    times: Floats | None = None  # (num_links,) with congestion, the settled travel times
