from dataclasses import dataclass
from typing import ClassVar

from rlflow import Counts, Dataset, Flows, Network, Trips
from rlflow.core import Status
from rlflow.core.stored import stored


@stored("outside_expanded")
@dataclass(frozen=True, eq=False)
class ExpandedModel:
    network: Network
    trips: Trips
    factor: float
    status: Status

    def flows(self):
        links, turns = self.trips.link_loads(self.network), self.trips.turn_loads(self.network)
        return Flows(self.network, self.factor * links, self.factor * turns)


@dataclass
class Expanded:
    name: ClassVar[str] = "expanded"

    probe_share: float = 0.05

    def fit(self, network, trips):
        return ExpandedModel(network, trips, 1 / self.probe_share, Status(converged=True))


@dataclass
class Tenfold(Expanded):
    name: ClassVar[str] = "tenfold"

    probe_share: float = 0.1


@dataclass
class Fork:
    """Of 40 probes on a, 30 go on by p and 10 by q. The counts are 20 times that."""

    def load(self, seed):
        ends = {"a": ("A", "B"), "p": ("B", "C"), "q": ("B", "C")}
        network = Network.from_links(ends, length=[1, 1, 2])
        trips = Trips.from_paths([[0, 1], [0, 2]], [30, 10])
        return Dataset(network, trips, Counts.on_links(network, [0, 1], [800, 600]))
