"""Travel demand between nodes."""

from dataclasses import dataclass

import numpy as np

from rlflow.core.arrays import Bools, Floats, Ints, check_non_negative, freeze, sum_by_pair
from rlflow.core.errors import InputError
from rlflow.core.network import Network
from rlflow.core.periods import Strata, check_strata
from rlflow.core.stored import stored
from rlflow.core.trips import Trips
from rlflow.core.zones import Zones


@stored("demand")
@dataclass(frozen=True, eq=False)
class Demand:
    """``volumes[i]`` trips go from node ``origins[i]`` to node ``destinations[i]``.

    Nodes are indices into ``Network.nodes``. Trips between zones are shared among their connectors.
    """

    origins: Ints  # (num_pairs,)
    destinations: Ints  # (num_pairs,)
    volumes: Floats  # (num_pairs,)
    strata: Strata | None = None  # each pair's period of the day and vehicle class
    zones: Zones | None = None  # that group its nodes, if any are known

    def __post_init__(self) -> None:
        freeze(self, "origins", np.int64, (None,))
        freeze(self, "destinations", np.int64, self.origins.shape)
        freeze(self, "volumes", np.float64, self.origins.shape)
        check_strata("Demand", self.strata, len(self))
        check_non_negative("Demand.volumes", self.volumes)

    def __len__(self) -> int:
        return len(self.volumes)

    def select(self, chosen: Ints | Bools) -> "Demand":
        """The chosen pairs, by index or by mask."""
        strata = None if self.strata is None else self.strata[chosen]
        ends = self.origins[chosen], self.destinations[chosen]
        return Demand(*ends, self.volumes[chosen], strata, self.zones)

    @property
    def total(self) -> float:
        return float(self.volumes.sum())


def demand_of(network: Network, trips: Trips) -> tuple[Demand, Ints]:
    """The demand, sorted by origin and destination, and the pair that each trip serves."""
    if (nodes := network.nodes) is None:
        raise InputError("demand is between nodes, and the network has none")
    ends = nodes.tail[trips.first], nodes.head[trips.last]
    origins, destinations, volumes, pair = sum_by_pair(*ends, trips.weights)
    return Demand(origins, destinations, volumes), pair
