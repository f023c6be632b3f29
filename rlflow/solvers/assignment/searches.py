"""Shortest paths between the same pairs at ever new costs, by hub labels on a hierarchy.

A shortest path climbs from its origin to a common ancestor of its ends, and comes down again.
An end's label holds its cost to, or from, each of its ancestors, by their depth.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rlflow.core import Network
from rlflow.core.arrays import Floats, Ints, offsets
from rlflow.core.kernels import njit
from rlflow.solvers.assignment.contraction import FAR, Hierarchy, Shortcuts, contract, customize
from rlflow.solvers.assignment.costs import GeneralisedCosts
from rlflow.solvers.assignment.graph import JunctionGraph, junction_graph

Links = NDArray[np.int32]  # half the memory of Ints, for the longest arrays


class _Labels(NamedTuple):
    ptr: Ints  # (num_ends + 1,)
    ancestor: Ints  # from the root down to the end itself
    cost: Floats
    edge: Ints  # the one that reaches each ancestor


class PairSearch:
    """``costs`` searches, and ``paths`` then gives the paths of any of the pairs."""

    def __init__(
        self, graph: JunctionGraph, hierarchy: Hierarchy, origins: Ints, destinations: Ints
    ) -> None:
        self._graph, self._hierarchy = graph, hierarchy
        rank, ptr, upper, depth, _ = hierarchy
        self._origin, self._forward = _labelled(hierarchy, rank[origins])
        self._destination, self._backward = _labelled(hierarchy, rank[graph.ends[destinations]])
        self._pairs = self._forward.ptr[self._origin], self._backward.ptr[self._destination]
        self._shared = _shared_ancestors(
            *self._forward[:2], self._origin, *self._backward[:2], self._destination
        )
        self._reached, self._left = depth[upper], np.repeat(depth, np.diff(ptr))

    def costs(self, link_costs: Floats) -> Floats:
        """Of each pair's shortest path; infinite if it has none."""
        graph, (_, ptr, upper, _, shortcut) = self._graph, self._hierarchy
        self._best = Shortcuts(
            *customize(ptr, upper, shortcut, graph.link, graph.weights(link_costs))
        )
        _climb(ptr, self._reached, self._best.cost[: len(upper)], *self._forward)
        _climb(ptr, self._reached, self._best.cost[len(upper) :], *self._backward)
        costs, self._hubs = _meet(
            self._forward.cost, self._backward.cost, *self._pairs, self._shared
        )
        return costs

    def paths(self, pairs: Ints) -> tuple[Links, Ints]:
        """The links of these pairs, which must have paths, and the CSR pointer into them."""
        forward, backward, best = self._forward, self._backward, self._best
        ends = self._origin[pairs], self._destination[pairs]
        chain, ptr = _trace(
            *(self._hubs[pairs], self._left, best.links),
            *(forward.ptr, forward.edge, ends[0], backward.ptr, backward.edge, ends[1]),
        )
        return _unpack(chain, best.first, best.second, best.links, ptr[-1]), ptr


def pair_search(
    network: Network, costs: GeneralisedCosts, origins: Ints, destinations: Ints
) -> PairSearch | None:
    """Between distinct nodes. ``None`` if a hierarchy does not suit the network."""
    graph = junction_graph(network, costs.penalties, costs.closed, destinations)
    hierarchy = contract(graph)
    return None if hierarchy is None else PairSearch(graph, hierarchy, origins, destinations)


def _labelled(hierarchy: Hierarchy, vertices: Ints) -> tuple[Ints, _Labels]:
    """One label for each distinct vertex, and which of them each vertex has."""
    used = np.bincount(vertices, minlength=len(hierarchy.depth)) > 0
    ends = np.flatnonzero(used)
    ptr = offsets(hierarchy.depth[ends] + 1)
    ancestor = _ancestors(hierarchy.ptr, hierarchy.upper, ends, ptr)
    labels = _Labels(ptr, ancestor, np.empty(ptr[-1]), np.empty_like(ancestor))
    return (np.cumsum(used) - 1)[vertices], labels


@njit(cache=True)
def _ancestors(edge_ptr: Ints, upper: Ints, ends: Ints, ptr: Ints) -> Ints:
    ancestor = np.empty(ptr[-1], np.int64)
    for label, vertex in enumerate(ends):
        ancestor[ptr[label + 1] - 1] = vertex
        for slot in range(ptr[label + 1] - 2, ptr[label] - 1, -1):
            ancestor[slot] = upper[edge_ptr[ancestor[slot + 1]]]
    return ancestor


