"""A demand matrix as routes, and routes as a demand matrix."""

import logging
from dataclasses import replace

import numpy as np
import pandas as pd

from rlflow.core import Demand, InputError, Network, Trips
from rlflow.core.arrays import Ints
from rlflow.core.demand import demand_of
from rlflow.core.link_quantities import complete_column, link_costs
from rlflow.core.uses import ALLOWED_USES, OPEN_TO_CARS
from rlflow.solvers.assignment.costs import read_costs
from rlflow.solvers.assignment.deterministic import DIJKSTRA, user_equilibrium
from rlflow.solvers.assignment.on_links import open_paths

DIVERTED = 0.15  # the share of each pair's trips that leave the assigned routes
DIVERSIONS, COST_SPREAD = 4, 0.4  # searches, each with its own lognormal factor on link costs
GAP, MAX_STEPS = 1e-4, 12  # a prior needs no exact equilibrium

logger = logging.getLogger(__name__)


def assign(network: Network, demand: Demand, rng: np.random.Generator) -> tuple[Trips, list[Trips]]:
    """The equilibrium's routes, and routes of travellers who see the costs differently."""
    own = read_costs(_timed(network))
    result = user_equilibrium(
        network, demand, gap=GAP, max_steps=MAX_STEPS, strict=False, costs=own, search=DIJKSTRA
    )
    routes = result.trips
    if not len(routes):
        raise InputError("none of the demand has a route through the network")
    served, _ = demand_of(network, routes)
    volumes = DIVERTED / DIVERSIONS * served.volumes
    diverted = []
    for _ in range(DIVERSIONS):
        costs = result.times * rng.lognormal(0, COST_SPREAD, network.num_links) + own.fixed
        found = open_paths(network, own, served.origins, served.destinations, costs).trips()
        diverted.append(replace(found, weights=volumes))
    return replace(routes, weights=(1 - DIVERTED) * routes.weights), diverted


def _timed(network: Network) -> Network:
    """The network if it can be assigned to equilibrium, else a copy without congestion."""
    cost, basis = link_costs(network, complete_column)
    if basis == "free_flow_time" and complete_column(network, "capacity") is not None:
        return network
    logger.info(
        "the demand takes its shortest routes by %s: "
        "congestion needs free_flow_time and capacity on every link",
        basis,
    )
    free = pd.DataFrame({"free_flow_time": cost, "capacity": 1.0, "b": 0.0, "power": 1.0})
    bans = network.link_attributes.filter([ALLOWED_USES, OPEN_TO_CARS])
    turns = network.turn_attributes
    if basis == "free_flow_time":
        bans = bans.join(network.link_attributes.filter(["fixed_cost"]))
    else:  # seconds cannot be added to this cost
        turns = turns.drop(columns="penalty", errors="ignore")
    return replace(network, link_attributes=free.join(bans), turn_attributes=turns)


def end_nodes(network: Network, routes: Trips) -> tuple[Ints, Ints]:
    """Where each route starts and ends."""
    assert network.nodes is not None
    return network.nodes.tail[routes.first], network.nodes.head[routes.last]
