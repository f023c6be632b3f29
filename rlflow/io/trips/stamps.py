"""Times as loggers write them: numbers that are not seconds, and dates in a stated order."""

import logging
import re

import numpy as np
import pandas as pd

from rlflow.core.arrays import Floats, Texts
from rlflow.core.periods import DAY
from rlflow.io.table import Table
from rlflow.io.table.numbers import MISSING, is_number
from rlflow.io.table.times import IN_MILLISECONDS, like_spreadsheet_days
from rlflow.io.trips.options import PER_SECOND, TripOptions

logger = logging.getLogger(__name__)

COMPACT = re.compile(r"((?:19|20)\d\d)([01]\d)([0-3]\d)[ T]?([0-2]\d)([0-5]\d)([0-5]\d)?")
YEAR_LAST = re.compile(r"^(\d\d?)[./-](\d\d?)[./-](\d{2,4})")
SERIAL_DATE = re.compile(r"[345]\d{4}([.,]0+)?")
DAYS_TO_1970 = 25_569  # as a spreadsheet counts
FASTEST = 120  # frames a second


def with_plain_times(table: Table, *columns: str, unit: str | None = None) -> Table:
    """The table with these columns, where it has them, in seconds or as dates.

    Without a ``unit``, the size of a time since 1970 shows its own.
    """
    if "date" in table and len(table) and SERIAL_DATE.fullmatch(table.text("date")[0]):
        days = _written(table, "date", table.numbers("date"), "days")
        table = table.assign(date=days.astype("U10").astype(object))
    firsts = {
        name: next((text for text in table.text(name) if text.lower() not in MISSING), "")
        for name in columns
        if name in table
    }
    names = [name for name, text in firsts.items() if text and is_number(text)]
    if not names:
        return table
    if unit is None and len(names) == 1 and _is_packed_clock(table, names[0]):
        logger.info("%s: read %s as hours, minutes and seconds", table.path, names[0])
        clocks = np.array([text and text.zfill(6) for text in table.text(names[0])], dtype=object)
        stamps = np.where(clocks == "", "", table.text("date") + clocks)
        return table.assign(**{names[0]: _expanded(stamps)}).without("date")
    if unit is None and all(COMPACT.fullmatch(firsts[name]) for name in names):
        return table.assign(**{name: _expanded(table.text(name)) for name in names})
    if unit is None and all(re.fullmatch(r"\d{1,4}([.,]\d*)?|\d{6,11}", firsts[n]) for n in names):
        return table  # seconds, as most are: a large table need not be parsed twice
    values = {name: table.numbers(name) for name in names}
    if unit is None:
        unit = _unit_of(np.concatenate(list(values.values())))
        if unit == "s":
            return table
    elif unit == "s":  # finer digits would be taken for a sign of a spreadsheet's days
        values = {name: seconds.round(3) for name, seconds in values.items()}
    logger.info("%s: read %s in the unit %r", table.path, " and ".join(names), unit)
    return table.assign(**{name: _written(table, name, values[name], unit) for name in names})


def with_stated_times(table: Table, options: TripOptions) -> Table:
    """A table of trips or points, with its times as the options say that they are written."""
    if options.date_order is not None:
        day_first = r"\1.\2.\3" if options.date_order == "dmy" else r"\2.\1.\3"  # as dots show
        for name in (name for name in ("time", "end_time", "date") if name in table):
            codes, texts = pd.factorize(table.text(name))
            dates = np.array([YEAR_LAST.sub(day_first, text) for text in texts], dtype=object)
            table = table.assign(**{name: dates[codes]})
    return with_plain_times(table, "time", "end_time", unit=options.time_unit)


def _is_packed_clock(table: Table, column: str) -> bool:
    """Whether times beside dates such as ``20240531`` are ``83000`` for 08:30:00, not seconds."""
    if "date" not in table or not re.fullmatch(r"\d{8}", table.text("date")[0]):
        return False
    texts = set(table.text(column)) - {""}
    if not all(re.fullmatch(r"([01]\d|2[0-3])([0-5]\d){2}", text.zfill(6)) for text in texts):
        return False
    # Two in five counts of seconds end in 60 to 99, and none of a day has six digits.
    return len(texts) >= 30 or any(len(text) == 6 for text in texts)


def _expanded(cells: Texts) -> Texts:
    """``20240531083000`` as ``2024-05-31 08:30:00``."""

    def date(match: re.Match[str]) -> str:
        return "{}-{}-{} {}:{}:{}".format(*match.groups("00"))

    codes, texts = pd.factorize(cells)
    return np.array([COMPACT.sub(date, text) for text in texts], dtype=object)[codes]


def _unit_of(values: Floats) -> str:
    known = np.unique(values[np.isfinite(values)])
    if like_spreadsheet_days(known) and len(known) > 1:
        # As days they are whole seconds, and as seconds they fit no clock's or camera's ticks.
        rates = (1000, *range(FASTEST // 2, FASTEST + 1))
        days = are_whole(known * DAY) and not any(are_whole(known * rate) for rate in rates)
        return "days" if days else "s"
    size = np.median(known) if known.size else 0
    return next((name for name, per in PER_SECOND.items() if size / per <= IN_MILLISECONDS), "s")


def are_whole(values: Floats) -> bool:
    """Whether all known values are whole numbers, but for the rounding of their digits."""
    return not (np.abs(values - values.round()) >= 1e-3).any()


def _written(table: Table, column: str, values: Floats, unit: str) -> Texts:
    seconds = (values - DAYS_TO_1970) * DAY if unit == "days" else values / PER_SECOND[unit]
    table.refuse(np.abs(seconds) > 5e9, lambda _: f"{column} is over 150 years from 1970")
    codes, distinct = pd.factorize(seconds)
    if unit == "days":  # a spreadsheet's dates are local, and seconds since 1970 would be UTC
        texts = np.datetime_as_string((distinct * 1e3).round().astype("datetime64[ms]")).tolist()
    else:
        texts = [f"{value:.6f}" for value in distinct.tolist()]
    return np.array([*texts, ""], dtype=object)[codes]
