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
from rlflow.io.counts.durations import stated_duration
from rlflow.io.counts.layout import Layout
from rlflow.io.counts.names import DAILY_MEAN
from rlflow.io.counts.options import setting
from rlflow.io.table import Table
from rlflow.io.table.cells import quoted
from rlflow.io.table.times import LocalTimes, is_clock, length_of

logger = logging.getLogger(__name__)

USUAL_LENGTHS = ("5", "10", "15", "30", "60", "300", "900", "3600")  # minutes or seconds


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
            times, (duration, mean_of) = days, _whole_days(days, mean_of, layout)
            at_end = at_end and bool(np.isnan(duration[0]))
        else:
            local = days.local // DAY * DAY + times.local
            local = _midnight_last(local) if at_end else local
            times = LocalTimes(local, local, days.dated)
    stated = stated_duration(table, column, times, unit, layout, time_zone)
    if stated is not None:
        duration = stated
    elif options.interval is not None:
        duration = np.full(size, length_of(str(options.interval)))
    return Stamps(times, duration, mean_of, at_end)


def _whole_days(days: LocalTimes, spanned: Ints, layout: Layout) -> tuple[Floats, Ints]:
    """The duration and ``mean_of``. A year's value is a daily mean, and a month's a total."""
    if (days.local % DAY).any():
        return np.full(len(spanned), np.nan), spanned
    months = days.local.astype("datetime64[s]").astype("datetime64[M]")
    first, following = ((months + step).astype("datetime64[s]").astype(np.int64) for step in (0, 1))
    if (
        days.dated
        and not spanned.any()
        and (first == days.local).all()
        and np.isin(following, first).any()
    ):
        spanned = (following - first) // int(DAY)
    monthly = 0 < spanned.max() <= 31
    if monthly and not layout.options.unit and not DAILY_MEAN.search(layout.origin("count")):
        message = "%s: each value was taken as its month's total. If it is a daily mean, give %s"
        logger.warning(message, layout.table.path, setting("unit", "per_day"))
    is_total = monthly or layout.options.unit == "vehicles"  # the unit may yet make it a mean
    return DAY * np.maximum(spanned, 1), spanned * (not is_total)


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
