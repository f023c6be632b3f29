"""The likeliest sequence of places, after Newson and Krumm (2009), with four moves.

At each observation the vehicle drives to a place near it, stays where it was (so that jitter
backwards needs no U-turn), skips it as an outlier, or starts a new trip.
"""

import math
from typing import NamedTuple

import numpy as np

from rlflow.core.arrays import Bools, Floats, Ints
from rlflow.core.kernels import njit
from rlflow.matching.observations import Observations
from rlflow.matching.roads import RoadGraph
from rlflow.matching.routes import ENTERED, Labels, SearchOrigin, arrivals
from rlflow.matching.segments import Place, Segments, places_near

START, DRIVE, STAY, SKIP = 0, 1, 2, 3
OUTLIER = 15.0  # the cost of skipping an observation
CUT = 45.0  # the cost of a new trip, which is thus also the widest beam that is of use
WANDER = 1.0  # metres that each unseen second adds to the scale of detours
LOST_OBSERVATIONS, LOST_SECONDS = 3, 20.0  # skipping so many, for longer than this, ends a trip


class State(NamedTuple):
    place: Place
    cost: float
    move: int
    parent: int  # the state before, or -1
    seen: int  # the last observation that was not skipped


class Decoded(NamedTuple):
    """The links of some trips, and where on them each observation lies."""

    links: Ints  # (num_visits,)
    starts: Bools  # (num_visits,) whether a trip starts here
    visit: Ints  # (num_observations,) -1 for a skipped one
    offset: Floats  # (num_observations,) metres along the link
    distance: Floats  # (num_observations,) metres from the observation to its place


@njit(cache=True)
def decode(
    roads: RoadGraph, segments: Segments, labels: Labels, run: Observations, detour: float
) -> Decoded:
    """Match one run."""
    states = [State(Place(0, 0.0, 0.0, 0.0), 0.0, START, -1, 0) for _ in range(0)]
    begin = 0  # the states from here on belong to the last observation
    for now in range(len(run.xy)):
        layer = _driven(roads, segments, labels, run, detour, states, begin, now)
        layer.extend(_stayed(run, detour, segments.radius, states, begin, now))
        begin, least = len(states), np.inf
        for state in layer:
            least = min(least, state.cost)
        states.extend([state for state in layer if state.cost <= least + CUT])
    chain = []
    index = _cheapest(states, begin)
    while index >= 0:
        chain.append(states[index])
        index = states[index].parent
    return _trace(roads, labels, run, detour, chain[::-1])


@njit(cache=True)
def _emission(distance: float, noise: float) -> float:
    """Gaussian up to two standard deviations, then exponential, as GPS errors have long tails."""
    z = distance / noise
    return z * z / 2 if z < 2 else 2 * z - 2


@njit(cache=True)
def _apart(xy: Floats, row: int, x: float, y: float) -> float:
    return math.sqrt((xy[row, 0] - x) ** 2 + (xy[row, 1] - y) ** 2)


@njit(cache=True)
def _cheapest(states: list[State], begin: int) -> int:
    best = -1
    for index in range(begin, len(states)):
        if best < 0 or states[index].cost < states[best].cost:
            best = index
    return best


