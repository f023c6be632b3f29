"""A column of times, in seconds."""

import logging
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rlflow.core.arrays import Floats, Ints, Texts
from rlflow.io.table.cells import quoted
from rlflow.io.table.numbers import MISSING, is_number
from rlflow.io.table.table import Table

logger = logging.getLogger(__name__)

CLOCK = re.compile(r"(\d{1,4}):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?\s*([AP]M)?", re.I)
LOCAL_DATE = re.compile(r"(\d{1,2})([./-])(\d{1,2})\2(\d{4}),?[ T]*(.*)")
NAMED_MONTH = re.compile(r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec).*\d{4}", re.I)
OFFSET = re.compile(r"(.*\d:\d\d(?:\.\d+)?)\s*(?:Z|UTC|[+-]\d\d(?::?\d\d)?)")
SPREADSHEET_DAYS = (25_000, 75_000)  # about 1970 to 2100
SINCE_1970 = 1e8  # seconds from here on are dates after 1973, and not a simulation's clock
IN_MILLISECONDS = 1e11  # as seconds, this would be the year 5138


@dataclass(frozen=True, eq=False)
class LocalTimes:
    """Times in seconds, NaN where a cell is empty."""

    absolute: Floats  # for differences, which a change to summer time must not disturb
    local: Floats  # what the clock on the wall shows
    dated: bool  # whether they count from 1970, and not from some midnight


def read_times(table: Table, column: str) -> Floats:
    """Seconds as given, since midnight for a clock time, or since 1970 for a date. NaN if empty."""
    codes, texts = pd.factorize(table.text(column))
    first = next((text for text in texts if text.lower() not in MISSING), "")
    if is_number(first):
        seconds = table.numbers(column)
        table.refuse(np.isinf(seconds), lambda _: f"{column} is infinite")
        return seconds
    if is_clock(table, column):
        seconds = np.array([_clock_seconds(text) for text in texts])
    elif LOCAL_DATE.fullmatch(first):
        seconds = _local_dates(table, column, texts)
    else:
        seconds = _dates(texts, "mixed" if NAMED_MONTH.search(first) else "ISO8601")
    missing = np.array([text.lower() in MISSING for text in texts])
    table.refuse(
        (np.isnan(seconds) & ~missing)[codes],
        lambda i: (
            f"{column} is {quoted(texts[codes[i]])}. Write all times in one way: "
            "as seconds, as 08:30:00, or as 2024-05-31 08:30:00"
        ),
    )
    return seconds[codes]


def local_times(table: Table, column: str, time_zone: str | None = None) -> LocalTimes:
    """A time without an offset is local already. Others move to the zone, if one is given."""
    seconds = read_times(table, column)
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


def _local_dates(table: Table, column: str, texts: Texts) -> Floats:
    """Dates that end with the year. Dots put the day first; otherwise a day above 12 must tell."""
    parts = pd.Series(texts, dtype=object).str.extract(f"^{LOCAL_DATE.pattern}$").fillna("")
    first, mark, second, year, clock = (parts[place] for place in range(5))
    day_first, month_first = (
        _dates((year + "-" + month.str.zfill(2) + "-" + day.str.zfill(2)).to_numpy(object))
        for month, day in ((second, first), (first, second))
    )
    misses = np.isnan(day_first).sum(), np.isnan(month_first).sum()
    dotted = (mark == ".").any()
    if misses[0] == misses[1] and not dotted:
        doubtful = np.isin(table.text(column), texts[np.abs(day_first - month_first) > 0][:1])
        table.refuse(
            doubtful,
            lambda i: (
                f"{column} is {quoted(table.text(column)[i])}, which could start with the day "
                "or with the month. Write dates as 2024-05-31"
            ),
        )
    days = day_first if dotted or misses[0] <= misses[1] else month_first
    return days + np.array([_clock_seconds(text or "0:00") for text in clock])
