"""The periods and vehicle classes into which ``by=`` divides a total."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rlflow.core.arrays import Bools, Floats, Ints, freeze
from rlflow.core.errors import InputError
from rlflow.core.periods import DAY, TIME_OF_DAY, Strata, clock_text, overlap
from rlflow.core.stored import stored
from rlflow.core.uses import USES

logger = logging.getLogger(__name__)

MINUTES = 1440
MAX_SLICES = 1500
ALL = "all"  # the one class of a fit that is not by class
STEP = re.compile(r"(\d{1,4}) ?(min|h)")
WINDOW = re.compile(f"{TIME_OF_DAY.pattern} ?[-–] ?{TIME_OF_DAY.pattern}")


@stored("slices")
@dataclass(frozen=True, eq=False)
class Slices:
    """Slice ``p * len(classes) + c`` is class ``c`` in period ``p``. Periods do not overlap."""

    begin: Floats  # (num_periods,) seconds since midnight; one NaN if no time of day is known
    end: Floats  # (num_periods,) it passes DAY if the period passes midnight
    classes: tuple[str, ...] = (ALL,)

    def __post_init__(self) -> None:
        freeze(self, "begin", np.float64, (None,))
        freeze(self, "end", np.float64, self.begin.shape)
        if len(self) > MAX_SLICES:
            size = f"{self.shape[0]:,} periods times {self.shape[1]:,} classes"
            raise InputError(f"by asks for {size}, and the limit is {MAX_SLICES:,}")

    def __len__(self) -> int:
        return len(self.begin) * len(self.classes)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.begin), len(self.classes)

    @property
    def hours(self) -> Floats:
        """The length of each period. One that is unknown is taken as 1."""
        return np.nan_to_num((self.end - self.begin) / 3600, nan=1.0)

    def clock(self) -> tuple[list[str], list[str]]:
        """Each period's begin and end, as ``07:00``."""
        ends = np.where(self.end > DAY, self.end - DAY, self.end)
        return [*map(clock_text, self.begin)], [*map(clock_text, ends)]

    def class_of(self, names: Sequence[str]) -> Ints:
        """The index of each class, also by another word for it such as HGV for truck, or -1."""
        index = {USES.get(name, name): i for i, name in enumerate(self.classes)}
        index |= {name: i for i, name in enumerate(self.classes)}
        found = {x: index.get(x.lower(), index.get(USES.get(x.lower(), ""), -1)) for x in {*names}}
        return np.array([found[name] for name in names], dtype=np.int64)

    def covered(self, strata: Strata) -> Floats:
        """The share of each slice that each row takes in: (num_rows, num_periods, num_classes)."""
        times = np.nan_to_num(overlap(strata.begin, strata.end, self.begin, self.end), nan=1.0)
        kind = self.class_of(list(strata.vehicle_class))[:, None]
        return times[:, :, None] * ((kind < 0) | (kind == np.arange(len(self.classes))))[:, None]


@dataclass(frozen=True)
class By:
    """What ``by=[...]`` asks for. Times are minutes."""

    step: int | None = None
    windows: tuple[tuple[int, int], ...] = ()  # each one's begin and length
    classes: bool = False

    @classmethod
    def parse(cls, words: Sequence[str]) -> "By":
        """From words such as ``hour``, ``15min``, ``07:00-09:00`` and ``class``."""
        steps, windows, classes = set(), [], False
        for word in (str(word).strip().lower() for word in words):
            if word in ("class", "vehicle_class"):
                classes = True
            elif step := STEP.fullmatch("1h" if word == "hour" else word):
                steps.add(int(step[1]) * (60 if step[2] == "h" else 1))
            elif window := WINDOW.fullmatch(word):
                begin, end = (60 * int(window[i]) + int(window[i + 1]) for i in (1, 3))
                if begin == end:
                    raise InputError(f"the period {word} of by ends when it begins")
                windows.append((begin % MINUTES, (end - begin) % MINUTES or MINUTES))
            else:
                expected = "hour, a length such as 15min, a period such as 07:00-09:00, or class"
                raise InputError(f"by has {word!r}, but each entry must be {expected}")
        if len(steps) > 1 or any(not step or MINUTES % step for step in steps):
            raise InputError("by takes one length of period, which must divide 24 hours")
        if windows and sum(_minutes(*window).astype(int) for window in windows).max() > 1:  # type: ignore[union-attr]
            raise InputError("the periods of by overlap, so they cannot add up to the total")
        return cls(min(steps, default=None), tuple(windows), classes)

    @property
    def timed(self) -> bool:
        return self.step is not None or bool(self.windows)

    def slices(self, day: Bools | None, sources: Sequence[Strata]) -> Slices:
        """The slices of these observations, the counts first.

        ``day`` marks the minutes that the total covers. Those outside all windows become
        periods too, so that the periods add up to the total.
        """
        classes = _classes(sources) if self.classes else (ALL,)
        if not self.timed and day is None:
            return Slices(np.array([np.nan]), np.array([np.nan]), classes)
        if day is None:
            raise InputError("by asks for periods, but no count, trip or demand has a time of day")
        label = np.arange(MINUTES) // (self.step or MINUTES) + 1
        if self.windows:
            inside = np.zeros(MINUTES, dtype=np.int64)
            for number, window in enumerate(self.windows, 1):
                minutes = _minutes(*window)
                name = f"the period of by that begins at {clock_text(60 * window[0])}"
                if not day[minutes].any():
                    raise InputError(f"nothing was observed in {name}")
                if not day[minutes].all():
                    logger.warning("%s was cut to the times that were observed", name)
                inside[minutes] = number
            label = np.where(inside > 0, inside * 2 * MINUTES + label, 0)
        label = np.where(day, label, -1)
        first = np.flatnonzero(label != np.roll(label, 1))
        if not self.timed or not first.size:  # one period, around the longest pause
            first = np.flatnonzero(day & ~np.roll(day, 1))
            if len(first) != 1:
                first, day = np.flatnonzero(day)[:1], np.ones(np.ptp(np.flatnonzero(day)) + 1, bool)
            begins, ends = 60.0 * np.array([first, first + day.sum()])
            return Slices(begins, ends, classes)
        end, used = np.append(first[1:], first[0] + MINUTES), label[first] >= 0
        begins, ends = 60.0 * np.array([first[used], end[used]])
        return Slices(begins, ends, classes)


def minutes_of(strata: Strata) -> Bools:
    """The minutes of the day that any row touches."""
    timed = ~np.isnan(strata.begin)
    first, last = strata.begin[timed] // 60, np.ceil(strata.end[timed] / 60)
    steps = [np.bincount(x.astype(np.int64), minlength=2 * MINUTES + 1) for x in (first, last)]
    return np.cumsum(steps[0] - steps[1])[:-1].reshape(2, MINUTES).sum(axis=0) > 0


def _minutes(begin: int, length: int) -> Bools:
    return (np.arange(MINUTES) - begin) % MINUTES < length


def _classes(sources: Sequence[Strata]) -> tuple[str, ...]:
    """Those of the first source that has any."""
    for strata in sources:
        if names := tuple(x for x in dict.fromkeys(map(str.lower, strata.vehicle_class)) if x):
            return names
    raise InputError("by asks for classes, but no count, trip or demand has a vehicle_class")
