"""A column of times, in seconds."""

import logging
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rlflow.core import InputError
from rlflow.core.arrays import Floats, Ints, Texts
from rlflow.core.periods import DAY
from rlflow.io.table.cells import quoted
from rlflow.io.table.numbers import MISSING, is_number
from rlflow.io.table.table import Table

logger = logging.getLogger(__name__)

CLOCK = re.compile(r"(\d{1,4}):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?\s*([AP]M)?", re.I)
LOCAL_DATE = re.compile(r"(\d{1,2})([./-]) ?(\d{1,2})\2 ?(\d{4}|\d\d(?!\d)),?[ T]*(.*)")
YEAR_FIRST = re.compile(r"(\d{4})([./-])(\d{1,2})\2(\d{1,2}),?[ T]*(.*)")
NAMED_MONTH = re.compile(
    r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(.*\d{4}|(?<=\d.\w{3})[ -]\d\d\b)", re.I
)
WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+", re.I)
ORDERS = {"dmy": (2, 1, 0), "mdy": (2, 0, 1), "ymd": (0, 1, 2)}  # the places of year, month, day
OFFSET = re.compile(r"(.*\d:\d\d(?:\.\d+)?)\s*(?:Z|UTC|[+-]\d\d(?::?\d\d)?)")
SPREADSHEET_DAYS = (25_000, 75_000)  # about 1970 to 2100
SINCE_1970 = 1e8  # seconds from here on are dates after 1973, and not a simulation's clock
IN_MILLISECONDS = 1e11  # as seconds, this would be the year 5138
TIME_UNITS = {"s": 1.0, "min": 60.0, "h": 3600.0, "d": DAY}
LENGTH = re.compile(
    r"(?:pt?)?(\d+(?:[.,]\d+)?)[\s_-]*(s|secs?|seconds?|m|mins?|minutes?|h|hrs?|hours?|d|days?)\.?"
)


class AmbiguousDateError(InputError):
    """No date of a column shows whether the day or the month comes first."""


@dataclass(frozen=True, eq=False)
class LocalTimes:
    """Times in seconds, NaN where a cell is empty."""

    absolute: Floats  # for differences, which a change to summer time must not disturb
    local: Floats  # what the clock on the wall shows
    dated: bool  # whether they count from 1970, and not from some midnight


def read_times(table: Table, column: str, order: str | None = None) -> Floats:
    """Seconds as given, since midnight for a clock time, or since 1970 for a date. NaN if empty.

    ``order`` is ``dmy``, ``mdy`` or ``ymd``, for dates that do not show it.
    """
    codes, texts = pd.factorize(table.text(column))
    first = next((text for text in texts if text.lower() not in MISSING), "")
    if is_number(first):
        seconds = table.numbers(column)
        table.refuse(np.isinf(seconds), lambda _: f"{column} is infinite")
        return seconds
    if is_clock(table, column):
        seconds = np.array([_clock_seconds(text) for text in texts])
    elif LOCAL_DATE.fullmatch(WEEKDAY.sub("", first)):
        seconds = _local_dates(table, column, texts, order)
    elif NAMED_MONTH.search(first):
        seconds = _dates(texts, "mixed")
    else:
        seconds = _dates(texts).copy()
        if (odd := np.isnan(seconds)).any():  # such as 24:00, or 7:00 PM
            numbers, _, clocks = _split_dates(texts[odd], YEAR_FIRST)
            seconds[odd] = days_of(*numbers) + clocks
    missing = np.array([text.lower() in MISSING for text in texts])
    table.refuse(
        (np.isnan(seconds) & ~missing)[codes],
        lambda i: (
            f"{column} is {quoted(texts[codes[i]])}. Write all times in one way: "
            "as seconds, as 08:30:00, or as 2024-05-31 08:30:00"
        ),
    )
    return seconds[codes]


def local_times(
    table: Table, column: str, time_zone: str | None = None, order: str | None = None
) -> LocalTimes:
    """A time without an offset is local already. Others move to the zone, if one is given."""
    seconds = read_times(table, column, order)
    codes, texts = pd.factorize(table.text(column))
    first = next((text for text in texts if text.lower() not in MISSING), "")
    if is_number(first):
        largest = np.nanmax(np.abs(seconds), initial=0)
        seconds = seconds / 1000 if largest > IN_MILLISECONDS else seconds
        refuse_spreadsheet_days(table, column, seconds)
        dated = bool(largest > SINCE_1970)
        zoned, written = np.full(len(seconds), dated), seconds
    else:
        matches = [OFFSET.fullmatch(text) for text in texts]
        dated, zoned = not is_clock(table, column), np.array([*map(bool, matches)])[codes]
        written = _dates(np.array([match[1] if match else "" for match in matches]))[codes]
        written = np.where(np.isnan(written), seconds, written)
    table.refuse(np.abs(seconds) > 5e9, lambda _: f"{column} is over 150 years from 1970")
    if time_zone is not None and zoned.any():
        stamps = pd.to_datetime(seconds, unit="s", utc=True).tz_convert(time_zone)
        written = np.asarray((stamps.tz_localize(None) - pd.Timestamp(0)).total_seconds())
    elif zoned.any():
        message = "%s: no time zone is set, so %s is taken as written, or else in UTC"
        logger.info(message, table.path, column)
    return LocalTimes(seconds, np.where(zoned, written, seconds), dated)


