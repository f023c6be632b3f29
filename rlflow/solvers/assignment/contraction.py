"""A customizable contraction hierarchy (Dibbelt, Strasser and Wagner, 2016).

Vertices are eliminated one by one, and the neighbours of each are joined by shortcuts. That
depends on the graph alone. New costs then need only one pass over the triangles.
"""

from typing import NamedTuple

import numpy as np

from rlflow.core.arrays import Floats, Ints, offsets
from rlflow.core.kernels import njit
from rlflow.solvers.assignment.graph import JunctionGraph

FAR = 1e300  # for no path; unlike infinity, it lets loops be vectorised
ROOM_PER_ARC, ROOM = 150, 200_000  # for lists of neighbours; road networks need far less


class Hierarchy(NamedTuple):
    """Vertices are named by their rank. Each one's edges lead to ancestors, its parent first.

    Edge ``e`` is two shortcuts: ``e`` goes up, and ``num_edges + e`` comes down.
    """

    rank: Ints  # (num_vertices,) of each vertex of the graph
    ptr: Ints  # (num_vertices + 1,)
    upper: Ints  # (num_edges,)
    depth: Ints  # (num_vertices,) below the root of the elimination tree
    shortcut: Ints  # (num_arcs,) of each arc of the graph; -1 for a loop


class Shortcuts(NamedTuple):
    """The best way along each shortcut: one link, or two lower shortcuts."""

    cost: Floats  # (2 * num_edges,)
    first: Ints  # a shortcut, or else a link
    second: Ints  # a shortcut, or else -1
    links: Ints  # how many it drives


def contract(graph: JunctionGraph) -> Hierarchy | None:
    """``None`` for a graph so unlike a road network that its shortcuts would be too many."""
    size, spare = graph.size, ROOM + ROOM_PER_ARC * len(graph.tail)
    room = 4 + np.bincount(np.concatenate([graph.tail, graph.head]), minlength=size)
    start, pool = np.cumsum(room) - room, np.empty(room.sum() + spare, np.int64)
    count = _list_neighbours(graph.tail, graph.head, pool, start)
    order = _eliminate(pool, start, count, room, np.arange(3 * size + 1), np.arange(3 * size + 1))
    if len(order) < size:
        return None
    ptr = offsets(count[order])
    rank, upper, depth = _ranked(order, ptr, pool, start)
    return Hierarchy(
        rank, ptr, upper, depth, _shortcuts(ptr, upper, rank[graph.tail], rank[graph.head])
    )


@njit(cache=True)
def _list_neighbours(tail: Ints, head: Ints, pool: Ints, start: Ints) -> Ints:
    """Put each vertex's distinct neighbours in ``pool`` from its ``start``, and count them."""
    count, seen = np.zeros(len(start), np.int64), np.zeros(len(start), np.int64)
    for arc in range(len(tail)):
        pool[start[tail[arc]] + count[tail[arc]]] = head[arc]
        count[tail[arc]] += 1
        pool[start[head[arc]] + count[head[arc]]] = tail[arc]
        count[head[arc]] += 1
    for vertex in range(len(start)):
        seen[vertex], end = vertex + 1, start[vertex]
        for i in range(start[vertex], start[vertex] + count[vertex]):
            other = pool[end] = pool[i]
            end += seen[other] != vertex + 1
            seen[other] = vertex + 1
        count[vertex] = end - start[vertex]
    return count


