"""The length of an interval that a row states, by its end or by a duration."""

import logging
import re

import numpy as np
import pandas as pd

from rlflow.core.arrays import Floats
from rlflow.core.periods import DAY
from rlflow.io.counts import dates
from rlflow.io.counts.clocks import from_numbers, is_numeric
from rlflow.io.counts.layout import Layout
from rlflow.io.counts.options import setting
from rlflow.io.table import Table
from rlflow.io.table.cells import quoted
from rlflow.io.table.times import TIME_UNITS, LocalTimes, is_clock, length_of

logger = logging.getLogger(__name__)

STATED_UNIT = re.compile(r"(?:^|_)(s|sec|secs|seconds|min|mins|minutes|h|hours|days)$")


def stated_duration(
    table: Table,
    column: str | None,
    times: LocalTimes | None,
    unit: float,
    layout: Layout,
    time_zone: str | None,
) -> Floats | None:
    order = layout.options.date_order
    last_day = None
    if "end_date" in table and "date" in table and times is not None:
        last_day = dates.dates_in(table, "end_date", time_zone, order)
    if times is not None and "end" in table and column != "end":
        if (is_numeric(table, "end") and not times.dated) or unit != 1.0:
            ends = from_numbers(table, "end", layout, time_zone, unit=unit)[0]
        elif is_numeric(table, "end"):
            ends = from_numbers(table, "end", layout, time_zone, unit=1.0)[0]
        else:
            ends = dates.moments(table, "end", time_zone, order)
        if ends.dated:
            return _inclusive(times, ends.absolute - times.absolute)
        if last_day is not None:
            return _inclusive(times, last_day.local // DAY * DAY + ends.local - times.local)
        if not is_clock(table, "end") and unit == 1.0 and not times.dated:
            return ends.local - times.local
        if "duration" not in table:
            return _inclusive(times, (ends.local - times.local - 1) % DAY + 1)
    if "duration" in table:
        return _durations(table, times, unit, layout)
    if last_day is not None and times is not None and column is None:
        between = last_day.local - times.local
        following = np.isin(last_day.local[between > 0], times.local).mean() if between.all() else 0
        return between + DAY * (following < 0.5 and (between % DAY == 0).all())
    return None


def _inclusive(times: LocalTimes, duration: Floats) -> Floats:
    """An end of 07:14, 07:14:59 or the begin's own day is the last moment inside."""
    if np.isin(times.absolute + duration, times.absolute)[duration > 0].any():
        return duration
    for tick in (1, 60):
        if ((duration + tick) % 300 == 0).all() and (duration > 0).all():
            return duration + tick
    whole = (times.local % DAY == 0).all() and (duration % DAY == 0).all()
    touches = np.isin(times.absolute + duration + DAY, times.absolute).any()
    return duration + DAY if whole and times.dated and (touches or not duration.all()) else duration


def _durations(table: Table, times: LocalTimes | None, unit: float, layout: Layout) -> Floats:
    if not is_numeric(table, "duration"):
        cells = table.text("duration")
        seconds = np.array([length_of(cell) for cell in cells])
        table.refuse(
            np.isnan(seconds),
            lambda i: f"duration is {quoted(cells[i])}, but must be like 900 or 15min",
        )
        return seconds
    numbers, named = table.amounts("duration"), STATED_UNIT.search(layout.origin("duration"))
    if layout.options.duration_unit:
        return numbers * TIME_UNITS[layout.options.duration_unit]
    if named:
        return numbers * TIME_UNITS.get(named[1][0], 60.0)
    shares = dict.fromkeys(TIME_UNITS, 0.0)
    if times is not None:
        pairs = pd.DataFrame({"n": numbers, "t": times.absolute}).drop_duplicates().sort_values("t")
        steps = pairs.groupby("n")["t"].diff()
        shares = {name: (steps == pairs["n"] * x).mean() for name, x in TIME_UNITS.items()}
    name = max(shares, key=shares.__getitem__)
    if shares[name] > 0:
        if name != "s":
            logger.info(
                "%s: durations are in %s, as the steps between the rows show", table.path, name
            )
    elif is_numeric(table, "begin") and times is not None and not times.dated:
        return numbers * (unit if unit > 0 else 60.0)
    elif ((numbers <= 120) | (numbers == 1440)).all():  # nobody counts for 15 seconds
        name = "h" if ((numbers < 5) | np.isin(numbers, (12, 16, 24, 48, 72))).all() else "min"
        message = "%s: a duration of %g was taken to be in %s. If that is wrong, give %s"
        logger.warning(message, table.path, numbers[0], name, setting("duration_unit", "s"))
    return numbers * TIME_UNITS[name]