@njit(cache=True)
def _driven(
    roads: RoadGraph,
    segments: Segments,
    labels: Labels,
    run: Observations,
    detour: float,
    states: list[State],
    begin: int,
    now: int,
) -> list[State]:
    """A state for each place near the observation: by the best route, or else by a new start."""
    xy, times, x, y = run.xy, run.times, run.xy[now, 0], run.xy[now, 1]
    layer, places = states[:0], places_near(segments, x, y)
    if not places:
        return layer
    scale, speed = detour + WANDER * run.unseen[now], run.top_speed[now]
    sources = []
    for place, cost, _, _, seen in states[begin:]:
        driven = speed * (times[now] - times[seen]) if speed < np.inf else np.inf
        credit = _apart(xy, seen, x, y) / scale  # only the length beyond the straight line costs
        sources.append(
            SearchOrigin(place.link, place.offset, cost - credit, driven + 2 * segments.radius)
        )
    fresh, before = now * OUTLIER, _cheapest(states, begin)
    if before >= 0 and states[before].cost + CUT < fresh:
        fresh = states[before].cost + CUT
    else:
        before = -1  # all observations so far are outliers
    for i, arrival in enumerate(arrivals(roads, labels, sources, places, scale, fresh)):
        place = places[i]
        miss = _emission(_apart(xy, now, place.x, place.y), run.noise[now])
        if arrival.cost < fresh:
            layer.append(State(place, arrival.cost + miss, DRIVE, begin + arrival.source, now))
        else:
            layer.append(State(place, fresh + miss, START, before, now))
    return layer


@njit(cache=True)
def _stayed(
    run: Observations, detour: float, radius: float, states: list[State], begin: int, now: int
) -> list[State]:
    """For each link, the best state that does not move, and the best that skips."""
    xy, x, y = run.xy, run.xy[now, 0], run.xy[now, 1]
    scale = detour + WANDER * run.unseen[now]
    layer = states[:0]
    for index in range(begin, len(states)):
        place, cost, _, _, seen = states[index]
        distance = _apart(xy, now, place.x, place.y)
        if distance <= radius:
            cost += _emission(distance, run.noise[now]) - _apart(xy, seen, x, y) / scale
            move, seen = STAY, now
        else:
            cost += OUTLIER
            move = SKIP
        state, slot = State(place, cost, move, index, seen), 0
        while slot < len(layer) and (layer[slot].place.link, layer[slot].move) != (
            place.link,
            move,
        ):
            slot += 1
        if slot == len(layer):
            layer.append(state)
        elif cost - (place.offset - layer[slot].place.offset) / scale < layer[slot].cost:
            layer[slot] = state
    return layer


@njit(cache=True)
def _trace(
    roads: RoadGraph, labels: Labels, run: Observations, detour: float, chain: list[State]
) -> Decoded:
    """Fill in the links between the chosen places. The chain ends at the last observation."""
    size = len(run.xy)
    visit, offset, distance = np.full(size, -1), np.zeros(size), np.zeros(size)
    links, starts = [0][:0], [True][:0]
    for step, (place, _, move, _, now) in enumerate(chain):
        if move == SKIP:
            continue
        route = links[:0]
        before = chain[max(step - 1, 0)]
        if move == DRIVE and not _was_lost(run, before.seen, now):
            scale = detour + WANDER * run.unseen[now]
            route = _route(roads, labels, before.place, place, scale)
            starts.extend([False] * len(route))
        elif move != STAY:
            route.append(place.link)
            starts.append(True)
        links.extend(route)
        visit[now], offset[now] = len(links) - 1, place.offset
        distance[now] = _apart(run.xy, now, place.x, place.y)
    return Decoded(np.array(links), np.array(starts), visit, offset, distance)


@njit(cache=True)
def _was_lost(run: Observations, seen: int, now: int) -> bool:
    elapsed = run.times[now] - run.times[seen]
    return now - seen > LOST_OBSERVATIONS and (elapsed > LOST_SECONDS or math.isnan(elapsed))


@njit(cache=True)
def _route(roads: RoadGraph, labels: Labels, start: Place, end: Place, scale: float) -> list[int]:
    """The links that follow that of ``start``, up to that of ``end``."""
    if start.link == end.link and start.offset <= end.offset:
        return [end.link][:0]
    source = SearchOrigin(start.link, start.offset, 0.0, np.inf)
    way = arrivals(roads, labels, [source], [end], scale, np.inf)[0].way
    route = [end.link]
    while way == ENTERED and labels.previous[route[-1]] >= 0:
        route.append(labels.previous[route[-1]])
    return route[::-1]
