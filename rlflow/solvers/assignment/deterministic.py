"""User-equilibrium traffic assignment, with path flows.

Each step adds every pair's shortest path to the paths in use, and then balances those by
gradient projection: Newton shifts of flow from a pair's dearer paths to its cheapest.
"""

import logging
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rlflow.core import Demand, InputError, Network, Nodes, Status, Trips
from rlflow.core.arrays import Bools, Floats, Ints, check_indices, offsets, ranges, sum_by
from rlflow.core.errors import check_setting
from rlflow.core.kernels import njit
from rlflow.solvers.assignment.bpr import Bpr, read_bpr
from rlflow.solvers.shortest_paths import ShortestPaths, shortest_paths

log = logging.getLogger(__name__)

MAX_SWEEPS = 100  # over the paths in use, between two searches for new ones
SWEEP_GOAL = 0.01  # sweeps stop at this share of the excess cost that the last search found


@dataclass(frozen=True, eq=False)
class Assignment:
    """An equilibrium. Its path flows are one of the many sets that give its link flows."""

    trips: Trips  # the paths in use, weighted by their flows
    link_flows: Floats  # (num_links,)
    times: Floats  # (num_links,) in the unit of free_flow_time
    unrouted: Demand  # left out, because no route exists
    intrazonal: Demand  # left out, because it ends where it starts and uses no link
    status: Status  # the residual is the relative gap


class _Paths(NamedTuple):
    """Paths in CSR form, sorted by the pair that they serve."""

    links: Ints
    ptr: Ints
    pair: Ints
    flows: Floats

    def select(self, index: Ints) -> "_Paths":
        sizes = np.diff(self.ptr)[index]
        links = self.links[ranges(self.ptr[index], sizes)]
        return _Paths(links, offsets(sizes), self.pair[index], self.flows[index])

    def link_flows(self, num_links: int) -> Floats:
        return sum_by(self.links, np.repeat(self.flows, np.diff(self.ptr)), num_links)


def user_equilibrium(
    network: Network,
    demand: Demand,
    *,
    gap: float = 1e-8,
    max_steps: int = 200,
    strict: bool = True,
) -> Assignment:
    """Route the demand so that nobody has a quicker path (Wardrop's first principle).

    A link takes ``free_flow_time * (1 + b * (flow / capacity) ** power)``, by its attributes.
    The relative gap is the share of all travel time that shortest paths would save.

    Raises:
        SolverError: if ``strict``, and the relative gap is above ``gap`` after ``max_steps``.
    """
    check_setting("gap", gap, gap > 0, "above 0")
    check_setting("max_steps", max_steps, max_steps >= 1, "1 or more")
    if network.nodes is None:
        raise InputError("assignment needs a network with nodes, since demand is between nodes")
    bpr = read_bpr(network)
    demand = _distinct_pairs(demand, len(network.nodes))
    inside = demand.origins == demand.destinations
    intrazonal, demand = _select(demand, inside), _select(demand, ~inside)
    best = shortest_paths(network, demand.origins, demand.destinations, bpr.free)
    unrouted, demand = _select(demand, ~best.found), _select(demand, best.found)
    _report(intrazonal, network.nodes, "end where they start")
    _report(unrouted, network.nodes, "have no route")

    paths = _Paths(best.links, best.trips().ptr.copy(), np.arange(len(demand)), demand.volumes)
    for step in range(1, max_steps + 1):
        flows = paths.link_flows(network.num_links)
        times = bpr.times(flows)
        best = shortest_paths(network, demand.origins, demand.destinations, times)
        total = float(flows @ times)
        excess = max(total - float(demand.volumes @ best.costs), 0.0)
        residual = excess / total if total else 0.0
        if residual <= gap or step == max_steps:
            break
        paths = _with_new_paths(paths, best)
        _balance(paths, bpr, flows, SWEEP_GOAL * excess)
        paths = paths.select(np.flatnonzero(paths.flows > 0))

    advice = f"the assignment's relative gap is {residual:.1e} after {step} steps, not {gap:.1e}. "
    advice += "Allow a larger gap or more steps"
    status = Status(residual <= gap, step, residual, "" if residual <= gap else advice)
    if strict:
        status.raise_if_failed()
    trips = Trips.numbered(paths.links, paths.ptr, paths.flows)
    return Assignment(trips, flows, times, unrouted, intrazonal, status)


def _select(demand: Demand, chosen: Bools) -> Demand:
    return Demand(demand.origins[chosen], demand.destinations[chosen], demand.volumes[chosen])


