"""Brings counts by interval to one common period."""

import logging
import re

import numpy as np
import pandas as pd

from rlflow.core.arrays import Bools, Floats, Ints, Texts, sum_by
from rlflow.core.periods import DAY, Period
from rlflow.io.table import Table
from rlflow.io.table.cells import quoted
from rlflow.io.table.selection import keep_rows, select_rows, times_for
from rlflow.io.table.times import is_clock, local_times

logger = logging.getLogger(__name__)

LABELS = ("interval", "period", "time_period")
COLUMNS = ("date", "begin", "end", "duration", "hour", *LABELS)
SPAN = re.compile(r"(\d+:\d\d(?::\d\d)?)\s*(?:-|–|to)\s*(\d+:\d\d(?::\d\d)?)")
HOUR = 3600


def weigh_intervals(table: Table, detector: Ints, period: Period) -> tuple[Ints, Floats]:
    """The records in the period, and the weights under which each detector's counts add up to
    its total in the length of time that most detectors cover."""
    table = _with_bounds(table)
    everything, ones = np.arange(len(table)), np.ones(len(table))
    remarks = table.first_of("end", "duration") is None and pd.Index(detector).is_unique
    if remarks and not period.selects and table.first_of("date", "begin"):
        message = "%s: each detector has one count, and all are taken to last equally long"
        logger.info(message, table.path)
        return everything, ones
    if "begin" not in table:
        select_rows(table, period, time=None)  # to say that the period cannot be applied
        durations = table.amounts("duration") if "duration" in table else None
        return everything, ones if durations is None else _scales(
            table, detector, durations, period
        )
    times = times_for(period, table, "begin")
    table.refuse(np.isnan(times.local), lambda _: "the interval's begin is empty")
    durations = _durations(table, times.absolute, detector)
    if durations is None:
        chosen = period.holds(times.local)
        keep_rows(table, chosen, f"the period {period}")
        return everything[chosen], ones[chosen]
    _refuse_overlaps(table, times.absolute, durations, detector)
    inside = period.seconds_within(times.local, times.local + durations)
    shares = (inside / durations).round(9)
    used = _mostly_inside(table, shares, period)
    table, detector = table.select(used), detector[used]
    scales = _scales(table, detector, inside[used], period)
    if (scales == 1).all():
        _note_other_hours(table, times.local[used], detector)
    return everything[used], shares[used] * scales


def _with_bounds(table: Table) -> Table:
    """The table with the columns begin and end, from whichever columns state them."""
    for label in filter(table.__contains__, (*LABELS, "begin")):
        spans = [SPAN.fullmatch(text) for text in table.text(label)]
        if all(spans) and (label == "begin" or "begin" not in table):
            begin, end = np.array([span.groups() for span in spans if span], dtype=object).T
            table = table.assign(begin=begin, end=end)
        elif table.first_of("begin", "hour") is None:
            _refuse_named_periods(table, label)
    if "begin" not in table and "hour" in table:
        table = _from_hours(table)
    if "date" not in table:
        return table
    days = np.array([text.removesuffix(" 00:00:00") for text in table.text("date")], dtype=object)
    if "begin" not in table:
        return table.assign(begin=days)
    if not is_clock(table, "begin"):
        return table
    seconds = local_times(table, "begin").absolute
    if "end" in table and is_clock(table, "end"):  # as a duration, since it may be the next day
        table = table.assign(duration=_cells(_until_end(table, seconds)))
    clocks = pd.to_datetime(seconds, unit="s").strftime(" %H:%M:%S").fillna("")
    return table.assign(begin=days + clocks.to_numpy(object))


def _cells(numbers: Floats) -> Texts:
    return np.array([f"{number:.0f}" for number in numbers], dtype=object)


def _refuse_named_periods(table: Table, label: str) -> None:
    names = table.text(label)
    table.refuse(
        names != names[0],
        lambda i: (
            f"{label} is {quoted(names[i])} here and {quoted(names[0])} above. "
            "Give the intervals' times in the columns begin and end"
        ),
    )


