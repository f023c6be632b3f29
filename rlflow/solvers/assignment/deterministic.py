"""User-equilibrium traffic assignment, with path flows.

Each step adds every pair's shortest path to the paths in use, and then balances those by
gradient projection: Newton shifts of flow from a pair's dearer paths to its cheapest.
"""

import logging
from dataclasses import dataclass

import numpy as np

from rlflow.core import Demand, InputError, Network, Status, Trips
from rlflow.core.arrays import Bools, Floats, check_indices, sum_by_pair
from rlflow.core.errors import check_choice, check_setting
from rlflow.core.monitor import SILENT, Monitor
from rlflow.solvers.assignment.costs import GeneralisedCosts, read_costs
from rlflow.solvers.assignment.on_hierarchy import HierarchyPaths
from rlflow.solvers.assignment.on_links import DijkstraPaths
from rlflow.solvers.assignment.searches import pair_search

log = logging.getLogger(__name__)

HIERARCHY, DIJKSTRA = "hierarchy", "dijkstra"


@dataclass(frozen=True, eq=False)
class Assignment:
    """An equilibrium. Its path flows are one of the many sets that give its link flows."""

    trips: Trips  # the paths in use, weighted by their flows
    link_flows: Floats  # (num_links,)
    times: Floats  # (num_links,) in the unit of free_flow_time, without tolls
    unrouted: Demand  # left out, because no route exists
    intrazonal: Demand  # left out, because it ends where it starts and uses no link
    status: Status  # the residual is the relative gap
    gaps: tuple[float, ...] = ()  # the relative gap at each step


def user_equilibrium(
    network: Network,
    demand: Demand,
    *,
    gap: float = 1e-8,
    max_steps: int = 200,
    strict: bool = True,
    costs: GeneralisedCosts | None = None,
    search: str = HIERARCHY,
    monitor: Monitor = SILENT,
) -> Assignment:
    """Route the demand so that nobody has a cheaper path (Wardrop's first principle).

    A link takes ``free_flow_time * (1 + b * (flow / capacity) ** power)``, by its attributes.
    The relative gap is the share of all cost that shortest paths would save.

    Args:
        costs: by default the network's own, with its fixed costs, penalties and bans for cars.
        search: ``dijkstra`` is far slower, but its path flows are the same in every release.

    Raises:
        SolverError: if ``strict``, and the relative gap is above ``gap`` after ``max_steps``.
    """
    check_setting("gap", gap, gap > 0, "above 0")
    check_setting("max_steps", max_steps, max_steps >= 1, "1 or more")
    check_choice("search", search, (HIERARCHY, DIJKSTRA))
    demand, intrazonal = moving_pairs(network, demand)
    costs = read_costs(network) if costs is None else costs
    paths: HierarchyPaths | DijkstraPaths
    if search == HIERARCHY and (
        quick := pair_search(network, costs, demand.origins, demand.destinations)
    ):
        paths = HierarchyPaths(network, costs, demand, quick)
    else:
        paths = DijkstraPaths(network, costs, demand)
    unrouted = left_out(network, demand, ~paths.found, "have no route")
    gaps = []
    for step in range(1, max_steps + 1):
        total, excess = paths.measure()
        gaps.append(residual := excess / total if total else 0.0)
        monitor.log(step, {"assignment/relative_gap": residual})
        monitor.progress("Assigning the demand", step)
        if residual <= gap or step == max_steps:
            break
        paths.improve(excess)

    advice = f"the assignment's relative gap is {residual:.1e} after {step} steps, not {gap:.1e}. "
    advice += "Allow a larger gap or more steps"
    status = Status(residual <= gap, step, residual, "" if residual <= gap else advice)
    if strict:
        status.raise_if_failed()
    trips, flows = paths.result()
    times = costs.bpr.times(flows)
    return Assignment(trips, flows, times, unrouted, intrazonal, status, tuple(gaps))


def moving_pairs(network: Network, demand: Demand) -> tuple[Demand, Demand]:
    """Each pair that has trips, once and in order: those between two nodes, and the others."""
    if network.nodes is None:
        raise InputError("assignment needs a network with nodes, since demand is between nodes")
    check_indices("Demand.origins", demand.origins, len(network.nodes))
    check_indices("Demand.destinations", demand.destinations, len(network.nodes))
    origins, destinations, volumes = demand.origins, demand.destinations, demand.volumes
    if (np.diff(origins * len(network.nodes) + destinations) <= 0).any():
        origins, destinations, volumes, _ = sum_by_pair(origins, destinations, volumes)
    pairs, inside = Demand(origins, destinations, volumes), origins == destinations
    intrazonal = left_out(network, pairs, inside & (volumes > 0), "end where they start")
    return pairs.select(~inside & (volumes > 0)), intrazonal


def left_out(network: Network, demand: Demand, chosen: Bools, reason: str) -> Demand:
    """Some pairs, with a warning that they are not assigned."""
    some = demand.select(chosen)
    if len(some) and network.nodes is not None:
        log.warning(
            "%g trips %s, and are not assigned (%d of the demand's pairs; first: %s to %s)",
            *(some.total, reason, len(some)),
            *network.nodes.ids[[some.origins[0], some.destinations[0]]],
        )
    return some