def _distinct_pairs(demand: Demand, num_nodes: int) -> Demand:
    """Each pair that has trips, once."""
    check_indices("Demand.origins", demand.origins, num_nodes)
    check_indices("Demand.destinations", demand.destinations, num_nodes)
    keys, pair = np.unique(demand.origins * num_nodes + demand.destinations, return_inverse=True)
    volumes = sum_by(pair, demand.volumes, len(keys))
    return _select(Demand(keys // num_nodes, keys % num_nodes, volumes), volumes > 0)


def _report(left_out: Demand, nodes: Nodes, reason: str) -> None:
    if len(left_out):
        log.warning(
            "%g trips %s, and are not assigned (%d of the demand's pairs; first: %s to %s)",
            left_out.total,
            reason,
            len(left_out),
            nodes.ids[left_out.origins[0]],
            nodes.ids[left_out.destinations[0]],
        )


def _with_new_paths(paths: _Paths, best: ShortestPaths) -> _Paths:
    """Add, with no flow, each pair's best path unless the pair uses it already."""
    num_pairs = len(best.costs)
    joined = _Paths(
        np.concatenate([paths.links, best.links]),
        np.concatenate([paths.ptr, paths.ptr[-1] + best.ptr[1:]]),
        np.concatenate([paths.pair, np.arange(num_pairs)]),
        np.concatenate([paths.flows, np.zeros(num_pairs)]),
    )
    new = _is_new(paths, best.links, best.ptr)
    kept = np.flatnonzero(np.concatenate([np.ones(len(paths.pair), dtype=bool), new]))
    return joined.select(kept[np.argsort(joined.pair[kept], kind="stable")])


@njit(cache=True)
def _is_new(paths: _Paths, links: Ints, ptr: Ints) -> Bools:
    new = np.ones(len(ptr) - 1, dtype=np.bool_)
    for path, pair in enumerate(paths.pair):
        if np.array_equal(_links(paths, path), links[ptr[pair] : ptr[pair + 1]]):
            new[pair] = False
    return new


def _balance(paths: _Paths, bpr: Bpr, flows: Floats, goal: float) -> None:
    """Move ``paths.flows`` and the link ``flows`` towards the equilibrium of these paths."""
    pair_ptr = offsets(np.bincount(paths.pair))
    times = bpr.times(flows)
    for _ in range(MAX_SWEEPS):
        if _sweep(paths, pair_ptr, bpr, flows, times) <= goal:
            break


@njit(cache=True)
def _sweep(paths: _Paths, pair_ptr: Ints, bpr: Bpr, flows: Floats, times: Floats) -> float:
    """Shift flow to each pair's cheapest path in turn. Returns the excess cost that it met."""
    side = np.zeros(len(flows))
    excess = 0.0
    for pair in range(len(pair_ptr) - 1):
        begin, end = pair_ptr[pair], pair_ptr[pair + 1]
        if end - begin == 1:
            continue
        best, lowest = begin, np.inf
        for path in range(begin, end):
            cost = 0.0
            for link in _links(paths, path):
                cost += times[link]
            if cost < lowest:
                best, lowest = path, cost
        for path in range(begin, end):
            if path != best and paths.flows[path] > 0:
                excess += _shift(paths, path, best, bpr, flows, times, side)
    return excess


@njit(cache=True)
def _shift(
    paths: _Paths, path: int, best: int, bpr: Bpr, flows: Floats, times: Floats, side: Floats
) -> float:
    """One Newton step from ``path`` to ``best``. Returns the path's excess cost before it.

    ``side`` is scratch space: -1 on links that lose flow, 1 on those that gain, 0 afterwards.
    """
    both = (_links(paths, path), _links(paths, best))
    for link in both[0]:
        side[link] -= 1
    for link in both[1]:
        side[link] += 1
    saving = slope = 0.0
    for links in both:
        for link in links:
            if side[link]:
                saving -= side[link] * times[link]
                slope += _slope(bpr, link, flows[link], times[link])
    saving, carried = max(saving, 0.0), paths.flows[path]
    moved = min(carried, saving / slope) if slope > 0 else carried * (saving > 0)
    paths.flows[path] -= moved
    paths.flows[best] += moved
    for links in both:
        for link in links:
            if side[link]:
                flows[link] = max(flows[link] + side[link] * moved, 0.0)
                load = (flows[link] / bpr.capacity[link]) ** bpr.power[link]
                times[link] = bpr.free[link] + bpr.delay[link] * load
                side[link] = 0
    return carried * saving


@njit(cache=True, inline="always")
def _slope(bpr: Bpr, link: int, flow: float, time: float) -> float:
    """The derivative of a link's time by its flow."""
    if bpr.power[link] == 1:
        return bpr.delay[link] / bpr.capacity[link]
    return bpr.power[link] * (time - bpr.free[link]) / flow if flow > 0 else 0.0


@njit(cache=True, inline="always")
def _links(paths: _Paths, path: int) -> Ints:
    return paths.links[paths.ptr[path] : paths.ptr[path + 1]]
