"""Which rows of a table are one trip. Its key may span several columns."""

import logging
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from rlflow.core.arrays import Floats, Ints, Texts
from rlflow.core.periods import DAY
from rlflow.io.ids import without_zero_fraction
from rlflow.io.table import Table
from rlflow.io.table.cells import column_key, keyword, plain_spelling, quoted
from rlflow.io.table.columns import Mapped, Usual, read_columns
from rlflow.io.table.dialect import Required
from rlflow.io.table.numbers import MISSING, is_number, parse_number
from rlflow.io.table.times import SINCE_1970, is_clock, read_times, with_dates

logger = logging.getLogger(__name__)

TRIP = ("trip_no", "trip_nr", "trip_number", "trip_num", "journey_id", "ride_id")
VEHICLE = (
    *("vehicle_id", "taxi_id", "vehicle", "veh_id", "vehicle_no", "vehicle_num", "vehicle_number"),
    *("car_id", "cab_id", "bus_id", "plate"),
)
PERSON = ("person_id", "user_id", "agent_id", "driver_id", "household_id")
DATES = ("date", "day", "service_date")
OVERNIGHT = 3600.0  # seconds between two rows of a trip that passes midnight, at most


def read_keyed(path: Path, required: Required, usual: Usual, mapped: Mapped | None) -> Table:
    """``read_columns``, where ``trip_id`` may be mapped to several columns joined by ``+``."""
    mapped = dict(mapped or {})
    parts = [part.strip() for part in mapped.get("trip_id", "").split("+")]
    if len(parts) == 1:
        return read_columns(path, required, usual, mapped)
    sources = {f"key_{number}": part for number, part in enumerate(parts)}
    # A part of the key, such as date, keeps its other meaning.
    keys = {column_key(part): part for part in parts}
    for name, others in usual.items():
        if shared := [keys[key] for key in map(column_key, (name, *others)) if key in keys]:
            mapped.setdefault(name, shared[0])
    usual = {**usual, **dict.fromkeys(sources, ())}
    table = read_columns(path, required, usual, mapped | sources | {"trip_id": parts[0]})
    for name, part in sources.items():
        if (empty := table.text(name) == "").any():
            raise table.error(int(empty.argmax()), f"{part} is empty")
    ids = _joined([table.text(name) for name in sources])
    return table.without(*sources).assign(trip_id=ids)


def with_whole_keys(
    table: Table, mapped: Mapped | None, owners: Sequence[str] = (*VEHICLE, *PERSON, *DATES)
) -> Table:
    """Put the vehicle, the person or the day before a ``trip_id`` that several of them share.

    A key that the user gave in full, or as ``trip_id`` itself, stays as it is.
    """
    if "trip_id" not in table or not len(table):
        return table
    table = table.assign(trip_id=one_spelling(table, "trip_id"))
    stated = (mapped or {}).get("trip_id", "")
    if "+" in stated or column_key(stated) == "tripid":
        return table
    for name in (name for name in owners if name in table):
        trip = pd.factorize(table.text("trip_id"))[0]
        values = _days(table, name, trip) if name in DATES else _filled(table, name, trip)
        shared = pd.Series(values).groupby(trip).transform("nunique").to_numpy() > 1
        if shared.any():
            what = f"one trip_id holds several values of {name}, so both together are the key"
            table.warn(shared, what)
            ids = _joined([values, table.text("trip_id")])
            table = table.assign(trip_id=ids)
            table = table if name == "date" else table.without(name)
    return table


def has_dates(table: Table) -> bool:
    """Whether the column ``time`` holds dates, or has them beside it."""
    first = next((text for text in table.text("time") if text.lower() not in MISSING), "")
    if is_clock(table, "time"):
        return "date" in table
    return not is_number(first) or (parse_number(first, ".") or 0) > SINCE_1970


def one_spelling(table: Table, column: str) -> Texts:
    """Ids that differ only in the kind of a space, in width or in a stored accent are one."""
    table.ids(column)
    ids = _first_spellings(table, column, plain_spelling)
    note_lookalikes(pd.unique(ids), f"values of {column}", table.path)
    return ids


