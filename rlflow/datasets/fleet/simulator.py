"""Single taxis and waiting passengers, event by event.

It knows nothing of the equilibrium: no pick-up probability, no visit rates and no districts.
A taxi that reaches the end of a link takes the passenger who has waited longest there.
"""

import heapq
from dataclasses import dataclass

import numpy as np

from rlflow.core import Network, Trips
from rlflow.core.arrays import Floats, Ints, offsets
from rlflow.core.fleet import Rides, Traces
from rlflow.core.kernels import njit

TIME_NOISE = 0.3  # a link takes its mean time, give or take this share


@dataclass(frozen=True, eq=False)
class Passengers:
    """Everyone who would hail a taxi. Times are seconds."""

    origins: Ints  # (num_passengers,) links
    destinations: Ints
    arrivals: Floats
    departures: Floats  # when each gives up
    ride_seconds: Floats
    fares: Floats


@dataclass(frozen=True, eq=False)
class Shifts:
    """The fleet in each period. Period ``i`` runs from ``bounds[i]`` to ``bounds[i + 1]``."""

    bounds: Floats  # (num_periods + 1,) seconds
    taxis: Ints  # (num_periods,) on duty
    policies: Floats  # (num_periods, num_turns)


def simulate(
    network: Network,
    link_seconds: Floats,
    shifts: Shifts,
    passengers: Passengers,
    rng: np.random.Generator,
    record_from: float = -np.inf,
) -> tuple[Traces, Rides]:
    """Run the shifts. A taxi comes on duty at the destination of a random passenger."""
    order = np.lexsort((passengers.arrivals, passengers.origins))
    queue_ptr = offsets(np.bincount(passengers.origins, minlength=network.num_links))
    columns = ("destinations", "arrivals", "departures", "ride_seconds")
    waiting = tuple(getattr(passengers, name)[order] for name in columns)
    streets = network.turn_ptr, network.turn_to, link_seconds
    fleet = shifts.bounds, shifts.taxis, shifts.policies
    trace, link, time, boarded = _run(streets, fleet, queue_ptr, waiting, record_from, rng)

    by_trace = np.argsort(trace, kind="stable")
    sizes = np.bincount(trace)
    ptr = offsets(sizes[sizes > 0])
    ids = np.arange(1, len(ptr)).astype(object)
    trips = Trips(link[by_trace], ptr, np.ones(len(ids)), ids, time[by_trace])
    served = np.flatnonzero((boarded >= record_from) & (boarded < shifts.bounds[-1]))
    served = served[np.argsort(boarded[served])]
    who, start = order[served], boarded[served]
    ends = passengers.origins[who], passengers.destinations[who]
    rides = Rides(*ends, start, start + passengers.ride_seconds[who], passengers.fares[who])
    return Traces(trips), rides


@njit(cache=True)
def _run(
    streets: tuple[Ints, Ints, Floats],
    fleet: tuple[Floats, Ints, Floats],
    queue_ptr: Ints,
    waiting: tuple[Ints, Floats, Floats, Floats],
    record_from: float,
    rng: np.random.Generator,
) -> tuple[Ints, Ints, Floats, Floats]:
    """The trace, link and time of each vacant pass, and when each passenger boarded, or inf."""
    turn_ptr, turn_to, link_seconds = streets
    bounds, on_duty, policies = fleet
    destinations, arrivals, departures, ride_seconds = waiting
    front, boarded = queue_ptr[:-1].copy(), np.full(len(arrivals), np.inf)
    link_of, trace_of = np.full(on_duty.max(), -1), np.full(on_duty.max(), -1)
    events = [(bounds[0], taxi) for taxi in range(on_duty.max())]
    traces, links, times = [0][:0], [0][:0], [0.0][:0]
    period = num_traces = 0
    while events[0][0] < bounds[-1]:
        now, taxi = events[0]
        while now >= bounds[period + 1]:
            period += 1
        link = link_of[taxi]
        if trace_of[taxi] >= 0:  # vacant, at the end of its link
            hail = _first_waiting(front, queue_ptr, departures, link, now)
            if hail >= 0 and arrivals[hail] <= now:
                front[link], boarded[hail] = hail + 1, now
                link_of[taxi], trace_of[taxi] = destinations[hail], -1
                heapq.heapreplace(events, (now + ride_seconds[hail], taxi))
                continue
            link = turn_to[_choose(policies[period], turn_ptr[link], turn_ptr[link + 1], rng)]
        if taxi >= on_duty[period]:
            link_of[taxi] = trace_of[taxi] = -1
            heapq.heapreplace(events, (bounds[period + 1], taxi))
            continue
        if link < 0:
            link = destinations[int(rng.random() * len(destinations))]
        if trace_of[taxi] < 0:
            trace_of[taxi], num_traces = num_traces, num_traces + 1
        link_of[taxi] = link
        if now >= record_from:
            traces.append(trace_of[taxi])
            links.append(link)
            times.append(now)
        seconds = link_seconds[link] * (1 + TIME_NOISE * (2 * rng.random() - 1))
        heapq.heapreplace(events, (now + seconds, taxi))
    return np.array(traces), np.array(links), np.array(times), boarded


@njit(cache=True)
def _first_waiting(front: Ints, queue_ptr: Ints, departures: Floats, link: int, now: float) -> int:
    """The link's first passenger who has not left, and may not have come yet. -1 if none."""
    while front[link] < queue_ptr[link + 1] and departures[front[link]] < now:
        front[link] += 1
    return front[link] if front[link] < queue_ptr[link + 1] else -1


@njit(cache=True)
def _choose(policy: Floats, first: int, end: int, rng: np.random.Generator) -> int:
    left = rng.random()
    for turn in range(first, end - 1):
        left -= policy[turn]
        if left < 0:
            return turn
    return end - 1
