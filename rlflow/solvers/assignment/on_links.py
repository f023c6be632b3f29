"""Path flows on their way to equilibrium, with Dijkstra's searches over links.

It suits any graph. Many sets of path flows give the same equilibrium, and generated data sets are
samples of the one that this code finds, so a change to its arithmetic would change them all.
"""

from typing import NamedTuple

import numpy as np

from rlflow.core import Demand, Network, Trips
from rlflow.core.arrays import Bools, Floats, Ints, offsets, ranges, sum_by
from rlflow.core.kernels import njit
from rlflow.solvers.assignment.bpr import Bpr
from rlflow.solvers.assignment.costs import GeneralisedCosts
from rlflow.solvers.shortest_paths import ShortestPaths, shortest_paths

MAX_SWEEPS = 100  # over the paths in use, between two searches for new ones
SWEEP_GOAL = 0.01  # sweeps stop at this share of the excess cost that the last search found
SHUT = 1e200  # the cost of a closed link or turn


class _Paths(NamedTuple):
    """Paths in CSR form, sorted by the pair that they serve."""

    links: Ints
    ptr: Ints
    pair: Ints
    flows: Floats
    penalty: Floats  # of its turns

    def select(self, index: Ints) -> "_Paths":
        sizes = np.diff(self.ptr)[index]
        links = self.links[ranges(self.ptr[index], sizes)]
        return _Paths(
            links, offsets(sizes), self.pair[index], self.flows[index], self.penalty[index]
        )

    def link_flows(self, num_links: int) -> Floats:
        return sum_by(self.links, np.repeat(self.flows, np.diff(self.ptr)), num_links)


def open_paths(
    network: Network, costs: GeneralisedCosts, origins: Ints, destinations: Ints, times: Floats
) -> ShortestPaths:
    """Shortest paths that keep off closed links and turns."""
    on_links, on_turns = np.where(costs.closed, SHUT, times), np.minimum(costs.penalties, SHUT)
    best = shortest_paths(network, origins, destinations, on_links, on_turns)
    if (found := best.costs < SHUT).all():
        return best
    sizes = np.diff(best.ptr)
    links = best.links[np.repeat(found, sizes)]
    return ShortestPaths(links, offsets(sizes * found), np.where(found, best.costs, np.inf))


class DijkstraPaths:
    """It starts from all-or-nothing. ``found`` says which pairs have a route."""

    def __init__(self, network: Network, costs: GeneralisedCosts, demand: Demand) -> None:
        self._network, self._costs, self._curve = network, costs, costs.curve
        best = open_paths(network, costs, demand.origins, demand.destinations, self._curve.free)
        self.found, self._demand = best.found, demand.select(best.found)
        ptr, volumes = offsets(np.diff(best.ptr)[best.found]), self._demand.volumes
        penalties = costs.turn_costs(network, best.links, ptr)
        self._paths = _Paths(best.links, ptr, np.arange(len(volumes)), volumes, penalties)

    def measure(self) -> tuple[float, float]:
        """The cost of all trips, and what shortest paths would save of it."""
        network, demand, paths = self._network, self._demand, self._paths
        self._flows = paths.link_flows(network.num_links)
        times = self._curve.times(self._flows)
        self._best = open_paths(network, self._costs, demand.origins, demand.destinations, times)
        total = float(self._flows @ times + paths.flows @ paths.penalty)
        return total, max(total - float(demand.volumes @ self._best.costs), 0.0)

    def improve(self, excess: float) -> None:
        """Add the paths that ``measure`` found, and balance."""
        penalties = self._costs.turn_costs(self._network, self._best.links, self._best.ptr)
        paths = _with_new_paths(self._paths, self._best, penalties)
        _balance(paths, self._curve, self._flows, SWEEP_GOAL * excess)
        self._paths = paths.select(np.flatnonzero(paths.flows > 0))

    def result(self) -> tuple[Trips, Floats]:
        """The paths that carry flow, and the link flows."""
        return Trips.numbered(self._paths.links, self._paths.ptr, self._paths.flows), self._flows


def _with_new_paths(paths: _Paths, best: ShortestPaths, penalties: Floats) -> _Paths:
    """Add, with no flow, each pair's best path unless the pair uses it already."""
    num_pairs = len(best.costs)
    joined = _Paths(
        np.concatenate([paths.links, best.links]),
        np.concatenate([paths.ptr, paths.ptr[-1] + best.ptr[1:]]),
        np.concatenate([paths.pair, np.arange(num_pairs)]),
        np.concatenate([paths.flows, np.zeros(num_pairs)]),
        np.concatenate([paths.penalty, penalties]),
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
            cost = paths.penalty[path]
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
    saving, slope = paths.penalty[path] - paths.penalty[best], 0.0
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