def note_lookalikes(ids: Texts, kind: str, path: Path) -> None:
    """No list checks these ids, so a second spelling would pass for another vehicle or sensor."""
    first: dict[str, str] = {}
    pairs = []
    for name in ids:
        key = without_zero_fraction(keyword(name))
        if first.setdefault(key, name) != name:
            pairs.append((first[key], name))
    if pairs:
        message = "%s: %d %s are spelt almost as another, such as %r and %r, and stay apart"
        logger.warning(message, path, len(pairs), kind, *pairs[0])


def _first_spellings(table: Table, column: str, shared: Callable[[str], str]) -> Texts:
    codes, texts = pd.factorize(table.text(column))
    first: dict[str, str] = {}
    same = np.array([first.setdefault(shared(text), text) for text in texts], dtype=object)
    table.warn((same != texts)[codes], f"took a {column} for an earlier one that looks the same")
    return same[codes]


def hidden_key(table: Table, trip: Ints, times: Floats, columns: Iterable[str]) -> str | None:
    """A column that tells apart logs which were written one after another under one id."""
    if runs_one_way(trip, times):
        return None
    for name in columns:
        codes, values = pd.factorize(table.text(name))
        groups, distinct = pd.factorize(trip * len(values) + codes)
        if 3 * len(distinct) <= len(table) and runs_one_way(groups, times):
            return name
    return None


def warn_of_hidden_key(table: Table, trip: Ints, times: Floats, used: Sequence[str]) -> None:
    """Name a column that the key may lack."""
    if name := hidden_key(table, trip, times, table.others(used)):
        logger.warning(
            "%s: times repeat or start again within a trip, but not within one value of %s. "
            "If it tells vehicles or days apart, add it to trip_columns.trip_id with +",
            *(table.path, quoted(name)),
        )


def runs_one_way(group: Ints, times: Floats) -> bool:
    """Whether the times of each group only rise, or in all only fall."""
    order = np.argsort(group, kind="stable")
    steps = np.diff(times[order])[np.diff(group[order]) == 0]
    tied = np.count_nonzero(steps == 0) > len(steps) / 4
    return not (tied or ((steps < 0).any() and (steps > 0).any()))


def _filled(table: Table, column: str, trip: Ints) -> Texts:
    """An empty cell stands for the value above it in its trip, or else below."""
    values = _first_spellings(table, column, keyword)
    if (values != "").all():
        return values
    filled = pd.Series(values, dtype=object).where(values != "").groupby(trip).ffill()
    return filled.groupby(trip).bfill().fillna("").to_numpy(object)


def _days(table: Table, column: str, trip: Ints) -> Texts:
    """The day on which each row's trip starts, which it keeps past midnight."""
    days = _filled(table, column, trip)
    if "time" not in table or len(set(days)) == 1:
        return days
    times = read_times(with_dates(table, "time"), "time")
    if has_dates(table):
        order = np.lexsort((times, trip))
        steps = np.diff(times[order])
    else:  # the times start again each day
        order = np.lexsort((pd.factorize(days)[0], trip))
        steps = np.diff(times[order])
        steps = np.where(steps < 0, steps + DAY, np.inf)
    another = (days[order][1:] != days[order][:-1]) & ~(steps <= OVERNIGHT)
    another |= np.isfinite(steps) & (steps > DAY / 2)  # last night's trip, and then tonight's
    starts = np.append(True, another | (np.diff(trip[order]) != 0))
    result = np.empty_like(days)
    result[order] = days[order][starts][np.cumsum(starts) - 1]
    return result


def _joined(columns: list[Texts]) -> Texts:
    """``a/b`` for each row. Equal keys share one string."""
    codes, keys = pd.MultiIndex.from_arrays(columns).factorize()
    return np.array(["/".join(filter(None, key)) for key in keys], dtype=object)[codes]
