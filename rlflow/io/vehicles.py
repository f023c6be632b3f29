"""Weighted trips as the single vehicles that a simulator needs."""

import logging
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from rlflow.core import InputError, Network, Strata, Trips
from rlflow.core.arrays import Bools, Floats, Ints, Texts
from rlflow.core.errors import check_setting
from rlflow.core.periods import DAY
from rlflow.core.uses import CAR, open_to
from rlflow.io.ids import opposites
from rlflow.io.table.cells import quoted
from rlflow.io.table.times import SINCE_1970

logger = logging.getLogger(__name__)

MAX_VEHICLES = 20_000_000
PLAIN_ID = re.compile(r"[\w.#\[\]()+=-]+", re.ASCII)  # what both simulators take for an id
UNFIT_LINK = re.compile(r"[\s\x00-\x1f]")


@dataclass(frozen=True, eq=False)
class Vehicles:
    """Vehicles in the order of their departure."""

    ids: Texts  # (num_vehicles,)
    trips: Ints  # (num_vehicles,) the trip that each makes
    departures: Floats  # (num_vehicles,) seconds
    routes: list[Texts]  # the link ids of each trip
    strata: Strata | None = None  # of each trip

    @property
    def classes(self) -> Texts:
        """Each vehicle's, or "" where it is unknown."""
        if self.strata is None:
            return np.full(len(self.ids), "", dtype=object)
        return self.strata.vehicle_class[self.trips]


def as_vehicles(network: Network, trips: Trips, begin: float, end: float, path: Path) -> Vehicles:
    """A trip leaves at its own time. Those without one are spread from ``begin`` to ``end``."""
    check_setting("end", end, 0 <= begin <= end < np.inf, f"at least begin, {begin}, and 0")
    if trips.gaps is not None and trips.gaps.any():
        first = trips.ids[trips.trip_of_visit[trips.gaps.argmax()]]
        raise InputError(f"trip {quoted(first)} has a gap, which no vehicle can drive", path)
    trips.turns(network)
    trip = np.repeat(np.arange(len(trips)), _whole_numbers(trips, path))
    departures = _departures(trips, trip, begin, end)
    order = np.argsort(departures, kind="stable")
    names = _link_names(network, trips, path)
    routes = [names[trips.path(i)] for i in range(len(trips))]
    ids = _ids(trips, trip, path)[order]
    return Vehicles(ids, trip[order], departures[order], routes, trips.strata)


def closed_to_cars(network: Network, trips: Trips, vehicle_class: str = CAR) -> Bools:
    """Whether each trip takes a link or a turn that cars, or this other class, may not."""
    parts = (
        (network.link_attributes, trips.link_incidence),
        (network.turn_attributes, trips.turn_incidence),
    )
    closed = np.zeros(len(trips), dtype=bool)
    for attributes, incidence in parts:
        if (shut := ~open_to(attributes, vehicle_class)).any():
            closed |= incidence(network) @ shut > 0
    return closed


def _whole_numbers(trips: Trips, path: Path) -> Ints:
    """Rounding the running total keeps the sum, where rounding each would lose thin routes."""
    if trips.total > MAX_VEHICLES:
        cause = f"there are {trips.total:,.0f} vehicles, and the limit is {MAX_VEHICLES:,}"
        raise InputError(cause, path)
    whole = np.diff(np.floor(np.cumsum(trips.weights) + 0.5), prepend=0).astype(np.int64)
    if (whole != trips.weights).any():
        logger.warning("%s: rounded %g trips to %d vehicles", path, trips.total, whole.sum())
    return whole


def _departures(trips: Trips, trip: Ints, begin: float, end: float) -> Floats:
    own = np.full(len(trips), np.nan) if trips.times is None else trips.times[trips.ptr[:-1]]
    times = own[trip]
    if trips.strata is not None:  # one that has only a period leaves at some time within it
        within = np.random.default_rng(1).uniform(size=len(trip))
        periods = trips.strata[trip]
        times = np.where(
            np.isnan(times), periods.begin + within * (periods.end - periods.begin), times
        )
    first = np.nanmin(times, initial=np.inf)
    if np.isfinite(first) and not 0 <= first < SINCE_1970:  # a simulation starts at midnight
        times = times - first // DAY * DAY
    untimed = np.random.default_rng(0).permutation(np.flatnonzero(np.isnan(times)))
    times[untimed] = np.linspace(begin, end, len(untimed), endpoint=False)
    return times


def _ids(trips: Trips, trip: Ints, path: Path) -> Texts:
    copy = (np.arange(len(trip)) - np.searchsorted(trip, trip)).astype(str).astype(object)
    ids = np.where(np.bincount(trip)[trip] > 1, trips.ids[trip] + "." + copy, trips.ids[trip])
    if all(map(PLAIN_ID.fullmatch, trips.ids)) and pd.Index(ids).is_unique:
        return ids
    logger.warning("%s: vehicles are numbered, as trip ids repeat or hold unfit characters", path)
    return np.arange(1, len(trip) + 1).astype(str).astype(object)


def _link_names(network: Network, trips: Trips, path: Path) -> Texts:
    used = np.unique(trips.links)
    if unfit := [name for name in network.link_ids[used] if UNFIT_LINK.search(name)]:
        raise InputError(f"the link id {quoted(unfit[0])} holds a space, so no route can", path)
    other = opposites(network.link_ids)
    second = (other >= 0) & (other < np.arange(network.num_links))
    if second[used].any():
        logger.warning("%s: the reverse of a two-way link ID is written as -ID", path)
    return np.where(second, "-" + network.link_ids, network.link_ids)
