"""Times of day as tables of counts write them: 7, 715, 7h15, 7 AM, 7-8, or minutes."""

import logging
import re

import numpy as np

from rlflow.core.arrays import Floats, Texts
from rlflow.core.periods import DAY
from rlflow.io.counts import dates
from rlflow.io.counts.distinct import texts
from rlflow.io.counts.headers import span_of
from rlflow.io.counts.layout import Layout
from rlflow.io.counts.options import setting
from rlflow.io.table import Table
from rlflow.io.table.cells import column_name, quoted
from rlflow.io.table.numbers import is_number
from rlflow.io.table.times import (
    SINCE_1970,
    TIME_UNITS,
    LocalTimes,
    is_clock,
    like_spreadsheet_days,
)

logger = logging.getLogger(__name__)

HOUR = 3600.0
HHMM, HH_MM = -1.0, -100.0  # in the place of a unit, for 715 and 7.15
SPAN = re.compile(r"(\d+:\d\d(?::\d\d)?)\s*(?:-|–|to)\s*(\d+:\d\d(?::\d\d)?)")
LOOSE_SPAN = re.compile(r"\d[\d:h]*\s*([ap]m)?\s*(-|–|to)\s*\d[\d:h]*\s*([ap]m)?", re.I)
SPOKEN = re.compile(r"(\d{1,2})(?:[:h](\d\d)?(:\d\d)?)?\s*(?:([ap])\.?m\.?|uhr|h)?", re.I)
NO_DAY = re.compile(r"(1899-12-3[01]|1900-01-01)[ T]")  # that a spreadsheet gives a bare time
UNIT_IN_NAME = re.compile(r"(?:^|_)(s|sec|seconds|min|minute|minutes|h|hours)(?:_of_day)?$")
FULL_LANES = 10_000  # vehicles an hour, above which a typical count is not believed


def clock_of(cell: str, dated: bool) -> str:
    """7:15 for 7h15, and 7:00 PM for 7 p.m. Other text stays."""
    if len(cell) > 12:
        return "24:00" if cell == "1 day, 0:00:00" else NO_DAY.sub("", cell) if dated else cell
    if cell.isdigit() or (match := SPOKEN.fullmatch(cell)) is None:
        return cell
    half = f" {match[4].upper()}M" if match[4] else ""
    return f"{match[1]}:{match[2] or '00'}{match[3] or ''}{half}"


def is_numeric(table: Table, column: str) -> bool:
    return column in table and is_number(next(filter(None, table.text(column)), "empty"))


