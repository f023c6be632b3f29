"""Cities at equilibrium, with a closure and a new link whose true effects are known."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import dijkstra

from rlflow.core import Counts, Demand, Network, Trips
from rlflow.core.arrays import Floats, Ints
from rlflow.core.demand import demand_of
from rlflow.core.scenario import Scenario
from rlflow.datasets.sampling import Sampling, draw_counts
from rlflow.features.roads import connectors
from rlflow.models.scenario.pairs import node_graph
from rlflow.solvers.assignment.costs import read_costs
from rlflow.solvers.assignment.deterministic import user_equilibrium

GAP = 1e-8


@dataclass
class Trial:
    """What is observed of a city, and for each scenario the true change of every link's flow."""

    network: Network
    counts: Counts
    prior: Demand
    scenarios: dict[str, tuple[Scenario, Floats]]


def flows_of(network: Network, demand: Demand, scenario: Scenario) -> tuple[Floats, bool]:
    """The equilibrium, and whether some trips have no route."""
    network = scenario.network or network
    costs = read_costs(network)
    if scenario.closed is not None:
        costs = costs._replace(closed=scenario.closed)
    result = user_equilibrium(network, demand, gap=GAP, strict=False, costs=costs)
    return result.link_flows, len(result.unrouted) > 0


def change_of(network: Network, demand: Demand, scenario: Scenario) -> Floats:
    before, after = (flows_of(network, demand, one)[0] for one in (Scenario(), scenario))
    return after - np.pad(before, (0, len(after) - len(before)))


def trial(network: Network, population: Trips, distortion: float, seed: int) -> Trial:
    """30% of the links counted with 5% noise.

    The prior is 30% low, with lognormal errors: sigma 0.3 for each zone and 0.4 for each pair,
    both times ``distortion``.
    """
    rng, demand = np.random.default_rng(seed), demand_of(network, population)[0]
    flows = population.link_loads(network)
    counts = draw_counts(network, flows, Sampling(counted=0.3, noise=0.05), rng)
    by_origin, by_destination = rng.lognormal(0, 0.3 * distortion, (2, len(network.nodes)))
    factors = by_origin[demand.origins] * by_destination[demand.destinations]
    prior = replace(
        demand,
        volumes=0.7 * demand.volumes * factors * rng.lognormal(0, 0.4 * distortion, len(demand)),
    )
    roads = np.flatnonzero(~connectors(network))
    busy = rng.permutation(roads[np.argsort(-flows[roads])][: max(len(roads) // 20, 8)])
    closures = (Scenario(np.arange(network.num_links) == link) for link in busy)
    closure = next(one for one in closures if not flows_of(network, demand, one)[1])
    scenarios = {"closed": closure, "new": Scenario(network=_with_shortcut(network, busy))}
    known = {name: (one, change_of(network, demand, one)) for name, one in scenarios.items()}
    return Trial(network, counts, prior, known)


def _with_shortcut(network: Network, busy: Ints) -> Network:
    """A two-way road between two busy junctions, in 60% of the time that they are apart."""
    nodes, table = network.nodes, network.link_attributes
    times = table["free_flow_time"].to_numpy()
    start, others = nodes.tail[busy[-1]], np.setdiff1d(nodes.head[busy], nodes.tail[busy[-1]])
    away = dijkstra(node_graph(nodes, times, ~connectors(network)), indices=start)[others]
    pick = np.argsort(away)[np.isfinite(away).sum() // 2]
    row = table.iloc[[busy[-1]] * 2].assign(free_flow_time=0.6 * away[pick])
    ends = [start, others[pick]]
    nodes = replace(nodes, tail=np.r_[nodes.tail, ends], head=np.r_[nodes.head, ends[::-1]])
    ids = np.r_[network.link_ids, ["new", "new back"]]
    return Network(ids, *nodes.turns(), nodes, pd.concat([table, row]), units=network.units)
