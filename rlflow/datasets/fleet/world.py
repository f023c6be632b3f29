"""A generated taxi market: its demand, fares and days, and drivers with hidden costs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rlflow.core import Trips
from rlflow.core.angles import u_turns
from rlflow.core.arrays import Bools, Floats, Ints, offsets, sum_by
from rlflow.core.fleet import Rides, Traces
from rlflow.core.ride_mdp import Destinations, RideMDP
from rlflow.core.subnetwork import Subnetwork
from rlflow.datasets.fleet.simulator import Passengers, Shifts, simulate
from rlflow.features.turns import side_turns
from rlflow.solvers.fleet.driver import Driver
from rlflow.solvers.fleet.equilibrium import FleetState, equilibrium
from rlflow.solvers.fleet.markets import districts
from rlflow.solvers.fleet.tally import SLOT, SLOTS_IN_A_DAY, zone_of

PATIENCE = 5.0  # minutes that a passenger waits, on average
DETOUR, RIDE_SPEED, BOARDING = 1.3, 300.0, 1.0  # over the straight line; metres a minute; minutes
BASE_FARE, FARE_PER_KM = 3.0, 2.0
LEVEL_HOURS, PATTERN_HOURS = 0.5, 2.0  # how far in time a request counts, for how many and where
DEMAND_NOISE, FLEET_NOISE = 0.15, 0.05  # from day to day, as lognormal factors
WARM_UP = 2  # half hours that run before the records start
FIRST_DAY = 19_723  # 1 January 2024, in days since 1970

# The hidden costs. No method has the fare bonus by default, the random tastes or this discount.
PER_MINUTE, LEFT_TURN, RIGHT_TURN, U_TURN = (0.5, 0.3, 0.4, 0.3, 0.6), 1.0, 0.5, 3.0
LINK_TASTE, TURN_TASTE, ZONE_TASTE = 0.4, 0.3, 0.1  # standard deviations
GAMMA, BONUS = 0.97, 0.3


@dataclass(frozen=True, eq=False)
class Requests:
    """The pattern of one day. Every simulated passenger repeats one of these."""

    origins: Ints  # (num_requests,) links of the world's part of the network
    destinations: Ints
    hours: Floats  # since midnight
    weights: Floats  # passengers a day


@dataclass(frozen=True, eq=False)
class World:
    """All that is true of a generated fleet. Links are those of ``part.network``."""

    part: Subnetwork
    places: Floats  # (num_links, 2) metres
    minutes: Floats  # (num_links,)
    requests: Requests
    slots: Ints  # (num_contexts,) half hours of the day, rising
    taxis: float  # on duty, as a mean over the half hours
    tastes: int  # the seed of the drivers' random costs
    closed: Bools | None = None  # (num_links,) where nobody hails, though the fleet is as large

    def shifted(self) -> "World":
        """Another season: demand comes an hour earlier, and grows towards the north."""
        requests = self.requests
        north = self.places[requests.origins, 1]
        tilt = np.exp(0.4 * (north - north.mean()) / north.std())
        weights = 1.15 * requests.weights * tilt / tilt.mean()
        return replace(self, requests=replace(requests, hours=requests.hours - 1, weights=weights))

    def collapsed(self) -> "World":
        """A crisis: 30% of the demand, with the least left in the centre, and 60% of the taxis."""
        requests = self.requests
        origins = self.places[requests.origins]
        distance = np.linalg.norm(origins - np.median(origins, axis=0), axis=1)
        left = 0.5 + np.minimum(distance / np.median(distance), 2)
        weights = 0.3 * requests.weights * left / left.mean()
        return replace(self, requests=replace(requests, weights=weights), taxis=0.6 * self.taxis)

    def centre(self) -> Bools:
        """The disc around the median request that holds a quarter of the requests."""
        origins = self.requests.origins
        distance = np.linalg.norm(self.places - np.median(self.places[origins], axis=0), axis=1)
        return distance <= np.quantile(distance[origins], 0.25)

    @cached_property
    def _demand(self) -> Floats:
        """The passengers that each request stands for: (num_contexts, num_requests)."""
        apart = ((self.slots[:, None] + 0.5) * SLOT / 60 - self.requests.hours + 12) % 24 - 12
        level, pattern = (
            np.exp(-0.5 * (apart / width) ** 2) * self.requests.weights / width
            for width in (LEVEL_HOURS, PATTERN_HOURS)
        )
        totals = level.sum(axis=1) * SLOT / 60 / np.sqrt(2 * np.pi)
        return pattern * (totals / pattern.sum(axis=1))[:, None]

    @cached_property
    def _hails(self) -> Floats:
        if self.closed is None:
            return self._demand
        return self._demand * ~self.closed[self.requests.origins]

    @cached_property
    def _fleet(self) -> Floats:
        """Supply follows demand, though not fully."""
        pull = self._demand.sum(axis=1) ** 0.7
        return self.taxis * pull / pull.mean()

    @cached_property
    def _terms(self) -> tuple[Floats, Floats]:
        """The minutes and the fare of each request."""
        crossing = self.places[self.requests.origins] - self.places[self.requests.destinations]
        metres = DETOUR * np.linalg.norm(crossing, axis=1)
        return BOARDING + metres / RIDE_SPEED, (BASE_FARE + FARE_PER_KM * metres / 1000).round(2)

    @cached_property
    def _district(self) -> Ints:
        return districts(self.part.network)

    def mdp(self, context: int) -> RideMDP:
        """The market as its drivers know it, on an average day."""
        requests, hails = self.requests, self._hails[context]
        ends = requests.origins, requests.destinations
        many_days = 100 * hails  # so that the smoothing of the destinations does nothing
        destinations = Destinations.of_rides(self._district, ends, *self._terms, many_days)
        arrivals = sum_by(requests.origins, hails, len(self.minutes)) / SLOT
        taxis = self._fleet[context]
        return RideMDP(self.part.network, self.minutes, arrivals, 1 / PATIENCE, destinations, taxis)

    @cached_property
    def _usual_dislikes(self) -> Floats:
        network, rng = self.part.network, np.random.default_rng(self.tastes)
        dislikes = LEFT_TURN * side_turns(network, "left") + U_TURN * u_turns(network)
        dislikes += RIGHT_TURN * side_turns(network, "right")
        dislikes += rng.normal(0, LINK_TASTE, network.num_links)[network.turn_to]
        return dislikes + rng.normal(0, TURN_TASTE, network.num_turns)

    def driver(self, context: int) -> Driver:
        """The hidden costs, which differ between time zones.

        A turn costs minus the log of its logit share, so no loop pays through its tastes alone.
        Otherwise the whole fleet would circle the one block that it likes best.
        """
        network, zone = self.part.network, int(zone_of(self.slots)[context])
        mood = np.random.default_rng([self.tastes, zone]).normal(0, ZONE_TASTE, network.num_turns)
        dislikes = self._usual_dislikes + mood
        choices = np.log(sum_by(network.turn_from, np.exp(-dislikes), network.num_links))
        on_links = choices + PER_MINUTE[zone % len(PER_MINUTE)] * self.minutes
        return Driver(dislikes + on_links[network.turn_from], GAMMA, BONUS)

    @cached_property
    def habits(self) -> list[FleetState]:
        """What drivers have learned to do in each half hour: the equilibrium of an average day."""
        states: list[FleetState] = []
        for context in range(len(self.slots)):
            guess = (states[-1].passes, states[-1].values) if states else (None, None)
            states.append(equilibrium(self.mdp(context), self.driver(context), *guess))
        return states

    def records(self, days: range, rng: np.random.Generator) -> tuple[Traces, Rides]:
        """The operator's two tables for these days, on the whole network."""
        spans = np.split(np.arange(len(self.slots)), 1 + np.flatnonzero(np.diff(self.slots) > 1))
        logs = []
        for day in days:
            factors = _noise(DEMAND_NOISE, rng), _noise(FLEET_NOISE, rng)
            logs += [self._run(day, span, *factors, rng) for span in spans]
        return _join(logs, self.part.links)

    def _run(
        self, day: int, span: Ints, demand: float, supply: float, rng: np.random.Generator
    ) -> tuple[Traces, Rides]:
        """Consecutive contexts of one day, after a warm-up like the first of them."""
        contexts = np.append(np.full(WARM_UP, span[0]), span)
        first = (FIRST_DAY + day) * SLOTS_IN_A_DAY + self.slots[span[0]] - WARM_UP
        bounds = 60.0 * SLOT * (first + np.arange(len(contexts) + 1))
        taxis = np.maximum(supply * self._fleet[contexts], 1).round().astype(np.int64)
        policies = np.array([self.habits[context].policy for context in contexts])
        passengers = self._passengers(demand * self._hails[contexts], bounds, rng)
        streets = self.part.network, 60 * self.minutes
        return simulate(*streets, Shifts(bounds, taxis, policies), passengers, rng, bounds[WARM_UP])

    def _passengers(self, hails: Floats, bounds: Floats, rng: np.random.Generator) -> Passengers:
        size = max(rng.poisson(hails.sum()), 1)
        drawn = rng.choice(hails.size, size, p=hails.ravel() / hails.sum())
        period, request = np.divmod(drawn, hails.shape[1])
        arrivals = bounds[period] + rng.uniform(0, 60 * SLOT, size)
        minutes, fares = self._terms
        return Passengers(
            self.requests.origins[request],
            self.requests.destinations[request],
            arrivals,
            arrivals + rng.exponential(60 * PATIENCE, size),
            60 * minutes[request],
            fares[request],
        )


def _noise(spread: float, rng: np.random.Generator) -> float:
    return rng.lognormal(-(spread**2) / 2, spread)


def _join(logs: Sequence[tuple[Traces, Rides]], links: Ints) -> tuple[Traces, Rides]:
    """Several days as one, with ``links`` as the new index of each link."""
    ptr = offsets(np.concatenate([traces.trips.lengths for traces, _ in logs]))
    visited = links[np.concatenate([traces.trips.links for traces, _ in logs])]
    times = np.concatenate([traces.times for traces, _ in logs])
    ids = np.arange(1, len(ptr)).astype(object)
    columns = zip(*(vars(rides).values() for _, rides in logs), strict=True)
    pickups, dropoffs, *amounts = map(np.concatenate, columns)
    traces = Traces(Trips(visited, ptr, np.ones(len(ids)), ids, times))
    return traces, Rides(links[pickups], links[dropoffs], *amounts)
