"""The default data set: a generated city, which needs no download."""

from dataclasses import dataclass, field, replace

import numpy as np

from rlflow.core import Demand, Network, Trips
from rlflow.core.errors import check_setting
from rlflow.datasets.base import Dataset
from rlflow.datasets.sampling import Sampling, observe
from rlflow.datasets.streets import generate_streets
from rlflow.solvers.assignment.deterministic import DIJKSTRA, user_equilibrium

DECAY = 1500.0  # metres over which the pull of a destination falls by a factor e


@dataclass
class GeneratedCity:
    """Generated streets and gravity demand, assigned to user equilibrium and then sampled."""

    size: int = 14  # junctions across the city; it has about 4 * size**2 links
    layout: int = 0  # the seed of the streets and the demand; the run's seed draws the sample
    trips_per_zone: float = 500.0  # the mean number of trips that leave a zone, in an hour
    sampling: Sampling = field(default_factory=Sampling)  # the probes and detectors

    def __post_init__(self) -> None:
        check_setting("size", self.size, 6 <= self.size <= 150, "from 6 to 150")
        check_setting("layout", self.layout, self.layout >= 0, "0 or more")
        trips = self.trips_per_zone
        check_setting("trips_per_zone", trips, 1 <= trips <= 5000, "from 1 to 5000")

    def unassigned(self) -> Dataset:
        """The network and its true matrix."""
        for_streets, for_demand = np.random.default_rng([self.layout, self.size]).spawn(2)
        network = generate_streets(self.size, for_streets)
        demand = gravity_demand(network, self.trips_per_zone, for_demand)
        description = "A generated city: its streets and its demand are generated."
        return Dataset(network, kind="generated", description=description, demand=demand)

    def population(self) -> tuple[Network, Trips]:
        """The network and its true path flows."""
        data = self.unassigned()
        assert data.demand is not None
        result = user_equilibrium(data.network, data.demand, gap=1e-5, search=DIJKSTRA)
        return data.network, result.trips

    def load(self, seed: int) -> Dataset:
        """The city, with the probes and detectors of this seed."""
        description = (
            "A generated city: its streets, demand and flows are all generated, "
            f"with {self.sampling.describe()}."
        )
        return replace(observe(*self.population(), self.sampling, seed), description=description)


def gravity_demand(network: Network, trips_per_zone: float, rng: np.random.Generator) -> Demand:
    """Whole trips from homes to jobs, which gather in the centre. Nearer jobs draw more."""
    assert network.nodes is not None
    assert network.nodes.xy is not None
    zones = np.flatnonzero(network.nodes.centroid)
    xy = network.nodes.xy[zones]
    from_centre = np.linalg.norm(xy - xy.mean(axis=0), axis=1)
    homes = rng.lognormal(0, 0.4, len(zones))
    jobs = rng.lognormal(0, 0.6, len(zones)) * np.exp(-from_centre / from_centre.max())
    pull = jobs * np.exp(-np.linalg.norm(xy[:, None] - xy, axis=2) / DECAY)
    np.fill_diagonal(pull, 0)
    leaving = trips_per_zone * homes / homes.mean()
    volumes = rng.poisson(leaving[:, None] * pull / pull.sum(axis=1, keepdims=True))
    origins, destinations = np.nonzero(volumes)
    return Demand(zones[origins], zones[destinations], volumes[origins, destinations].astype(float))