def is_clock(table: Table, column: str) -> bool:
    """Whether the times have no date, so that they start again at midnight."""
    first = next((text for text in table.text(column) if text.lower() not in MISSING), "")
    return CLOCK.fullmatch(first) is not None


def with_dates(table: Table, column: str) -> Table:
    """The table with the column ``date``, if it has one, put before these times of day."""
    if "date" not in table or not is_clock(table, column):
        return table
    days = pd.Series(table.text("date"), dtype=object).str.removesuffix(" 00:00:00")
    stamps = days.to_numpy(object) + " " + table.text(column)
    return table.assign(**{column: np.where(table.text(column) == "", "", stamps)})


def like_spreadsheet_days(times: Floats) -> bool:
    """Whether all known times could be dates that a spreadsheet saved as days since 1900."""
    known = times[~np.isnan(times)]
    return known.size > 0 and SPREADSHEET_DAYS[0] < known.min() <= known.max() < SPREADSHEET_DAYS[1]


def refuse_days_in_trips(table: Table, times: Floats, trip: Ints) -> None:
    """With a spreadsheet's days taken for seconds, no trip would last one."""
    by_trip = pd.Series(times).groupby(trip)
    if like_spreadsheet_days(times) and 0 < (by_trip.max() - by_trip.min()).max() < 1:
        cause = f"time is {times[0]}, like a spreadsheet's count of days. Give seconds or dates"
        raise table.error(0, cause)


def refuse_spreadsheet_days(table: Table, column: str, values: Floats) -> None:
    """Dates as a spreadsheet counts them would all pass for seconds of one quarter of an hour."""
    if like_spreadsheet_days(values):
        finer_than_a_clock = np.abs(values - values.round(3)) > 1e-6
        table.refuse(
            finer_than_a_clock & (np.nanmax(values) - np.nanmin(values) < 900),
            lambda i: f"{column} is {values[i]}, like a spreadsheet's count of days. Give dates",
        )


def length_of(text: str) -> float:
    """The seconds in a length of time that states its unit, or NaN.

    >>> length_of("15 min"), length_of("PT1H"), length_of("0:05")
    (900.0, 3600.0, 300.0)
    """
    if (match := LENGTH.fullmatch(text.lower())) is None:
        return float(_clock_seconds(text))
    return float(match[1].replace(",", ".")) * TIME_UNITS.get(match[2][0], 60.0)


def _clock_seconds(text: str) -> float:
    match = CLOCK.fullmatch(text)
    if match is None:
        return np.nan
    hours = int(match[1])
    if match[4]:
        hours = hours % 12 + (12 if match[4].upper() == "PM" else 0)
    return 3600 * hours + 60 * int(match[2]) + float((match[3] or "0").replace(",", "."))


def _dates(texts: Texts, form: str = "ISO8601") -> Floats:
    stamps = pd.to_datetime(texts, format=form, utc=True, errors="coerce")
    return np.asarray(
        (stamps - pd.Timestamp("1970-01-01", tz="UTC")).total_seconds(), dtype=np.float64
    )


def days_of(year: Floats, month: Floats, day: Floats) -> Floats:
    """The first second of each date, or NaN if there is no such date. The year 24 is 2024."""
    year = np.where(year < 100, year + np.where(year < 69, 2000, 1900), year)
    valid = np.isin(year, range(1000, 3000)) & np.isin(month, range(1, 13))
    months = np.where(valid, 12 * (year - 1970) + month - 1, 0).astype(np.int64)
    first, following = (
        (months + step).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
        for step in (0, 1)
    )
    valid &= np.isin(day, range(1, 32)) & (day <= following - first)
    return np.where(valid, DAY * (first + day - 1), np.nan)


def _split_dates(texts: Texts, pattern: re.Pattern[str]) -> tuple[Floats, set[str], Floats]:
    """The three numbers of each date, the marks between them, and its time of day."""
    bare = pd.Series(texts, dtype=object).str.replace(WEEKDAY, "", regex=True)
    parts = bare.str.extract(f"^{pattern.pattern}$")
    codes, clocks = pd.factorize(parts[4].fillna(""))
    seconds = np.array([_clock_seconds(text or "0:00") for text in clocks])[codes]
    return parts[[0, 2, 3]].to_numpy(np.float64).T, set(parts[1].dropna()), seconds


def _local_dates(table: Table, column: str, texts: Texts, order: str | None) -> Floats:
    """Dots put the day first; otherwise a day above 12 must tell."""
    numbers, marks, clocks = _split_dates(texts, LOCAL_DATE)
    orders = ["dmy"] if "." in marks else ["dmy", "mdy", *(["ymd"] if "-" in marks else [])]
    readings = [days_of(*numbers[list(ORDERS[one])]) for one in ([order] if order else orders)]
    fewest = min(np.isnan(days).sum() for days in readings)
    days, *others = (days for days in readings if np.isnan(days).sum() == fewest)
    for other in others:
        if (doubtful := texts[np.abs(days - other) > 0]).size:
            cause = (
                f"{column} is {quoted(doubtful[0])}, which could start with the day "
                "or with the month. Write dates as 2024-05-31"
            )
            row = table.rows[np.argmax(table.text(column) == doubtful[0])]
            raise AmbiguousDateError(cause, table.path, int(row))
    return days + clocks
