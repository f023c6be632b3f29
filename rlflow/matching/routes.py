"""The cheapest routes from the places of one observation to those of the next.

A route's cost is linear in its length, so one A* search from all places at once serves a step.
"""

import heapq
import math
from typing import NamedTuple

import numpy as np

from rlflow.core.arrays import Bools, Floats, Ints
from rlflow.core.kernels import njit
from rlflow.matching.roads import U_TURN, RoadGraph
from rlflow.matching.segments import Place

MID_LINK_U_TURN = 2 * U_TURN
LONGER = 1500.0  # metres: how much worse than the first route found another may be
SAME_LINK, TURNED, ENTERED = 0, 1, 2


class SearchOrigin(NamedTuple):
    link: int
    offset: float
    cost: float  # so far
    reach: float  # the metres that the vehicle can have driven since


class Arrival(NamedTuple):
    cost: float  # infinite if there is no route
    source: int
    way: int  # along the SAME_LINK, TURNED round within it, or ENTERED at its start


class Labels(NamedTuple):
    """What a search knows of each link's start. Searches share it, and leave it clean."""

    cost: Floats
    reach: Floats
    source: Ints
    previous: Ints  # -1 if the source's link comes before; stays valid until the next search
    wanted: Bools


def blank_labels(size: int) -> Labels:
    costs, reach = np.full((2, size), np.inf)
    source, previous = np.full((2, size), -1)
    return Labels(costs, reach, source, previous, np.zeros(size, dtype=bool))


@njit(cache=True)
def arrivals(
    roads: RoadGraph,
    labels: Labels,
    sources: list[SearchOrigin],
    targets: list[Place],
    scale: float,
    ceiling: float,
) -> list[Arrival]:
    """The best way to each target, if it costs less than ``ceiling``.

    ``scale`` is the length that costs 1.
    """
    touched = _search(roads, labels, sources, targets, scale, ceiling)
    length, slowness, reverse = roads.length, roads.slowness, roads.reverse
    turning = MID_LINK_U_TURN + roads.u_turn / scale
    found = []
    for link, offset, _, _ in targets:
        rate = 1 / scale + slowness[link]
        best = Arrival(np.inf, -1, ENTERED)
        if offset <= labels.reach[link]:
            best = Arrival(labels.cost[link] + rate * offset, labels.source[link], ENTERED)
        for number, source in enumerate(sources):
            if source.link == link and source.offset <= offset:
                driven, extra, way = offset - source.offset, 0.0, SAME_LINK
            elif reverse[source.link] == link:
                driven, extra, way = abs(length[link] - offset - source.offset), turning, TURNED
            else:
                continue
            if driven <= source.reach and source.cost + extra + rate * driven < best.cost:
                best = Arrival(source.cost + extra + rate * driven, number, way)
        found.append(best)
    for link in touched:
        labels.cost[link] = np.inf
    return found


@njit(cache=True)
def _search(
    roads: RoadGraph,
    labels: Labels,
    sources: list[SearchOrigin],
    targets: list[Place],
    scale: float,
    ceiling: float,
) -> list[int]:
    """Label the starts of the targets' links, and return all the links that got a label."""
    length, start, slowness, _, turn_ptr, turn_to, turn_length, turn_cost, turn_detour, _ = roads
    cost, reach, source, previous, wanted = labels
    x, y = targets[0].x, targets[0].y
    waiting, spread = 0, 0.0
    for target in targets:
        waiting += not wanted[target.link]
        wanted[target.link] = True
        spread = max(spread, math.hypot(target.x - x, target.y - y))
    ceiling += spread / scale

    # An entry is a lower bound on the cost at the goal, a cost, and a link or ~source.
    heap = [(-np.inf, origin.cost, ~number) for number, origin in enumerate(sources)]
    heapq.heapify(heap)
    touched = []
    while heap and waiting and heap[0][0] <= ceiling:
        bound, so_far, item = heapq.heappop(heap)
        if item < 0:
            number = ~item
            link, offset, _, left = sources[number]
        elif so_far > cost[item]:
            continue
        else:
            number, link, offset, left = source[item], item, 0.0, reach[item]
            if wanted[link]:
                wanted[link] = False
                waiting -= 1
                ceiling = min(ceiling, bound + MID_LINK_U_TURN + (LONGER + length[link]) / scale)
        rest = length[link] - offset
        so_far += rest * (1 / scale + slowness[link])
        for turn in range(turn_ptr[link], turn_ptr[link + 1]):
            after, remaining = turn_to[turn], left - rest - turn_length[turn]
            offer = so_far + turn_cost[turn] + (turn_length[turn] + turn_detour[turn]) / scale
            if remaining >= 0 and offer < cost[after]:
                touched.append(after)
                cost[after], reach[after], source[after] = offer, remaining, number
                previous[after] = max(item, -1)
                ahead = math.sqrt((start[after, 0] - x) ** 2 + (start[after, 1] - y) ** 2)
                heapq.heappush(heap, (offer + ahead / scale, offer, after))
    for target in targets:
        wanted[target.link] = False
    return touched
