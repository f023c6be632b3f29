"""Gradient projection: Newton shifts of flow from each pair's dearer paths to its cheapest."""

from typing import NamedTuple

import numpy as np

from rlflow.core.arrays import Floats, Ints
from rlflow.core.kernels import njit
from rlflow.solvers.assignment.searches import Links

FREE, DELAY, PER_CAPACITY, POWER, FLOW, SLOPE = range(6)  # the columns of a table of links
MAX_SWEEPS = 100
REVISITS = 3  # short sweeps over the pairs that were furthest from balance, after each full one


class PathSet(NamedTuple):
    """The paths in use, sorted by pair. Their links lie in a pool that is only added to."""

    ptr: Ints  # (num_pairs + 1,) into the paths
    start: Ints  # (num_paths,) into the pool
    stop: Ints
    flows: Floats
    penalty: Floats  # of its turns


@njit(cache=True, fastmath={"reassoc"})
def least_costs(
    pool: Links, ptr: Ints, start: Ints, stop: Ints, flows: Floats, penalty: Floats, costs: Floats
) -> tuple[Floats, float]:
    """The cost of each pair's cheapest path in use, and that of all trips."""
    least, total = np.full(len(ptr) - 1, np.inf), 0.0
    for pair in range(len(least)):
        for path in range(ptr[pair], ptr[pair + 1]):
            if flows[path] > 0:
                cost = penalty[path]
                for i in range(np.uint64(start[path]), np.uint64(stop[path])):
                    cost += costs[np.uint32(pool[i])]
                least[pair], total = min(least[pair], cost), total + flows[path] * cost
    return least, total


@njit(cache=True)
def load(pool: Links, start: Ints, stop: Ints, flows: Floats, size: int) -> Floats:
    """The flow on each link."""
    loads = np.zeros(size)
    for path, flow in enumerate(flows):
        for i in range(np.uint64(start[path]), np.uint64(stop[path])):
            loads[np.uint32(pool[i])] += flow
    return loads


@njit(cache=True)
def gather(pool: Links, start: Ints, stop: Ints, into: np.ndarray) -> None:
    """Put the links of these paths in a row."""
    end = np.uint64(0)
    for path in range(len(start)):
        begin, size = np.uint64(start[path]), np.uint64(stop[path] - start[path])
        for i in range(size):
            into[end + i] = pool[begin + i]
        end += size


@njit(cache=True)
def merged(
    ptr: Ints,
    start: Ints,
    stop: Ints,
    flows: Floats,
    penalty: Floats,
    pairs: Ints,
    places: Ints,
    penalties: Floats,
) -> tuple[Ints, Ints, Ints, Floats, Floats]:
    """The paths that carry flow, and an empty one for each of ``pairs`` at ``places``."""
    size = len(flows) + len(pairs)
    new_ptr, starts, stops = np.zeros_like(ptr), np.empty(size, np.int64), np.empty(size, np.int64)
    carried, turns = np.zeros(size), np.empty(size)
    end = added = 0
    for pair in range(len(ptr) - 1):
        for path in range(ptr[pair], ptr[pair + 1]):
            starts[end], stops[end] = start[path], stop[path]
            carried[end], turns[end] = flows[path], penalty[path]
            end += flows[path] > 0
        if added < len(pairs) and pairs[added] == pair:
            starts[end], stops[end] = places[added], places[added + 1]
            carried[end], turns[end] = 0.0, penalties[added]
            end, added = end + 1, added + 1
        new_ptr[pair + 1] = end
    return new_ptr, starts[:end], stops[:end], carried[:end], turns[:end]


@njit(cache=True)
def balance(
    pool: Links,
    ptr: Ints,
    start: Ints,
    stop: Ints,
    flows: Floats,
    penalty: Floats,
    table: Floats,
    costs: Floats,
    goal: float,
) -> None:
    """Sweep over the pairs until the excess cost that a sweep meets is at most ``goal``.

    It changes ``flows``, and the links' ``table`` and ``costs``.
    """
    pairs, links, own = _differences(pool, ptr, start, stop, len(costs))
    for link in range(len(costs)):
        _move(table, costs, link, 0.0)
    side, excess = np.zeros(len(costs), np.int8), np.zeros(len(ptr) - 1)
    for _ in range(MAX_SWEEPS):
        chosen = pairs
        for visit in range(1 + REVISITS):
            total = 0.0
            for pair in chosen:
                paths = ptr[pair], ptr[pair + 1]
                excess[pair] = _balance_pair(paths, links, own, flows, penalty, table, costs, side)
                total += excess[pair]
            if visit == 0:
                if total <= goal:
                    return
                chosen = pairs[excess[pairs] > total / len(pairs)]