def spans_in(table: Table, column: str) -> tuple[Texts, Texts] | None:
    """The begins and ends, if each cell is like 07:00-07:15, 7-8 or 11:00-12:00PM."""
    pairs = []
    for cell in table.text(column):
        if match := SPAN.fullmatch(cell):
            pairs.append(match.groups())
        elif LOOSE_SPAN.fullmatch(cell) and (span := span_of(column_name(cell))):
            pairs.append(tuple("{:.0f}:{:02.0f}".format(*divmod(t // 60, 60)) for t in span))
        else:
            return None
    return texts(pair[0] for pair in pairs), texts(pair[1] for pair in pairs)


def from_hours(table: Table, stamp: str | None) -> tuple[Floats, bool, bool]:
    """The seconds in ``hour`` and ``minute``, if they are whole hours, and if they are ends."""
    if is_clock(table, "hour") or not is_numeric(table, "hour"):
        seconds = dates.moments(table, "hour", None, "mdy").local
    else:
        hours = table.amounts("hour")
        seconds = (
            _hhmm(hours) if hours.max() >= 100 else np.where(hours % 1 == 0, HOUR * hours, np.nan)
        )
    ends = bool(np.nanmax(seconds, initial=0) == DAY > np.nanmin(seconds, initial=DAY) > 0)
    ends = stamp == "end" if stamp else ends
    table.refuse(
        ~(seconds < DAY + ends) & ~(seconds > SINCE_1970),
        lambda i: (
            f"hour is {quoted(table.text('hour')[i])}, but must be its start, from 0 to 23. "
            f"For its end, from 1 to 24, give {setting('stamp', 'end')}"
        ),
    )
    if "minute" in table:
        minutes = table.amounts("minute")
        table.refuse(~(minutes < 60), lambda i: f"minute is {quoted(table.text('minute')[i])}")
        seconds = seconds + 60 * minutes
    return seconds, bool((seconds % HOUR == 0).all()), ends


def from_numbers(
    table: Table,
    column: str,
    layout: Layout,
    time_zone: str | None,
    typical: float = 0.0,
    unit: float | None = None,
) -> tuple[LocalTimes, float]:
    """Times that are bare numbers, and the seconds in one of them."""
    numbers, stated = table.numbers(column), layout.options.time_unit
    table.refuse(np.isnan(numbers), lambda _: f"the interval's {column} is empty")
    named = UNIT_IN_NAME.search(layout.origin(column))
    if like_spreadsheet_days(numbers):
        brief = all(is_numeric(table, name) for name in ("begin", "end")) and bool(
            (table.numbers("end") - table.numbers("begin") < 1).all()
        )
        if stated == "d" or (brief and not stated):
            return dates.dates_in(table, column, time_zone, None), 1.0
        table.refuse(
            (np.abs(numbers - numbers.round(3)) > 1e-6) & (np.ptp(numbers) < 900),
            lambda i: (
                f"{column} is {numbers[i]}, like a spreadsheet's count of days. If it is, "
                f"give {setting('time_unit', 'd')}"
            ),
        )
    if unit is None and (stated or named):
        name = stated or (named[1][0] if named else "s")
        unit = HHMM if name == "hhmm" else TIME_UNITS.get(name, 60.0)
    if unit in (None, 1.0):
        times = dates.moments(table, column, time_zone, None)
        if times.dated or unit == 1.0:
            return times, 1.0
    first = 0.0
    if unit is None:
        unit, first = _guess_unit(table, column, numbers, typical)
        first *= column != "end" and layout.options.stamp != "end"
    seconds = (
        _hhmm(np.round(-unit * numbers, 6))
        if unit < 0
        else np.round((numbers - first) * unit, 3 if unit < HOUR else 0)
    )
    table.refuse(
        ~(np.abs(seconds) < 5e9), lambda i: f"{column} is {table.text(column)[i]}, which is no time"
    )
    return LocalTimes(seconds, seconds, False), unit


def _hhmm(numbers: Floats) -> Floats:
    valid = (numbers % 100 < 60) & (numbers >= 0) & (numbers <= 2400)
    return np.where(valid, HOUR * (numbers // 100) + 60 * (numbers % 100), np.nan)


def _guess_unit(table: Table, column: str, numbers: Floats, typical: float) -> tuple[float, float]:
    """Seconds, unless the steps are too short for counts. Also the number that means midnight."""
    values = np.unique(numbers)
    steps = np.diff(values)
    bounded = column == "begin" and is_numeric(table, "end")
    if bounded:
        steps = np.concatenate([steps, table.numbers("end") - numbers])
    if not (steps := steps[steps > 0]).size or values[0] < 0:
        return 1.0, 0.0
    step, last = steps.min(), values[-1]
    crowded = typical * HOUR / step > FULL_LANES
    padded = any(re.fullmatch(r"0\d{3}", cell) for cell in table.text(column))
    clock = np.diff(_hhmm(values))
    skips = clock.size and clock.min() <= HOUR and (np.diff(values) * 60 > clock).any()
    regular = clock.size and np.mean(clock == clock.min()) > np.mean(np.diff(values) == step)
    unit, first, name = 1.0, 0.0, ""
    if not np.isnan(_hhmm(values)).any() and (padded or (skips and (regular or step == 100))):
        unit, name = HHMM, "hours and minutes"
    elif (
        step == 1
        and len(values) in (48, 96, 288)
        and last - values[0] + 1 == len(values)
        and values[0] < 2
    ):
        unit, first, name = DAY / len(values), values[0], "the numbers of a day's intervals"
    elif last <= 1 and step < 0.05:
        unit, name = DAY, "shares of a day"
    elif (
        last <= 24
        and (values % 0.25).any()
        and np.isin((values % 1 * 100).round(4), range(0, 60, 5)).all()
    ):
        unit, name = HH_MM, "hours and minutes"
    elif step <= 1 and last <= 24:
        unit, first, name = (
            HOUR,
            float(last == 24 and values[0] > 0 and not bounded) * step,
            "hours",
        )
    elif step <= 60 and (
        crowded or (last <= 1440 and step < 60 and not bounded and "duration" not in table)
    ):
        unit, name = 60.0, "minutes"
    if name:
        message = "%s: times such as %s were read as %s. If they are seconds, give %s"
        logger.warning(message, table.path, table.text(column)[-1], name, setting("time_unit", "s"))
    elif step <= 60 and last <= 1440:
        message = "%s: times such as %s were read as seconds. If they are minutes, give %s"
        logger.warning(message, table.path, table.text(column)[-1], setting("time_unit", "min"))
    return unit, first
