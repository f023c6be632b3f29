"""The roads before and after a change: their times, tolls and capacities, in one index."""

import logging
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from rlflow.core import Network
from rlflow.core.arrays import Bools, Floats, Ints
from rlflow.core.link_quantities import (
    KM_PER_HOUR,
    METRES,
    SECONDS,
    TIMES,
    link_lengths,
    positive_column,
    size_of,
)
from rlflow.core.uses import open_to
from rlflow.features.roads import connectors, streets
from rlflow.solvers.assignment.bpr import BPR_DEFAULTS, Bpr

LANE_CAPACITY = 900.0  # vehicles an hour, twice that from FAST on
FAST = 80.0  # km/h
JUNCTION_SECONDS = 5.0
RESISTANCE, HEADROOM = 0.25, 0.25
DAILY_LOAD, HOURS_OF_A_DAY = 2.5, 12.0  # the typical vehicle meets a twelfth of a day's flow

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Supply:
    """One state of the roads. Links that are yet to be built count as closed."""

    bpr: Bpr
    toll: Floats  # (num_links,) in the unit of time
    junction: Floats  # (num_links,) the time lost at the link's end
    closed: Bools  # (num_links,)
    uncapped: Bools  # (num_links,) the roads whose capacity is unknown
    seconds: float | None  # in the unit of time, if that is known

    def delays(self, flows: Floats) -> Floats:
        return self.bpr.times(flows) - self.bpr.free

    def differences(self, other: "Supply") -> Bools:
        """The links that drivers would find changed."""
        ours, theirs = (np.stack([*one.bpr, one.toll, one.closed]) for one in (self, other))
        return (ours != theirs).any(axis=0)


def numeric(network: Network, name: str, default: float = np.nan) -> Floats:
    """A link column, with the default wherever it has no number."""
    column = network.link_attributes.get(name)
    if column is None or column.dtype != np.float64:
        return np.full(network.num_links, default)
    return np.where(np.isfinite(column), column, default)


def free_times(network: Network) -> tuple[Floats, float | None]:
    """A column of times, else length over speed, else length; and the seconds in its unit."""
    lengths, speeds = link_lengths(network), positive_column(network, "free_speed")
    times, seconds = lengths, None
    if speeds is not None:
        times = lengths / np.nan_to_num(speeds, nan=np.nanmedian(speeds))
        metres = size_of(network.units.get("length"), METRES)
        pace = size_of(network.units.get("free_speed"), KM_PER_HOUR)
        seconds = 3.6 * metres / pace if metres and pace else None
    name = next((name for name in TIMES if positive_column(network, name) is not None), None)
    if name is None:
        return times, seconds
    given = numeric(network, name)
    known = given >= 0
    ratio = given[known].sum() / (times[known].sum() or 1)
    return np.where(known, given, ratio * times), size_of(network.units.get(name), SECONDS)


def fast_roads(network: Network) -> Bools:
    """Those on which trips hardly start or end, and junctions cost no time."""
    unit = size_of(network.units.get("free_speed"), KM_PER_HOUR) or 1.0
    return unit * numeric(network, "free_speed", 0.0) >= FAST


def capacities(network: Network, from_lanes: bool) -> Floats:
    """NaN where a link has none. A connector is no road, so its lanes mean nothing."""
    given = numeric(network, "capacity")
    if from_lanes:
        guess = LANE_CAPACITY * (1 + fast_roads(network)) * numeric(network, "lanes")
        given = np.where((given > 0) | connectors(network), given, guess)
    return np.where(given > 0, given, np.nan)


def capacity_hours(capacity: Floats, flows: Floats) -> float:
    """1, unless the typical vehicle is so far above capacity that the flows must be a day's."""
    known = np.isfinite(capacity) & (flows > 0)
    if not known.any():
        return 1.0
    load = np.quantile((flows / capacity)[known], 0.5, weights=flows[known], method="inverted_cdf")
    return HOURS_OF_A_DAY if load > DAILY_LOAD else 1.0


def supply(
    network: Network, closed: Bools, capacity: Floats, value_of_time: float, priced: Floats
) -> Supply:
    """Tolls count by the value of an hour, but for the ``priced`` part, which ``fixed_cost`` holds.

    For tolls and turn penalties, a time of unknown unit is taken as minutes.
    """
    free, seconds = free_times(network)
    b, power = (numeric(network, name, BPR_DEFAULTS[name]) for name in ("b", "power"))
    slowed = np.isfinite(capacity) & (b > 0)
    bpr = Bpr(free, slowed * free * b, np.where(slowed, capacity, 1.0), np.where(slowed, power, 0))
    toll = (numeric(network, "toll", 0.0) - priced) / value_of_time * 3600 / (seconds or 60)
    toll = np.maximum(toll + numeric(network, "fixed_cost", 0.0), 0)
    closed = closed | ~open_to(network.link_attributes)
    return Supply(
        bpr,
        toll,
        _junction_times(network, seconds),
        closed,
        np.isnan(capacity) & ~connectors(network),
        seconds,
    )


def resisting(roads: Supply, flows: Floats, free_to_fill: Bools) -> Supply:
    """With a mild delay on the links that have no capacity, by their flow over ``flows``.

    A road that carries little today cannot take much more, which keeps detours off back streets.
    """
    bpr, used = roads.bpr, flows[~free_to_fill]
    usual = float(used @ used / (used.sum() or 1))  # on the road of the typical vehicle
    size = np.where(free_to_fill, 2 * usual, flows) + HEADROOM * usual
    mild = Bpr(bpr.free, RESISTANCE * (bpr.free + roads.junction), size, np.full(len(size), 2.0))
    return replace(roads, bpr=Bpr(*np.where(roads.uncapped, mild, bpr)))


def turn_times(network: Network, seconds: float | None) -> Floats:
    """Each turn's penalty: infinite where cars may not make it."""
    table, penalties = network.turn_attributes, np.zeros(network.num_turns)
    if "penalty" in table and table["penalty"].dtype == np.float64:
        penalties = table["penalty"].fillna(0).clip(lower=0).to_numpy() / (seconds or 60)
    return np.where(open_to(table), penalties, np.inf)


def arms(network: Network, counted: Bools | None = None) -> Ints:
    """How many streets meet at each node, of all or of the ``counted`` links."""
    nodes, one = network.nodes, np.unique(streets(network), return_index=True)[1]
    assert nodes is not None
    one = one if counted is None else one[counted[one]]
    return np.bincount(np.r_[nodes.tail[one], nodes.head[one]], minlength=len(nodes))


def _junction_times(network: Network, seconds: float | None) -> Floats:
    """Length over the speed limit leaves out the wait where three or more streets meet."""
    assert network.nodes is not None
    waits = (arms(network, ~connectors(network))[network.nodes.head] > 2) & ~fast_roads(network)
    return np.where(waits, JUNCTION_SECONDS / seconds if seconds else 0.0, 0.0)


def unchanged(before: Network, after: Network) -> Network:
    """``after``, with the attributes that its old links had before."""
    old, new = before.link_attributes, after.link_attributes.iloc[before.num_links :]
    old = old.reindex(columns=new.columns) if len(new.columns) else old
    return replace(after, link_attributes=pd.concat([old, new]) if len(new) else old)