@njit(cache=True)
def _differences(
    pool: Links, ptr: Ints, start: Ints, stop: Ints, size: int
) -> tuple[Ints, Links, Ints]:
    """The pairs with a choice, and in CSR form each path's links that not all of its pair's use."""
    pairs, count, total = np.empty(len(ptr), np.int64), 0, 1
    for pair in range(len(ptr) - 1):
        if ptr[pair + 1] - ptr[pair] > 1:
            pairs[count], count = pair, count + 1
            for path in range(ptr[pair], ptr[pair + 1]):
                total += stop[path] - start[path]
    links, own = np.empty(total, np.int32), np.zeros(len(start) + 1, np.int64)
    last, end = np.full(size, -1), 0  # the last of an unbroken run of paths that use each link
    for pair in pairs[:count]:
        first, final = ptr[pair], ptr[pair + 1] - 1
        for path in range(first, final + 1):
            for i in range(np.uint64(start[path]), np.uint64(stop[path])):
                link = np.uint32(pool[i])
                last[link] = path if (path == first) | (last[link] == path - 1) else -1
        for path in range(first, final + 1):
            own[path] = end
            for i in range(np.uint64(start[path]), np.uint64(stop[path])):
                links[np.uint64(end)] = pool[i]
                end += last[np.uint32(pool[i])] != final
        own[final + 1] = end
    return pairs[:count], links, own


@njit(cache=True, inline="always")
def _balance_pair(
    paths: tuple[int, int],
    links: Links,
    own: Ints,
    flows: Floats,
    penalty: Floats,
    table: Floats,
    costs: Floats,
    side: np.ndarray,
) -> float:
    """Returns the pair's excess cost. ``side`` is scratch space, and stays 0."""
    best, least, total, carried = 0, np.inf, 0.0, 0.0
    for path in range(paths[0], paths[1]):
        cost = penalty[path]
        for i in range(np.uint64(own[path]), np.uint64(own[path + 1])):
            cost += costs[np.uint32(links[i])]
        total, carried = total + flows[path] * cost, carried + flows[path]
        if cost < least:
            best, least = path, cost
    for path in range(paths[0], paths[1]):
        if path == best or flows[path] == 0:
            continue
        for sign, one in ((-1, path), (1, best)):
            for i in range(np.uint64(own[one]), np.uint64(own[one + 1])):
                side[np.uint32(links[i])] += sign
        saving, slope = penalty[path] - penalty[best], 0.0
        for one in (path, best):
            for i in range(np.uint64(own[one]), np.uint64(own[one + 1])):
                link = np.uint32(links[i])
                saving -= side[link] * costs[link]
                slope += abs(side[link]) * table[link, SLOPE]
        moved = (
            flows[path] if saving > slope * flows[path] else saving / slope if saving > 0 else 0.0
        )
        flows[path], flows[best] = flows[path] - moved, flows[best] + moved
        for one in (path, best):
            for i in range(np.uint64(own[one]), np.uint64(own[one + 1])):
                link = np.uint32(links[i])
                if side[link]:
                    _move(table, costs, link, side[link] * moved)
                    side[link] = 0
    return total - carried * least


@njit(cache=True, inline="always")
def _move(table: Floats, costs: Floats, link: int, change: float) -> None:
    """Change a link's flow, and with it its cost and the derivative of that."""
    table[link, FLOW] = max(table[link, FLOW] + change, 0.0)
    ratio, power = table[link, FLOW] * table[link, PER_CAPACITY], table[link, POWER]
    lower = table[link, DELAY] * (ratio * ratio * ratio if power == 4 else ratio ** (power - 1))
    costs[link] = table[link, FREE] + lower * ratio
    table[link, SLOPE] = power * lower * table[link, PER_CAPACITY]
