"""Periods of the day, and the period and vehicle class of each row of a table."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from rlflow.core.arrays import Bools, Floats, Ints, Texts, freeze
from rlflow.core.errors import InputError, check_choice, check_setting
from rlflow.core.stored import stored

DAY = 86_400.0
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


@stored("strata")
@dataclass(frozen=True, eq=False)
class Strata:
    """The period of the day and the vehicle class of each count, trip or pair of a demand."""

    begin: Floats  # (num_rows,) seconds since midnight; NaN for a row of no particular period
    end: Floats  # (num_rows,) not included. It passes DAY if the period passes midnight
    vehicle_class: Texts  # (num_rows,) "" for all vehicles

    def __post_init__(self) -> None:
        freeze(self, "begin", np.float64, (None,))
        freeze(self, "end", np.float64, self.begin.shape)
        freeze(self, "vehicle_class", object, self.begin.shape)
        begin, end = self.begin, self.end
        valid = (begin >= 0) & (begin < DAY) & (begin < end) & (end <= begin + DAY)
        if (bad := np.flatnonzero(~valid & ~(np.isnan(begin) & np.isnan(end)))).size:
            row = bad[0]
            raise InputError(f"Strata[{row}] is {begin[row]} to {end[row]} s: no period of a day")

    def __len__(self) -> int:
        return len(self.begin)

    def __getitem__(self, rows: Ints | Bools) -> "Strata":
        return Strata(self.begin[rows], self.end[rows], self.vehicle_class[rows])


def check_strata(label: str, strata: Strata | None, size: int) -> None:
    if strata is not None and len(strata) != size:
        raise InputError(f"{label}.strata has {len(strata)} rows, and needs {size}")


def join_strata(parts: Sequence[Strata | None], sizes: Sequence[int]) -> Strata | None:
    """The rows of a part without strata have no period and no class."""
    if all(part is None for part in parts):
        return None
    columns = [
        ([np.nan] * n, [np.nan] * n, [""] * n) if s is None else (s.begin, s.end, s.vehicle_class)
        for s, n in zip(parts, sizes, strict=True)
    ]
    return Strata(*map(np.concatenate, zip(*columns, strict=True)))


def _seconds(time: str) -> float:
    hours, minutes = time.split(":")
    return 3600.0 * int(hours) + 60 * int(minutes)
