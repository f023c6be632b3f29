"""A generated city over a day: to work in the morning, home in the evening, and trucks between."""

from dataclasses import dataclass, field, replace

import numpy as np
import scipy.sparse as sp

from rlflow.core import Counts, Demand, Network, Strata, Trips
from rlflow.core.arrays import Floats
from rlflow.core.errors import check_setting
from rlflow.core.flows import FlowUnit
from rlflow.datasets.base import Dataset
from rlflow.datasets.city import gravity_demand
from rlflow.datasets.sampling import Sampling, draw_counts, draw_probes
from rlflow.datasets.streets import generate_streets
from rlflow.solvers.assignment.deterministic import user_equilibrium

CLASSES = ("car", "truck")
# Each purpose's trips, as a multiple of the matrix, and its peak hour and spread in hours.
TO_WORK, HOME, ERRANDS, FREIGHT = (
    (3.0, 8.0, 1.1),
    (3.0, 17.3, 1.5),
    (2.0, 14.0, 4.5),
    (0.3, 11.0, 3.5),
)


@dataclass(frozen=True, eq=False)
class TidalDataset(Dataset):
    """With the true flows of each hour and class."""

    true_hours: Floats | None = None  # (num_links, 24, 2), for cars and trucks


@dataclass
class TidalCity:
    """The generated city with opposite morning and evening tides, counted by hour and class."""

    size: int = 14  # junctions across the city
    layout: int = 0  # the seed of the streets and the demand; the run's seed draws the sample
    trips_per_zone: float = 500.0  # that leave a zone in the morning's peak hour, roughly
    sampling: Sampling = field(default_factory=lambda: Sampling("binomial", rate=0.01))

    def __post_init__(self) -> None:
        check_setting("size", self.size, 6 <= self.size <= 60, "from 6 to 60")
        check_setting("layout", self.layout, self.layout >= 0, "0 or more")
        trips = self.trips_per_zone
        check_setting("trips_per_zone", trips, 1 <= trips <= 5000, "from 1 to 5000")

    def population(self) -> tuple[Network, Trips, Floats]:
        """The network, its routes, and their trips: (num_routes, 24, 2)."""
        for_streets, rng = np.random.default_rng([self.layout, self.size]).spawn(2)
        network = generate_streets(self.size, for_streets)
        out = gravity_demand(network, self.trips_per_zone, rng)
        back = Demand(out.destinations, out.origins, out.volumes)
        # Each peak has its own equilibrium, and so its own routes.
        peaks = [user_equilibrium(network, x, gap=1e-3).trips for x in (out, back)]
        routes = Trips.join(peaks)
        assert network.nodes is not None
        origin, destination = network.nodes.tail[routes.first], network.nodes.head[routes.last]
        outward = np.arange(len(routes)) < len(peaks[0])
        late = rng.normal(0, 0.4, len(network.nodes))[origin]  # some districts rise early
        industry = rng.lognormal(0, 0.8, len(network.nodes))

        def by_hour(purpose: tuple[float, float, float]) -> Floats:
            size, peak, spread = purpose
            density = np.exp(-0.5 * ((np.arange(24) + 0.5 - peak - late[:, None]) / spread) ** 2)
            return size * routes.weights[:, None] * density / density.sum(axis=1, keepdims=True)

        cars = np.where(outward[:, None], by_hour(TO_WORK), by_hour(HOME)) + by_hour(ERRANDS)
        trucks = by_hour(FREIGHT) * np.sqrt(industry[origin] * industry[destination])[:, None]
        return network, routes, rng.poisson(np.stack([cars, trucks], axis=2)).astype(np.float64)

    def load(self, seed: int) -> TidalDataset:
        """The day's probes and counts of this seed, with their hours and classes."""
        network, routes, trips = self.population()
        for_probes, for_counts = np.random.default_rng(seed).spawn(2)
        flat = trips.reshape(len(routes), -1)
        truth = sp.csr_array(routes.link_incidence(network).T) @ flat
        route, cell = np.nonzero(flat)
        everyone = replace(routes.select(route), weights=flat[route, cell], strata=_strata(cell))
        probes = draw_probes(everyone, self.sampling, for_probes)
        counts = draw_counts(network, truth.sum(axis=1), self.sampling, for_counts)
        links = counts.links.indices
        measured = truth[links] * (counts.values / np.maximum(truth[links].sum(axis=1), 1))[:, None]
        row, cell = np.indices(measured.shape).reshape(2, -1)
        by_time: Counts = replace(counts.select(row), values=measured.ravel(), strata=_strata(cell))
        return TidalDataset(
            network,
            probes,
            counts,
            true_flows=truth.sum(axis=1),
            kind="generated",
            description="A generated city over a day: its streets, demand and flows are all "
            f"generated, with {self.sampling.describe()}.",
            counts_by_time=by_time,
            unit=FlowUnit("day"),
            true_hours=truth.reshape(-1, 24, len(CLASSES)),
        )


def _strata(cell: np.ndarray) -> Strata:
    hour, kind = np.divmod(cell, len(CLASSES))
    return Strata(3600.0 * hour, 3600.0 * (hour + 1), np.array(CLASSES, dtype=object)[kind])
