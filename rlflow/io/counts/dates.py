"""The day that a row of counts belongs to, from a date or from its parts."""

import calendar
import re

import numpy as np

from rlflow.core import InputError
from rlflow.core.arrays import Floats, Ints
from rlflow.core.periods import DAY
from rlflow.io.counts.distinct import texts
from rlflow.io.counts.options import setting
from rlflow.io.ids import without_zero_fraction
from rlflow.io.table import Table
from rlflow.io.table.cells import quoted
from rlflow.io.table.numbers import is_number
from rlflow.io.table.times import (
    ORDERS,
    AmbiguousDateError,
    LocalTimes,
    days_of,
    like_spreadsheet_days,
    local_times,
)

MONTHS = {name.lower(): str(number) for number, name in enumerate(calendar.month_abbr) if name}
COMPACT = re.compile(
    r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)[ T_]?(?:([0-2]\d)([0-5]\d)?([0-5]\d)?)?"
)
YEAR_OR_MONTH = re.compile(r"((?:19|20)\d\d)(?:[-/](\d\d?))?")
SPREADSHEET_1970 = 25_569


def all_match(table: Table, column: str, pattern: re.Pattern[str]) -> list[re.Match[str]]:
    """The match of each cell, or none at all unless every cell matches."""
    matches = []
    for cell in table.text(column):
        if (match := pattern.fullmatch(without_zero_fraction(cell))) is None:
            return []
        matches.append(match)
    return matches


def moments(table: Table, column: str, time_zone: str | None, order: str | None) -> LocalTimes:
    """A column of times, none of them empty. Digits such as 202405310815 are a date."""
    if matches := all_match(table, column, COMPACT):
        written = ("{}-{}-{} {}:{}:{}".format(*match.groups("00")) for match in matches)
        table = table.assign(**{column: texts(written)})
    try:
        times = local_times(table, column, time_zone, order)
    except AmbiguousDateError as error:
        advice = f"Give {setting('date_order', 'dmy')} or {setting('date_order', 'mdy')}"
        cause = f"{error.cause.rpartition('. ')[0]}. {advice}"
        raise InputError(cause, error.file, error.row) from None
    table.refuse(np.isnan(times.local), lambda _: f"the interval's {column} is empty")
    return times


def read_days(
    table: Table, time_zone: str | None, order: str | None
) -> tuple[LocalTimes, Ints] | None:
    """Each row's date, and the days in its month or year if it names no day, else 0."""
    single = np.zeros(len(table), dtype=np.int64)
    if "date" not in table and "day" in table and _holds_dates(table, "day"):
        table = table.assign(date=table.text("day"))
    if "date" in table:
        if not (matches := all_match(table, "date", YEAR_OR_MONTH)):
            return dates_in(table, "date", time_zone, order), single
        table = Table(table.path, table.rows, {"year": texts(match[1] for match in matches)})
        if all(match[2] for match in matches):
            table = table.assign(month=texts(match[2] for match in matches))
    if "year" in table:
        return _from_parts(table)
    if "day" in table and all(cell.isdigit() for cell in table.text("day")):
        if "month" in table:
            cause = f"there are months and days, but no year. Give {setting('given.year', 'YEAR')}"
            raise InputError(cause, table.path)
        if like_spreadsheet_days(numbers := table.amounts("day")) or numbers.min() > 99_999:
            return dates_in(table, "day", time_zone, order), single
        return LocalTimes(DAY * numbers, DAY * numbers, False), single
    return None


def dates_in(table: Table, column: str, time_zone: str | None, order: str | None) -> LocalTimes:
    """A column of dates, which may also be 240531 or a spreadsheet's count of days."""
    if not is_number(table.text(column)[0] or "empty") or all_match(table, column, COMPACT):
        times = moments(table, column, time_zone, order)
        table.refuse(np.array([not times.dated]), lambda i: _no_date(table, column, i))
        return times
    numbers = table.amounts(column)
    if like_spreadsheet_days(numbers) and order is None:
        seconds = np.round((numbers - SPREADSHEET_1970) * DAY)
    elif np.nanmin(numbers, initial=np.inf) > 1e8:
        return moments(table, column, time_zone, order)
    else:
        seconds = _six_or_eight_digits(table, column, numbers, order)
    table.refuse(np.isnan(seconds), lambda i: _no_date(table, column, i))
    return LocalTimes(seconds, seconds, True)


def _six_or_eight_digits(table: Table, column: str, numbers: Floats, order: str | None) -> Floats:
    year = 10_000 if np.nanmax(numbers, initial=0) > 999_999 else 100
    readings = {}
    for name in [order] if order else ORDERS:
        last = 100 if name == "ymd" else year
        parts = np.array([numbers // (100 * last), numbers // last % 100, numbers % last])
        readings[name] = days_of(*parts[list(ORDERS[name])])
    valid = {name: days for name, days in readings.items() if not np.isnan(days).any()}
    days = next(iter((valid or readings).values()))
    if any((other != days).any() for other in valid.values()):
        advice = " or ".join(setting("date_order", name) for name in valid)
        cause = f"{column} is {table.text(column)[0]}, which could be several dates. Give {advice}"
        raise table.error(0, cause)
    return days


def _no_date(table: Table, column: str, index: int) -> str:
    return f"{column} is {quoted(table.text(column)[index])}, which is not a date like 2024-05-31"


def _holds_dates(table: Table, column: str) -> bool:
    return re.search(r"\d[-/.]\w+[-/.]\d|\d \w+ \d{4}", table.text(column)[0]) is not None


def _from_parts(table: Table) -> tuple[LocalTimes, Ints]:
    ones = np.ones(len(table))
    years = texts(
        re.sub(r"(?<=^\d{4})[/-]\d+$", "", cell) for cell in table.text("year")
    )  # 2022/23
    year, month, day = table.assign(year=years).amounts("year"), ones, ones
    if "month" in table:
        named = texts(MONTHS.get(cell[:3].lower(), cell) for cell in table.text("month"))
        month = table.assign(month=named).amounts("month")
    exact = "month" in table and "day" in table and is_number(table.text("day")[0])
    first = days_of(year, month, table.amounts("day") if exact else day)
    parts = [name for name in ("year", "month", "day")[: 2 + exact] if name in table]
    table.refuse(
        np.isnan(first),
        lambda i: (
            "there is no date with " + ", ".join(f"{x} {quoted(table.text(x)[i])}" for x in parts)
        ),
    )
    following = month + (1 if "month" in table else 12)
    length = days_of(year + (following > 12), (following - 1) % 12 + 1, day) - first
    days = np.zeros(len(table)) if exact else np.nan_to_num(length) // DAY
    return LocalTimes(first, first, True), days.astype(np.int64)
