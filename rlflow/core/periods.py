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
UNDATED = 366 * DAY  # earlier times count from some midnight, and not from 1970
DATE = re.compile(r"\d{4}(-\d\d){0,2}")
TIME_OF_DAY = re.compile(r"([01]?\d|2[0-3]|24(?=:00)):([0-5]\d)")


@dataclass
class Period:
    """A window that recurs each day. The default holds all times."""

    start: str = "00:00"
    end: str = "24:00"  # not included. Before the start, it is on the next day
    days: list[str] = field(default_factory=list)  # such as [mon, tue], [weekdays] or [weekend]
    time_zone: str | None = None  # such as Europe/Rome, for times in UTC or with an offset
    dates: str | None = None  # such as 2023, 2023-03 or 2023-03-01..2023-03-14; joined by +

    def __post_init__(self) -> None:
        for name in ("start", "end"):
            text = getattr(self, name)
            valid = TIME_OF_DAY.fullmatch(str(text)) is not None
            check_setting(f"period.{name}", text, valid, 'a time such as "07:30", quoted in YAML')
        differs = _seconds(self.start) != _seconds(self.end)
        check_setting("period.end", self.end, differs, "different from period.start")
        for day in self.days:
            check_choice("a day of period.days", day.lower(), DAYS)
        if self.dates is not None:
            self.dates = str(self.dates)
            date_spans(self.dates)
        try:
            if self.time_zone is not None:
                ZoneInfo(self.time_zone)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            check_setting("period.time_zone", self.time_zone, False, "a name such as Europe/Rome")

    def __str__(self) -> str:
        days = f" on {', '.join(self.days)}" if self.days else ""
        return f"{self.start} to {self.end}{days}" + (f" in {self.dates}" if self.dates else "")

    @property
    def selects(self) -> bool:
        """Whether any time lies outside."""
        return bool(self.days or self.dates) or self.seconds < DAY

    def holds(self, local: Floats) -> Bools:
        """Whether each local time lies inside. A window belongs to the day on which it starts."""
        day, second = self._day_and_second(np.nan_to_num(local))
        inside = self._chosen[day % 7] & (second < self.seconds) & ~np.isnan(local)
        if self.dates:
            start = local - second
            spans = [(start >= low) & (start < high) for low, high in date_spans(self.dates)]
            inside &= np.any(spans, axis=0) | (local < UNDATED)
        return inside

    def seconds_within(self, begin: Floats, end: Floats) -> Floats:
        """How much of each interval of local time lies inside."""
        seconds = self._seconds_until(end) - self._seconds_until(begin)
        if not self.dates:
            return seconds
        dated, reached = np.zeros_like(seconds), -np.inf
        for span in sorted(date_spans(self.dates)):
            low, reached = max(span[0], reached), max(span[1], reached)
            ends = [np.clip(x, low + self.opens, reached + self.opens) for x in (begin, end)]
            dated += self._seconds_until(ends[1]) - self._seconds_until(ends[0])
        return np.where(begin < UNDATED, seconds, dated)

    def next_start(self, local: float) -> float:
        """The first time of the window's hours that is not before this one."""
        second = (local - _seconds(self.start)) % DAY
        return local if second < self.seconds else local + DAY - second

    @property
    def opens(self) -> float:
        """The start, in seconds since midnight."""
        return _seconds(self.start) % DAY

    @property
    def seconds(self) -> float:
        """The length of the window."""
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
        return whole * self.seconds + chosen[day % 7] * np.minimum(second, self.seconds)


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

    @classmethod
    def at(cls, local: Floats, vehicle_class: Texts, seconds: Floats | float = 0.0) -> "Strata":
        """Of trips that leave at these local times, or in so many seconds from them."""
        begin = local % DAY % DAY  # a tiny negative time gives DAY at first
        return cls(begin, begin + np.clip(seconds, 1e-3, DAY), vehicle_class)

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


def date_spans(dates: str) -> list[tuple[float, float]]:
    """The first second of each choice of dates, and the first one after it.

    >>> date_spans("1970-01-02..1970-01-03")
    [(86400.0, 259200.0)]
    """
    spans = []
    for choice in dates.split("+"):
        first, _, last = (part.strip() for part in choice.partition(".."))
        try:
            if not (DATE.fullmatch(first) and DATE.fullmatch(last or first)):
                raise ValueError
            ends = np.datetime64(first), np.datetime64(last or first) + 1
        except ValueError:
            expected = "like 2023, 2023-03, 2023-03-14 or 2023-03-01..2023-03-14"
            raise InputError(f"dates is {dates}, but must be {expected}") from None
        low, high = (float(end.astype("datetime64[s]").astype(np.int64)) for end in ends)
        spans.append((low, high))
    return spans


def weekday_of(local: Floats) -> Ints:
    """0 for Monday."""
    return ((local - FIRST_MONDAY) // DAY % 7).astype(np.int64)


def clock_text(seconds: float) -> str:
    """A time of day as ``07:00``, or nothing for NaN."""
    return "" if np.isnan(seconds) else "{:02d}:{:02d}".format(*divmod(round(seconds / 60), 60))


def overlap(begin: Floats, end: Floats, cell_begin: Floats, cell_end: Floats) -> Floats:
    """The share of each cell of the day that each interval takes in. Both may pass midnight."""
    shared = np.zeros((len(begin), len(cell_begin)))
    for shift in (-DAY, 0, DAY):
        last = np.minimum(end[:, None] + shift, cell_end)
        shared += (last - np.maximum(begin[:, None] + shift, cell_begin)).clip(0)
    return shared / (cell_end - cell_begin)


def _seconds(time: str) -> float:
    hours, minutes = time.split(":")
    return 3600.0 * int(hours) + 60 * int(minutes)