@njit(cache=True)
def _eliminate(pool: Ints, start: Ints, count: Ints, room: Ints, before: Ints, after: Ints) -> Ints:
    """The order, cut short if the pool fills up. A vertex keeps the neighbours of its turn.

    The next vertex has the fewest neighbours, plus a term that keeps the tree shallow. ``before``
    and ``after`` hold a circular list for each such key, whose head is the entry ``size + key``.
    """
    size, used, stamp = len(start), start[-1] + room[-1], 0
    order, level, seen = (
        np.zeros(size, np.int64),
        np.zeros(size, np.int64),
        np.zeros(size, np.int64),
    )
    for vertex in range(size):
        _requeue(before, after, vertex, size + 2 * count[vertex])
    lowest = size
    for step in range(size):
        while after[lowest] == lowest:
            lowest += 1
        order[step] = vertex = after[lowest]
        after[lowest], before[after[vertex]] = after[vertex], lowest
        for i in range(start[vertex], start[vertex] + count[vertex]):
            other = pool[i]
            if count[other] + count[vertex] > room[other]:
                room[other] = 2 * (count[other] + count[vertex])
                if used + room[other] > len(pool):
                    return order[:step]
                for j in range(count[other]):
                    pool[used + j] = pool[start[other] + j]
                start[other], used = used, used + room[other]
            stamp += 1
            count[other] = _join(pool, start, count, seen, stamp, other, vertex)
            level[other] = max(level[other], level[vertex] + 1)
            key = size + min(2 * count[other] + level[other] // 2, 2 * size)
            _requeue(before, after, other, key)
            lowest = min(lowest, key)
    return order


@njit(cache=True)
def _requeue(before: Ints, after: Ints, vertex: int, key: int) -> None:
    after[before[vertex]], before[after[vertex]] = after[vertex], before[vertex]
    before[vertex], after[vertex] = before[key], key
    after[before[key]] = vertex
    before[key] = vertex


@njit(cache=True)
def _join(pool: Ints, start: Ints, count: Ints, seen: Ints, stamp: int, one: int, gone: int) -> int:
    """Give ``one`` the neighbours of ``gone`` in its place, and return how many it has."""
    seen[one], end = stamp, start[one]
    for i in range(start[one], start[one] + count[one]):
        other = pool[i]
        seen[other], pool[end] = stamp, other
        end += other != gone
    for i in range(start[gone], start[gone] + count[gone]):
        pool[end] = pool[i]
        end += seen[pool[i]] != stamp
    return end - start[one]


@njit(cache=True)
def _ranked(order: Ints, ptr: Ints, pool: Ints, start: Ints) -> tuple[Ints, Ints, Ints]:
    """The ``rank``, ``upper`` and ``depth`` of a hierarchy."""
    size = len(order)
    rank, depth = np.zeros(size, np.int64), np.zeros(size, np.int64)
    upper = np.zeros(ptr[-1], np.int64)
    for vertex in range(size - 1, -1, -1):
        rank[order[vertex]] = vertex
        for edge in range(ptr[vertex], ptr[vertex + 1]):
            slot, other = edge, rank[pool[start[order[vertex]] + edge - ptr[vertex]]]
            while slot > ptr[vertex] and upper[slot - 1] > other:
                upper[slot] = upper[slot - 1]
                slot -= 1
            upper[slot] = other
        if ptr[vertex] < ptr[vertex + 1]:
            depth[vertex] = depth[upper[ptr[vertex]]] + 1
    return rank, upper, depth


@njit(cache=True)
def _shortcuts(ptr: Ints, upper: Ints, tail: Ints, head: Ints) -> Ints:
    shortcut = np.full(len(tail), -1)
    for arc in range(len(tail)):
        if tail[arc] != head[arc]:
            edge = ptr[min(tail[arc], head[arc])]
            while upper[edge] != max(tail[arc], head[arc]):
                edge += 1
            shortcut[arc] = edge + len(upper) * (tail[arc] > head[arc])
    return shortcut


@njit(cache=True)
def customize(
    ptr: Ints, upper: Ints, shortcut: Ints, link: Ints, weights: Floats
) -> tuple[Floats, Ints, Ints, Ints]:
    """The fields of ``Shortcuts``, for these weights of the graph's arcs."""
    size = 2 * len(upper)
    cost, links = np.full(size, FAR), np.zeros(size, np.int64)
    first, second = np.full(size, -1), np.full(size, -1)
    for arc, own in enumerate(shortcut):
        if own >= 0 and weights[arc] < cost[own]:
            cost[own], first[own], links[own] = weights[arc], link[arc], link[arc] >= 0
    down, one = np.uint64(len(upper)), np.uint64(1)  # unsigned indices need no test for wrapping
    for vertex in range(len(ptr) - 1):
        end = np.uint64(ptr[vertex + 1])
        for near in range(np.uint64(ptr[vertex]), end):
            for own in (near, down + near):
                if second[own] >= 0:
                    links[own] = links[first[own]] + links[second[own]]
            edge, inward, outward = np.uint64(ptr[upper[near]]), cost[down + near], cost[near]
            for far in range(near + one, end):
                while upper[edge] != upper[far]:
                    edge += one
                rising, falling = inward + cost[far], cost[down + far] + outward
                if rising < cost[edge]:
                    cost[edge], first[edge], second[edge] = rising, down + near, far
                if falling < cost[down + edge]:
                    back = down + edge
                    cost[back], first[back], second[back] = falling, down + far, near
                edge += one
    return cost, first, second, links