def _from_hours(table: Table) -> Table:
    if is_clock(table, "hour"):
        return table.assign(begin=table.text("hour"), duration=_cells(np.full(len(table), HOUR)))
    hours = table.amounts("hour")
    table.refuse(
        ~np.isin(hours, range(24)),
        lambda i: f"hour is {quoted(table.text('hour')[i])}, but must be its start, from 0 to 23",
    )
    begin = np.array([f"{hour:02.0f}:00" for hour in hours], dtype=object)
    return table.assign(begin=begin, duration=_cells(np.full(len(table), HOUR)))


def _until_end(table: Table, begin: Floats) -> Floats:
    durations = local_times(table, "end").absolute - begin
    return (
        np.where(durations <= 0, durations + DAY, durations)
        if is_clock(table, "end")
        else durations
    )


def _durations(table: Table, begin: Floats, detector: Ints) -> Floats | None:
    """In seconds. ``None`` if nothing tells them."""
    if "end" in table and not ("duration" in table and is_clock(table, "end")):
        return _until_end(table, begin)
    if "duration" in table:
        return table.amounts("duration")
    order = np.lexsort((begin, detector))
    steps = pd.Series(begin[order]).groupby(detector[order]).diff()
    steps = steps.where(steps > 0).clip(upper=DAY)
    if steps.isna().all():
        return None
    message = "%s: intervals have no end, and are taken to last their detector's shortest step"
    logger.info(message, table.path)
    shortest = steps.groupby(detector[order]).transform("min").fillna(steps.min())
    return shortest.to_numpy()[np.argsort(order)]


def _refuse_overlaps(table: Table, begin: Floats, durations: Floats, detector: Ints) -> None:
    _refuse_instants(table, durations)
    order = np.lexsort((begin, detector))
    earlier, later = order[:-1], order[1:]
    early = begin[later] < begin[earlier] + durations[earlier] - 1e-3
    table.select(later).refuse(
        early & (detector[earlier] == detector[later]),
        lambda i: f"the interval overlaps that of row {table.rows[earlier[i]]}, on one detector",
    )


def _refuse_instants(table: Table, durations: Floats) -> None:
    table.refuse(
        ~(durations >= 1), lambda _: "the interval must end a second or more after it begins"
    )


def _mostly_inside(table: Table, shares: Floats, period: Period) -> Bools:
    """A day's total says little about its peak hour, so it is not divided up."""
    used = shares >= 0.5
    if period.selects:
        table.warn((shares > 0) & ~used, "left out intervals that lie mostly outside the period")
        table.warn(used & (shares < 1), "took a share of intervals that reach outside the period")
        keep_rows(table, used, f"the period {period}, with at least half of its interval")
    return used


def _scales(table: Table, detector: Ints, durations: Floats, period: Period) -> Floats:
    _refuse_instants(table, durations)
    covered = sum_by(detector, durations, detector.max() + 1).round(3)
    spans, detectors = np.unique(covered[covered > 0], return_counts=True)
    usual = spans[detectors == detectors.max()]
    common = usual[-1] if period.selects else usual[0]  # within a period, less means a gap
    hours = f"{common / HOUR:.4g} h"
    logger.info("%s: counts are vehicles in %s", table.path, hours)
    first = ~pd.Index(detector).duplicated()
    table.warn(
        first & (covered[detector] != common),
        f"detectors that cover another length of time were scaled to {hours}. "
        "A period selects the same hours for all",
    )
    return common / covered[detector]


def _note_other_hours(table: Table, local: Floats, detector: Ints) -> None:
    starts = pd.Series(local).groupby(detector).transform("min").to_numpy() % DAY
    first = ~pd.Index(detector).duplicated()
    usual = pd.Series(starts[first]).mode()[0]
    table.warn(first & (starts != usual), "detectors begin at another time of day than the rest")
