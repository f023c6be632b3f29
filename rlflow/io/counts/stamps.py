"""The time that each row of counts states, from whichever columns state it."""

import logging
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rlflow.core.arrays import Floats, Ints
from rlflow.core.periods import DAY
from rlflow.io.counts import dates
from rlflow.io.counts.clocks import HOUR, clock_of, from_hours, from_numbers, is_numeric, spans_in
from rlflow.io.counts.distinct import texts, without
from rlflow.io.counts.layout import Layout
from rlflow.io.counts.options import setting
from rlflow.io.table import Table
from rlflow.io.table.cells import quoted
from rlflow.io.table.times import TIME_UNITS, LocalTimes, is_clock, length_of

logger = logging.getLogger(__name__)

USUAL_LENGTHS = ("5", "10", "15", "30", "60", "300", "900", "3600")  # minutes or seconds
STATED_UNIT = re.compile(r"(?:^|_)(s|sec|secs|seconds|min|mins|minutes|h|hours|days)$")


@dataclass(frozen=True, eq=False)
class Stamps:
    """The times of a table's distinct combinations of time columns."""

    times: LocalTimes | None  # None if the table has none
    duration: Floats  # NaN where no column tells it
    mean_of: Ints
    at_end: bool = False  # whether the times end their intervals


def read_stamps(table: Table, layout: Layout, time_zone: str | None, typical: float) -> Stamps:
    """``typical`` is a usual count, which shows whether a very short interval is believable."""
    options, order = layout.options, layout.options.date_order
    table = _with_bounds(
        without(table, *(x for x in table.columns if not any(table.text(x)))), layout
    )
    size, column = len(table), table.first_of("begin", "end", "hour")
    if "hour" in table and column == "end":
        column = "hour"
    at_end = column == "end" or (options.stamp == "end" and "end" not in table)
    duration, mean_of, unit = np.full(size, np.nan), np.zeros(size, dtype=np.int64), 1.0
    times = None
    if column == "hour":
        ending = options.stamp or ("end" if "end" in layout.origin("hour") else None)
        seconds, whole, at_end = from_hours(table, ending)
        times, duration = (
            LocalTimes(seconds, seconds, False),
            np.full(size, HOUR if whole else np.nan),
        )
    elif column and is_numeric(table, column):
        times, unit = from_numbers(table, column, layout, time_zone, typical)
    elif column:
        times = dates.moments(table, column, time_zone, order)
    if times is not None and column == "begin" and "end" not in table and not options.stamp:
        at_end = (
            not times.dated
            and is_clock(table, column)
            and times.local.max() == DAY
            and times.local.min() > 0
            and size > 1
        )
    if (times is None or not times.dated) and (found := dates.read_days(table, time_zone, order)):
        days, mean_of = found
        if times is None:
            times, duration = days, _whole_days(days, mean_of)
            if mean_of.any() and options.unit == "vehicles":
                mean_of = np.zeros_like(mean_of)
            at_end = at_end and bool(np.isnan(duration[0]))
        else:
            local = days.local // DAY * DAY + times.local
            local = _midnight_last(local) if at_end else local
            times = LocalTimes(local, local, days.dated)
    stated = _stated_duration(table, column, times, unit, layout, time_zone)
    if stated is not None:
        duration = stated
    elif options.interval is not None:
        duration = np.full(size, length_of(str(options.interval)))
    return Stamps(times, duration, mean_of, at_end)


def _whole_days(days: LocalTimes, mean_of: Ints) -> Floats:
    dates_alone = (days.local % DAY == 0).all()
    return DAY * np.maximum(mean_of, 1) if dates_alone else np.full(len(mean_of), np.nan)


def _midnight_last(local: Floats) -> Floats:
    """Some files end a day with 00:00 under that day's own date."""
    midnight = np.flatnonzero(local % DAY == 0)
    latest = pd.Series(local).groupby(local // DAY).transform("max").to_numpy()[midnight]
    follows = (midnight > 0) & (local[midnight - 1] == latest) & (latest % DAY >= 20 * HOUR)
    return local + DAY * (local % DAY == 0) if follows.all() else local


def _with_bounds(table: Table, layout: Layout) -> Table:
    """The table with a label such as 07:00-07:15 as a begin and an end."""
    for name in filter(table.__contains__, ("begin", "end", "hour", "interval")):
        dated = table.first_of("date", "year") is not None
        table = table.assign(**{name: texts(clock_of(x, dated) for x in table.text(name))})
    for name in filter(table.__contains__, ("begin", "hour", "interval")):
        only_dates = "begin" in table and not is_clock(table, "begin") and _at_midnight(table)
        if (name == "begin" or "begin" not in table or only_dates) and (
            spans := spans_in(table, name)
        ):
            table = (
                table.assign(date=table.text("begin")) if only_dates and name != "begin" else table
            )
            return without(table, "hour", "interval").assign(begin=spans[0], end=spans[1])
    if "begin" in table and "hour" in table and _at_midnight(table):
        table = without(table, "begin").assign(date=table.text("begin"))
    if "interval" not in table:
        return table
    labels, timed = table.text("interval"), table.first_of("begin", "end", "hour")
    alike = (labels == labels[0]).all()
    is_length = length_of(labels[0]) > 0 or (timed and labels[0] in USUAL_LENGTHS)
    if alike and is_length and "duration" not in table and not is_clock(table, "interval"):
        return table.assign(duration=labels)
    if timed:
        return table
    if not alike and all(re.match(r"\d", label) for label in labels):
        return table.assign(begin=labels)
    if is_clock(table, "interval"):
        return table.assign(begin=labels)
    name = layout.origin("interval")
    table.refuse(
        labels != labels[0],
        lambda i: (
            f"{name} is {quoted(labels[i])} here and {quoted(labels[0])} above. Give the "
            "intervals' "
            "times in the columns begin and end, or choose one with "
            f"{setting(f'where.{name}', labels[0])}"
        ),
    )
    return table


def _at_midnight(table: Table) -> bool:
    return all(
        re.fullmatch(r"\d+[-/.]\d+[-/.]\d+([ T]0?0:00(:00)?)?", x) for x in table.text("begin")
    )


def _stated_duration(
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
