"""Travellers who each take the route that is shortest by their own perceived costs.

A traveller perceives link l as ``cost[l] * exp(spread[l] * z - spread[l]**2 / 2) + delay[l]``, with
a standard normal z. The draws are kept, so a change moves only those whom it concerns.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from rlflow.core import Network
from rlflow.core.arrays import Floats, Ints, offsets, ranges, sum_by
from rlflow.core.kernels import njit
from rlflow.solvers.elimination.batches import default_threads, run_each
from rlflow.solvers.shortest_paths import ShortestPaths, _pop, _push

SHIFTS = 2**16  # a search reads one table of normal draws, from its own starting place


class SearchGraph(NamedTuple):
    """A vertex for each node, and one for each link after which turns are banned or cost time.

    Most junctions need only their node, which makes a search three times as quick as one on links.
    """

    ptr: Ints  # (num_vertices + 1,) into the arcs
    slot: Ints  # (num_arcs,) the place in `links` of the link that each arc drives
    target: Ints  # (num_arcs,)
    penalty: Floats  # (num_arcs,)
    node: Ints  # (num_vertices,)
    vertex: Ints  # (num_nodes,) where a search from each node starts
    links: Ints  # (num_links,) in the order of the arcs


def search_graph(network: Network, turn_costs: Floats) -> SearchGraph:
    nodes, links = network.nodes, np.arange(network.num_links)
    assert nodes is not None
    exits = np.bincount(nodes.tail, minlength=len(nodes))[nodes.head]
    priced = sum_by(network.turn_from, turn_costs, len(links)) > 0
    special = (np.diff(network.turn_ptr) < exits) | priced
    reached = np.where(special, len(nodes) + np.cumsum(special) - 1, nodes.head)
    turns = special[network.turn_from]
    source = np.r_[nodes.tail, reached[network.turn_from[turns]]]
    link = np.r_[links, network.turn_to[turns]]
    penalty = np.r_[np.zeros(len(links)), turn_costs[turns]]
    node = np.r_[np.arange(len(nodes)), nodes.head[special]]
    # Neighbours that lie close in memory make a search far quicker.
    arcs = sp.csr_array((np.ones(len(link)), (source, reached[link])), shape=(len(node),) * 2)
    vertices = reverse_cuthill_mckee(arcs)
    rank = np.argsort(vertices)
    order, links = (np.argsort(rank[tails], kind="stable") for tails in (source, nodes.tail))
    ptr, link = offsets(np.bincount(rank[source], minlength=len(node))), link[order]
    return SearchGraph(
        ptr,
        np.argsort(links)[link],
        rank[reached[link]],
        penalty[order],
        node[vertices],
        rank,
        links,
    )


@dataclass(frozen=True, eq=False)
class Travellers:
    """Those of one search share their origin and their draws."""

    graph: SearchGraph
    origins: Ints  # (num_searches,) nodes
    shifts: Ints  # (num_searches,) below SHIFTS
    ptr: Ints  # (num_searches + 1,) into the travellers
    destinations: Ints  # (num_travellers,) nodes
    normals: Floats  # (num_links + SHIFTS,)

    def __len__(self) -> int:
        return len(self.destinations)

    @cached_property
    def _shift_of_traveller(self) -> Ints:
        return np.repeat(self.shifts, np.diff(self.ptr))

    def factors(self, travellers: Ints, links: Ints, spread: Floats) -> Floats:
        """By how much each of these travellers multiplies the cost of its link."""
        normals = self.normals[
            self._shift_of_traveller[travellers] + np.argsort(self.graph.links)[links]
        ]
        return np.exp(spread[links] * (normals - spread[links] / 2))

    def routes(self, cost: Floats, spread: Floats, delay: Floats) -> ShortestPaths:
        """Each traveller's route and its perceived cost. An infinite delay closes a link."""
        graph = self.graph
        cost, spread, delay = (values[graph.links] for values in (cost, spread, delay))
        median = cost * np.exp(-(spread**2) / 2)

        def search(index: int) -> tuple[Ints, Ints, Floats]:
            perceived = median * np.exp(spread * self.normals[self.shifts[index] :][: len(cost)])
            targets = self.destinations[self.ptr[index] : self.ptr[index + 1]]
            return _grow(graph, perceived + delay, graph.vertex[self.origins[index]], targets)

        shares = np.array_split(np.arange(len(self.origins)), default_threads())
        found = chain.from_iterable(run_each(lambda share: list(map(search, share)), shares))
        slots, sizes, costs = map(np.concatenate, zip(*found, strict=True))
        return ShortestPaths(graph.links[slots], offsets(sizes), costs)


def some_paths(paths: ShortestPaths, chosen: Ints) -> ShortestPaths:
    sizes = np.diff(paths.ptr)[chosen]
    links = paths.links[ranges(paths.ptr[chosen], sizes)]
    return ShortestPaths(links, offsets(sizes), paths.costs[chosen])


@njit(cache=True, nogil=True)
def _grow(
    graph: SearchGraph, perceived: Floats, origin: int, targets: Ints
) -> tuple[Ints, Ints, Floats]:
    """Dijkstra's algorithm. Returns the targets' joined paths as slots, their sizes and costs."""
    size = len(graph.node)
    cost, depth = np.full(size, np.inf), np.zeros(size, np.int64)
    previous, driven = np.zeros(size, np.int64), np.zeros(size, np.int64)
    waiting = 0
    arrival = np.full(size, -2)  # by node: -1 if wanted, then the vertex reached
    for target in targets:
        waiting += arrival[target] == -2
        arrival[target] = -1
    keys, heap = np.empty(len(graph.slot) + 1), np.empty(len(graph.slot) + 1, np.int64)
    cost[origin] = 0.0
    queued = _push(keys, heap, np.int64(0), 0.0, origin)
    while queued and waiting:
        reached, vertex = keys[0], heap[0]
        queued = _pop(keys, heap, queued)
        if reached > cost[vertex]:
            continue
        if arrival[graph.node[vertex]] == -1:
            arrival[graph.node[vertex]] = vertex
            waiting -= 1
        for arc in range(graph.ptr[vertex], graph.ptr[vertex + 1]):
            link, after = graph.slot[arc], graph.target[arc]
            offer = reached + graph.penalty[arc] + perceived[link]
            if offer < cost[after]:
                cost[after], depth[after] = offer, depth[vertex] + 1
                previous[after], driven[after] = vertex, link
                queued = _push(keys, heap, queued, offer, after)
    sizes, costs = np.zeros(len(targets), np.int64), np.full(len(targets), np.inf)
    end = 0
    for i in range(len(targets)):
        vertex = arrival[targets[i]]
        if vertex >= 0:
            sizes[i], costs[i] = depth[vertex], cost[vertex]
            end += depth[vertex]
    links = np.empty(end, np.int64)
    for i in range(len(targets) - 1, -1, -1):
        vertex = arrival[targets[i]]
        for _ in range(sizes[i]):
            end -= 1
            links[end] = driven[vertex]
            vertex = previous[vertex]
    return links, sizes, costs
