"""Gives each row of counts its interval, on a clock that may change to and from summer time."""

import logging

import numpy as np
import pandas as pd

from rlflow.core import InputError
from rlflow.core.arrays import Bools, Floats, Ints
from rlflow.core.periods import DAY
from rlflow.io.counts.clocks import HOUR
from rlflow.io.counts.distinct import distinct, joint
from rlflow.io.counts.layout import Layout
from rlflow.io.counts.names import TIMES
from rlflow.io.counts.options import setting
from rlflow.io.counts.rows import Rows, same, starts
from rlflow.io.counts.stamps import Stamps, read_stamps
from rlflow.io.table import Table

logger = logging.getLogger(__name__)

COLUMNS = TIMES
LABELS = ("interval", "period", "time_period")
LONG_RUN = 12  # equal steps in a row, which are a coarser interval and not gaps


def with_intervals(
    rows: Rows, table: Table, layout: Layout, time_zone: str | None
) -> tuple[Rows, bool]:
    """The rows with their times, sorted by detector, lane and time, and if the times are dated."""
    codes, cells = distinct(table, *TIMES)
    stamps = _stamps(rows, codes, cells, layout, time_zone)
    if stamps is None:
        return rows.sorted(rows.detector, rows.lane), False
    rows = rows.replace(
        duration=_spread(stamps.duration, codes), mean_of=_spread(stamps.mean_of, codes)
    )
    if (times := stamps.times) is None:
        _refuse_instants(rows)
        return rows.sorted(rows.detector, rows.lane), False
    begin = times.local[codes]
    naive = np.array_equal(times.local, times.absolute) or bool(
        (stamps.duration >= DAY - HOUR).all()
    )
    naive = naive or bool((times.local % DAY == 0).all())
    rows = rows.replace(begin=begin, absolute=begin if naive else times.absolute[codes])
    if naive and times.dated:
        rows = _across_clock_changes(rows, _may_repeat(times.local, time_zone)[codes])
    rows = rows.sorted(rows.detector, rows.lane)
    if np.isnan(stamps.duration).all():
        rows = _from_steps(rows, stamps.at_end)
    if "duration" not in cells and ("end" not in cells or not cells.first_of("begin", "hour")):
        rows = _on_grid(rows, layout, stamps.at_end)
    _refuse_instants(rows)
    if stamps.at_end:
        layout.reading["stamps"] = "each time is the end of its interval"
        logger.info("%s: %s", rows.path, layout.reading["stamps"])
        if not np.isnan(rows.duration[0]):
            return _moved(rows, -rows.duration), times.dated
        rows = _moved(rows, -1.0)  # some moment inside
    return rows, times.dated


def _moved(rows: Rows, seconds: Floats | float) -> Rows:
    begin = rows.begin + seconds
    return rows.replace(
        begin=begin, absolute=begin if rows.absolute is rows.begin else rows.absolute + seconds
    )


def _spread(values: np.ndarray, codes: Ints) -> np.ndarray:
    return same(values[0], len(codes)) if len(pd.unique(values)) == 1 else values[codes]


def _stamps(
    rows: Rows, codes: Ints, cells: Table, layout: Layout, time_zone: str | None
) -> Stamps | None:
    """``None`` where a date is only a remark beside a detector's one count."""
    if not cells.columns and layout.options.interval is None:
        return None
    series = joint(rows.site, rows.kind)
    single = series.max() + 1 == len(rows) and not cells.first_of(
        "end", "duration", "interval", "hour"
    )
    counted = rows.value[:100_000][rows.value[:100_000] > 0]
    try:
        stamps = read_stamps(
            cells, layout, time_zone, float(np.median(counted)) if counted.size else 0
        )
    except InputError as error:
        if not single or layout.options.dates is not None:
            raise
        logger.info(
            "%s: the times are not used, as each detector has one count: %s", rows.path, error.cause
        )
        return None
    staggered = single and joint(rows.detector, codes).max() >= len(np.unique(rows.detector))
    if staggered and not stamps.mean_of.any() and layout.options.repeats == "refuse":
        logger.info(
            "%s: each lane and class has one count, and all are taken to last equally long",
            rows.path,
        )
        return None
    return stamps


def _refuse_instants(rows: Rows) -> None:
    if not np.isnan(rows.duration).all():
        rows.lines.refuse(
            ~(rows.duration >= 1),
            lambda _: "the interval must end a second or more after it begins",
        )


def _may_repeat(local: Floats, time_zone: str | None) -> Bools:
    """Without a zone, any early Sunday of the months in which some country's clocks go back."""
    early = np.flatnonzero(local % DAY <= 4 * HOUR if time_zone is None else local > 0)
    stamps, found = pd.to_datetime(local[early], unit="s"), np.zeros(len(local), dtype=bool)
    if time_zone is None:
        found[early] = (
            (stamps.day_of_week == 6)
            & stamps.month.isin([3, 4, 9, 10, 11])
            & (local[early] % DAY >= HOUR)
        )
    else:
        for moment in (stamps, stamps - pd.Timedelta(seconds=1)):
            found[early] |= moment.tz_localize(time_zone, "NaT", "shift_forward").isna()
    return found