@njit(cache=True)
def _shared_ancestors(
    ptr: Ints, ancestor: Ints, origin: Ints, back_ptr: Ints, back: Ints, destination: Ints
) -> Ints:
    """How many the ends of each pair have in common."""
    shared = np.empty(len(origin), np.int64)
    for pair in range(len(origin)):
        one, other = ptr[origin[pair]], back_ptr[destination[pair]]
        low, high = 0, min(ptr[origin[pair] + 1] - one, back_ptr[destination[pair] + 1] - other)
        while low < high:
            middle = (low + high) >> 1
            same = ancestor[one + middle] == back[other + middle]
            low, high = (middle + 1, high) if same else (low, middle)
        shared[pair] = low
    return shared


@njit(cache=True)
def _climb(
    edge_ptr: Ints,
    reached: Ints,
    weight: Floats,
    ptr: Ints,
    ancestor: Ints,
    cost: Floats,
    via: Ints,
) -> None:
    cost[:] = FAR
    for label in range(len(ptr) - 1):
        root = ptr[label]
        cost[ptr[label + 1] - 1] = 0.0
        for slot in range(ptr[label + 1] - 1, root, -1):
            so_far, vertex = cost[slot], ancestor[slot]
            if so_far < FAR:
                for edge in range(np.uint64(edge_ptr[vertex]), np.uint64(edge_ptr[vertex + 1])):
                    above, offer = np.uint64(root + reached[edge]), so_far + weight[edge]
                    if offer < cost[above]:
                        cost[above], via[above] = offer, edge


@njit(cache=True)
def _meet(up: Floats, down: Floats, ones: Ints, others: Ints, shared: Ints) -> tuple[Floats, Ints]:
    """Each pair's cost, and the depth of the top of its path."""
    costs, hubs = np.empty(len(ones)), np.empty(len(ones), np.int64)
    for pair in range(len(ones)):
        one, other, least, hub = np.uint64(ones[pair]), np.uint64(others[pair]), FAR, np.uint64(0)
        for depth in range(np.uint64(shared[pair])):
            offer = up[one + depth] + down[other + depth]
            if offer < least:
                least, hub = offer, np.uint64(depth)
        costs[pair], hubs[pair] = least if least < FAR else np.inf, hub
    return costs, hubs


@njit(cache=True)
def _trace(
    hubs: Ints,
    left: Ints,
    links: Ints,
    up_ptr: Ints,
    up: Ints,
    origin: Ints,
    down_ptr: Ints,
    down: Ints,
    destination: Ints,
) -> tuple[Links, Ints]:
    """The shortcuts of all paths in a row, and the CSR pointer into the links that they drive."""
    ptr, longest = np.zeros(len(hubs) + 1, np.int64), 0
    for bounds in (up_ptr, down_ptr):
        for label in range(len(bounds) - 1):
            longest = max(longest, bounds[label + 1] - bounds[label])
    chain, end = np.empty(16 * len(hubs) + 2 * longest, np.int32), 0
    for pair in range(len(hubs)):
        if end + 2 * longest > len(chain):
            chain = np.concatenate((chain, chain))
        begin, root, depth = end, up_ptr[origin[pair]], hubs[pair]
        while root + depth < up_ptr[origin[pair] + 1] - 1:
            chain[end] = up[root + depth]
            depth, end = left[chain[end]], end + 1
        for i in range((end - begin) // 2):
            chain[begin + i], chain[end - 1 - i] = chain[end - 1 - i], chain[begin + i]
        root, depth = down_ptr[destination[pair]], hubs[pair]
        while root + depth < down_ptr[destination[pair] + 1] - 1:
            chain[end] = len(left) + down[root + depth]
            depth, end = left[down[root + depth]], end + 1
        ptr[pair + 1] = ptr[pair]
        for i in range(begin, end):
            ptr[pair + 1] += links[chain[i]]
    return chain[:end], ptr


@njit(cache=True)
def _unpack(chain: Links, first: Ints, second: Ints, links: Ints, total: int) -> Links:
    """A shortcut is expanded once, and after that copied."""
    found, end = np.empty(total, np.int32), 0
    earlier, stack = np.full(len(first), -1), np.empty(len(first) + 1, np.int64)
    for top in chain:
        stack[0], waiting = top, 1
        while waiting:
            waiting -= 1
            shortcut = stack[waiting]
            if earlier[shortcut] >= 0:
                source, target = np.uint64(earlier[shortcut]), np.uint64(end)
                for i in range(np.uint64(links[shortcut])):
                    found[target + i] = found[source + i]
                end += links[shortcut]
                continue
            earlier[shortcut] = end
            if second[shortcut] >= 0:
                stack[waiting], stack[waiting + 1] = second[shortcut], first[shortcut]
                waiting += 2
            elif links[shortcut]:
                found[end] = first[shortcut]
                end += 1
    return found
