"""A sample of the routes behind a model's flows, and the routes of a demand."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rlflow.core import Demand, Flows, Network, Trips
from rlflow.core.arrays import Floats
from rlflow.core.link_quantities import complete_column, link_costs
from rlflow.core.protocols import SamplesTrips
from rlflow.solvers.shortest_paths import shortest_paths

SAMPLED = 50_000  # trips
ORIGINS, DESTINATIONS = 150, 60  # of the cheapest paths that stand in for unknown routes


def demand_routes(network: Network, demand: Demand) -> Trips:
    """Each pair's trips on its cheapest path, with their period and class."""
    paths = shortest_paths(network, demand.origins, demand.destinations, _costs(network))
    served = demand.select(paths.found & (demand.origins != demand.destinations))
    trips = paths.trips().select((demand.origins != demand.destinations)[paths.found])
    return replace(trips, weights=served.volumes, strata=served.strata)


def typical_routes(
    model: object, flows: Flows, known: Sequence[Trips], rng: np.random.Generator
) -> Trips:
    """The model's own trips if it has any, or else the known ones and cheapest paths."""
    if isinstance(model, SamplesTrips):
        return model.sample(SAMPLED, rng).routes()
    parts = [trips.select(np.sort(rng.permutation(len(trips))[:SAMPLED])) for trips in known]
    if sum(map(len, parts)) < ORIGINS * DESTINATIONS:
        parts.append(_between_busy_links(flows, rng))
    plain = [Trips.numbered(x.links, x.ptr, x.weights / x.total) for x in parts if x.total]
    return Trips.join(plain).routes()


def _between_busy_links(flows: Flows, rng: np.random.Generator) -> Trips:
    network, weights = flows.network, np.sqrt(flows.links) + 1e-9
    first, last = (
        rng.choice(network.num_links, size, p=weights / weights.sum())
        for size in (ORIGINS, ORIGINS * DESTINATIONS)
    )
    ends = np.repeat(first, DESTINATIONS), last
    paths = shortest_paths(network, *ends, _costs(network), origin="link", destination="link")
    return Trips.join([paths.trips(), Trips.from_paths(first[:, None].tolist())])


def _costs(network: Network) -> Floats:
    return link_costs(network, complete_column)[0].clip(0)