def _across_clock_changes(rows: Rows, doubtful: Bools) -> Rows:
    """An hour that is listed twice on such a night is first summer time, and then winter time."""
    index = np.flatnonzero(doubtful)
    night = rows.select(index)
    keys = pd.DataFrame({"site": night.site, "kind": night.kind, "begin": night.begin})
    again = keys.groupby(list(keys)).cumcount().to_numpy() == 1
    if not again.any():
        return rows
    times = pd.Series(night.begin[again]).groupby(night.begin[again] // DAY).agg(["min", "max"])
    times = times[times["max"] - times["min"] < HOUR]
    second = index[again & np.isin(night.begin // DAY, times.index)]
    absolute = rows.begin + HOUR * np.searchsorted(times["max"].to_numpy(), rows.begin)
    absolute[second] += HOUR
    duration = rows.duration
    if (wrapped := (night.duration <= 0) | (night.duration > DAY - HOUR)).any():
        duration = duration.copy()  # of the interval that ends as the clock goes back
        duration[index[wrapped]] = (night.duration[wrapped] - 1) % HOUR + 1
    if len(second):
        message = (
            "%s: the hour that repeats when summer time ends is counted twice, first in row %d"
        )
        logger.info(message, rows.path, rows.line[second[0]])
    return rows.replace(absolute=absolute, duration=duration)


def _from_steps(rows: Rows, at_end: bool) -> Rows:
    """An interval lasts its lane's shortest step, and at most a day."""
    new = starts(rows.detector, rows.lane)
    moment = np.flatnonzero(new | starts(rows.absolute))
    lane = np.cumsum(new[moment]) - 1
    steps = np.where(
        new[moment], np.nan, np.minimum(np.diff(rows.absolute[moment], prepend=0), DAY)
    )
    if np.isnan(steps).all():
        logger.info(
            "%s: each detector has one count, and all are taken to last equally long", rows.path
        )
        return rows
    logger.info(
        "%s: intervals have no end, and are taken to last their detector's shortest step", rows.path
    )
    steps[steps >= DAY - HOUR] = DAY
    shortest = np.fmin.reduceat(steps, np.flatnonzero(new[moment]))
    length = _without_jitter(rows, steps, lane, np.nan_to_num(shortest, nan=np.nanmin(shortest)))[
        lane
    ]
    run = np.cumsum(starts(steps, lane) | np.isnan(steps) | np.roll(np.isnan(steps), 1)) - 1
    coarse = (np.bincount(run)[run] >= LONG_RUN) & (steps >= 2 * length) & (steps <= HOUR)
    if coarse.any():
        marked = coarse if at_end else np.roll(coarse, -1)
        length[marked] = steps[coarse]
        last = (
            np.roll(new[moment], -1) & coarse if not at_end else new[moment] & np.roll(coarse, -1)
        )
        length[last] = (steps if not at_end else np.roll(steps, -1))[last]
        rows.lines.select(moment).warn(
            marked, "took a stretch of longer steps for longer intervals"
        )
    if length.min() == length.max():
        return rows.replace(duration=same(length[0], len(rows)))
    return rows.replace(duration=np.repeat(length, np.diff(moment, append=len(rows))))


def _without_jitter(rows: Rows, steps: Floats, lane: Ints, shortest: Floats) -> Floats:
    """A logger that is a minute early now and then has not shortened all its intervals."""
    if not (steps % shortest[lane] > 0).any():
        return shortest
    usual = pd.Series(steps).groupby(lane).median().fillna(pd.Series(shortest)).to_numpy()
    usual = np.where(usual >= 55, np.round(usual / 60) * 60, np.round(usual))
    usual = np.maximum(usual, 1)
    near = np.abs(steps / usual[lane] - np.round(steps / usual[lane])) <= 0.15
    known = ~np.isnan(steps)
    regular = np.bincount(lane, near & (steps > usual[lane] / 2)) >= 0.9 * np.bincount(lane, known)
    ragged = np.bincount(lane, steps % shortest[lane] > 0) > np.maximum(
        0.2 * np.bincount(lane, known), 3
    )
    if (ragged & ~regular).any():
        cause = (
            "the times are not evenly spaced, so they do not tell how long an interval lasts. "
            f"Give it, as with {setting('interval', '15min')}"
        )
        raise InputError(cause, rows.path)
    uneven = np.bincount(lane, steps % shortest[lane] > 0) > 0
    return np.where(regular & uneven & (shortest > 0.7 * usual), usual, shortest)


def _on_grid(rows: Rows, layout: Layout, at_end: bool) -> Rows:
    """Moves stamps such as 07:14:59 or 07:15:02 to the bounds of their intervals."""
    length = rows.duration
    if not ((length <= HOUR) & (length >= 60)).all() or not (past := rows.begin % length).any():
        return rows
    if "count" in layout.options.given:  # each row is one vehicle
        return _moved(rows, length * at_end - past)
    late = length - past <= np.where(length >= 600, 180, length / 5)
    if (length - past <= 60).mean() > 0.8 and length.min() > 60 and (past > 0).mean() > 0.9:
        layout.reading["stamps"] = "each time is the last moment of its interval"
        logger.info("%s: %s", rows.path, layout.reading["stamps"])
        return _moved(rows, np.where(past > 0, length * at_end - past, 0))
    if (late | (past <= 0.15 * length)).all():
        return _moved(rows, length * late - past)
    return rows
