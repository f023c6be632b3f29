"""Selects the rows of a table by time of day, day of the week and vehicle class."""

import logging
import re
from dataclasses import dataclass, field
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from rlflow.core import InputError
from rlflow.core.arrays import Bools, Floats
from rlflow.core.errors import check_choice, check_setting
from rlflow.io.table.columns import VEHICLE_CLASS
from rlflow.io.table.table import Table
from rlflow.io.table.times import DAY, LocalTimes, local_times

logger = logging.getLogger(__name__)

WEEK = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
DAYS = {"weekdays": range(5), "weekend": range(5, 7)} | {
    name: range(number, number + 1) for number, day in enumerate(WEEK) for name in (day[:3], day)
}
FIRST_MONDAY = 4 * DAY  # 5 January 1970
TIME_OF_DAY = re.compile(r"([01]?\d|2[0-3]|24(?=:00)):([0-5]\d)")


@dataclass
class Period:
    """A window that recurs each day. The default holds all times."""

    start: str = "00:00"
    end: str = "24:00"  # not included. Before the start, it is on the next day
    days: list[str] = field(default_factory=list)  # such as [mon, tue], [weekdays] or [weekend]
    time_zone: str | None = None  # such as Europe/Rome, for times in UTC or with an offset

    def __post_init__(self) -> None:
        for name in ("start", "end"):
            text = getattr(self, name)
            valid = TIME_OF_DAY.fullmatch(str(text)) is not None
            check_setting(f"period.{name}", text, valid, 'a time such as "07:30", quoted in YAML')
        differs = _seconds(self.start) != _seconds(self.end)
        check_setting("period.end", self.end, differs, "different from period.start")
        for day in self.days:
            check_choice("a day of period.days", day.lower(), DAYS)
        try:
            if self.time_zone is not None:
                ZoneInfo(self.time_zone)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            check_setting("period.time_zone", self.time_zone, False, "a name such as Europe/Rome")

    def __str__(self) -> str:
        days = f" on {', '.join(self.days)}" if self.days else ""
        return f"{self.start} to {self.end}{days}"

    @property
    def selects(self) -> bool:
        """Whether any time lies outside."""
        return bool(self.days) or self._length < DAY

    def holds(self, local: Floats) -> Bools:
        """Whether each local time lies inside. A window belongs to the day on which it starts."""
        day, second = self._day_and_second(np.nan_to_num(local))
        return self._chosen[day % 7] & (second < self._length) & ~np.isnan(local)

    def seconds_within(self, begin: Floats, end: Floats) -> Floats:
        """How much of each interval of local time lies inside."""
        return self._seconds_until(end) - self._seconds_until(begin)

    def next_start(self, local: float) -> float:
        """The first time of the window's hours that is not before this one."""
        second = (local - _seconds(self.start)) % DAY
        return local if second < self._length else local + DAY - second

    @property
    def _length(self) -> float:
        return (_seconds(self.end) - _seconds(self.start)) % DAY or DAY

    @property
    def _chosen(self) -> Bools:
        days = [number for day in self.days for number in DAYS[day.lower()]]
        return np.isin(np.arange(7), days or range(7))

    def _day_and_second(self, local: Floats) -> tuple[np.ndarray, Floats]:
        day, second = np.divmod(local - FIRST_MONDAY - _seconds(self.start), DAY)
        return day.astype(np.int64), second

    def _seconds_until(self, local: Floats) -> Floats:
        day, second = self._day_and_second(local)
        chosen = self._chosen
        whole = day // 7 * chosen.sum() + (np.cumsum(chosen) - chosen)[day % 7]
        return whole * self._length + chosen[day % 7] * np.minimum(second, self._length)


def select_rows(
    table: Table,
    period: Period | None = None,
    vehicle_class: str | None = None,
    time: str | None = "time",
    together: str | None = None,
) -> Table:
    """The rows of one period and class. A table that lacks the column for either is kept whole.

    Args:
        table: rows of trips or points.
        period: the times to keep.
        vehicle_class: the class to keep, or several joined by ``+``.
        time: the column of times.
        together: a column, such as ``trip_id``, whose rows all go by their first time.
    """
    table = select_class(table, vehicle_class)
    if period is None or not period.selects or not len(table):
        return table
    if time is None or time not in table:
        logger.warning("%s: there are no times, so all rows count for %s", table.path, period)
        return table
    times = times_for(period, table, time)
    local = times.local
    if together is not None:
        by_group = pd.Series(local).groupby(table.text(together))
        # Without dates, the least time of a trip that passes midnight is not its first.
        passes_midnight = (by_group.transform("max") - by_group.transform("min")) > DAY / 2
        as_written = passes_midnight & (not times.dated)
        local = by_group.transform("min").mask(as_written, by_group.transform("first")).to_numpy()
    table.warn(np.isnan(local), "left out rows without a time")
    return keep_rows(table, period.holds(local), f"the period {period}")


def select_class(table: Table, vehicle_class: str | None) -> Table:
    """The rows of these classes, in any letter case. A cell may list names, as in ``a|b``."""
    if vehicle_class is None:
        return table
    column = table.first_of("vehicle_class", *VEHICLE_CLASS)
    if column is None:
        message = "%s: there is no column vehicle_class, so all rows count as %s"
        logger.warning(message, table.path, vehicle_class)
        return table
    wanted = {name.strip() for name in vehicle_class.lower().split("+")}
    codes, cells = pd.factorize(table.text(column))
    chosen = np.array([not wanted.isdisjoint(cell.lower().split("|")) for cell in cells], bool)
    found = ", ".join(sorted(cells)[:10])
    return keep_rows(table, chosen[codes], f"the class {vehicle_class} (there are: {found})")


def times_for(period: Period, table: Table, column: str) -> LocalTimes:
    """A column's times on the period's clock."""
    times = local_times(table, column, period.time_zone)
    if period.days and not times.dated:
        cause = f"period.days needs dates, but {column} holds only times of day"
        raise InputError(cause, table.path)
    return times


def keep_rows(table: Table, chosen: Bools, what: str) -> Table:
    """The chosen rows, of which there must be some."""
    if not chosen.any():
        raise InputError(f"no row is in {what}", table.path)
    logger.info("%s: %d of %d rows are in %s", table.path, chosen.sum(), len(table), what)
    return table.select(chosen)


def _seconds(time: str) -> float:
    hours, minutes = time.split(":")
    return 3600.0 * int(hours) + 60 * int(minutes)
