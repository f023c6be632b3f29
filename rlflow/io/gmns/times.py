"""GMNS's time-of-day tables, which change links and movements for some hours of some days."""

import logging
import re
from pathlib import Path

import numpy as np
import pandas as pd

from rlflow.core.arrays import Floats, Ints
from rlflow.core.periods import DAY, FIRST_MONDAY, WEEK, Period
from rlflow.core.uses import ALLOWED_USES, OPEN_TO_CARS
from rlflow.io.ids import refuse_repeats, require_ids, without_zero_fraction
from rlflow.io.roads.directions import TRUE
from rlflow.io.table import Table, read_table
from rlflow.io.table.cells import quoted

logger = logging.getLogger(__name__)

# The days are Sunday to Saturday, and then holidays.
TIME_DAY = re.compile(r"([01]{7})[01]?_(\d\d?):?([0-5]\d)_(\d\d?):?([0-5]\d)")
CHANGED = ("capacity", "lanes", "free_speed", "toll", "penalty")


def rows_in_force(path: Path, key: str, time_sets: Path | None, period: Period) -> Table:
    """The rows that hold throughout the period. Those that hold in a part of it get a warning."""
    table = read_table(path, [key, ("time_day", "timeday_id")])
    codes, texts = pd.factorize(_time_days(table, time_sets))
    matches = [TIME_DAY.fullmatch(text) for text in texts]
    table.refuse(
        np.array([match is None for match in matches], dtype=bool)[codes],
        lambda i: f"the time is {quoted(texts[codes[i]])}, but must be like 01111100_0700_0900",
    )
    share = np.array([_share(match, period) for match in matches if match], dtype=float)[codes]
    whole = share > 1 - 1e-9
    table.warn(
        (share > 0) & ~whole,
        f"rows that hold in only a part of the period, {period}, were not applied. "
        "A period within their hours and days applies them",
    )
    logger.info("%s: %d of %d rows hold in the period %s", path, whole.sum(), len(table), period)
    return table.select(whole)


def changed(attributes: pd.DataFrame, table: Table, rows: Ints, places: Ints) -> pd.DataFrame:
    """The attributes, with the filled cells of each of these rows put at its place."""
    attributes = attributes.reset_index(drop=True)
    for name in filter(table.__contains__, (*CHANGED, ALLOWED_USES)):
        is_text = name == ALLOWED_USES
        new = (table.text(name) if is_text else _amounts(table, name))[rows]
        given = new != "" if is_text else ~np.isnan(new)
        if given.any():
            old = attributes.get(name, pd.Series("" if is_text else np.nan, attributes.index))
            values = old.to_numpy(object, copy=True)
            values[places[given]] = new[given]
            attributes[name] = pd.Series(values).infer_objects()
    shut = np.zeros(len(table), dtype=bool)
    for name in filter(table.__contains__, ("lanes", "capacity")):
        shut |= table.numbers(name) == 0
    if shut[rows].any():
        closed = np.isin(np.arange(len(attributes)), places[shut[rows]])
        attributes[OPEN_TO_CARS] = np.where(closed, 0.0, attributes.get(OPEN_TO_CARS, 1.0))
        if ALLOWED_USES in attributes:  # no lane is left for trucks and buses either
            attributes.loc[closed, ALLOWED_USES] = "walk,bike"
    return attributes


def _amounts(table: Table, name: str) -> Floats:
    return table.numbers(name) if name == "toll" else table.amounts(name)


def _time_days(table: Table, time_sets: Path | None) -> np.ndarray:
    texts = table.optional("time_day").copy()
    named = (texts == "") & (table.optional("timeday_id") != "")
    if not named.any():
        return texts
    if time_sets is None:
        raise table.error(int(named.argmax()), "timeday_id needs a time_set_definitions.csv")
    sets = read_table(time_sets, ["timeday_id", "start_time", "end_time"])
    refuse_repeats(sets, sets.ids("timeday_id"), "timeday_id")
    spelt = np.full(len(sets), "", dtype=object)
    for day in (WEEK[-1], *WEEK[:-1]):
        words = [without_zero_fraction(text.lower()) for text in sets.text(day)]
        spelt += np.where(pd.Index(words).isin(TRUE), "1", "0").astype(object)
    for name in ("start_time", "end_time"):
        times = ["_" + ":".join(text.split(":")[:2]) for text in sets.text(name)]
        spelt += np.array(times, dtype=object)
    known = sets.text("timeday_id")
    texts[named] = spelt[require_ids(table.select(named), "timeday_id", known, "a time set")]
    return texts


def _share(time: re.Match[str], period: Period) -> float:
    """How much of a week's period lies within these days and hours."""
    start, end = (3600 * int(time[part]) + 60 * int(time[part + 1]) for part in (2, 4))
    end += 60 * (end == DAY - 60)  # 2359 is the end of the day
    days = np.flatnonzero([flag == "1" for flag in time[1]])
    begins = FIRST_MONDAY + DAY * (days + 6.0) + start
    inside = period.seconds_within(begins, begins + ((end - start) % DAY or DAY)).sum()
    week: Floats = period.seconds_within(np.zeros(1), np.full(1, 7.0 * DAY))
    return float(inside / week[0])
