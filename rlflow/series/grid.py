"""The regular intervals of detectors, and those of them that have no count."""

import logging
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rlflow.core import InputError
from rlflow.core.arrays import Bools, Floats, Ints, ranges
from rlflow.core.periods import DAY
from rlflow.io.counts.clocks import HOUR
from rlflow.io.counts.records import CountRecords, day_text
from rlflow.io.counts.rows import starts
from rlflow.series.clock import SummerTime

logger = logging.getLogger(__name__)

MAX_CELLS = 40_000_000  # series times intervals
LONGEST_PAUSE = 366  # days on which no detector counts, beyond which surveys are separate


@dataclass(frozen=True, eq=False)
class TimeGrid:
    """Slots of ``step`` seconds on each of ``days``. The first begins ``phase`` after midnight."""

    step: float
    phase: float
    days: Ints  # sorted, since 1970

    @property
    def slots(self) -> int:
        return round(DAY / self.step)

    def cells(self, local: Floats) -> Ints:
        """The index of each time among all days' slots, or -1."""
        day, second = np.divmod(local - self.phase, DAY)
        place = np.searchsorted(self.days, day).clip(max=len(self.days) - 1)
        cell = place * self.slots + (second // self.step).astype(np.int64)
        return np.where(self.days[place] == day, cell, -1)

    def holds(self, begin: Floats, duration: Floats) -> Bools:
        """Whether each interval lies in one slot. A day may have 25 hours."""
        slack = HOUR if self.step == DAY else 1.0
        return (begin - self.phase) % self.step + duration <= self.step + slack


def grids_of(records: CountRecords, series: int) -> list[tuple[TimeGrid, Ints]]:
    """Each detector's most frequent interval, as grids with the detectors that use them."""
    step = np.where(np.abs(records.duration - DAY) <= HOUR, DAY, records.duration.round())
    phase = records.begin % step
    first = np.flatnonzero(starts(records.detector, step, phase))
    runs = pd.DataFrame({"step": step[first], "phase": phase[first]})
    runs = runs.assign(detector=records.detector[first], rows=np.diff(first, append=len(step)))
    usual = runs.groupby(["detector", "step", "phase"], as_index=False).sum()
    usual = usual.loc[usual.groupby("detector")["rows"].idxmax()]
    regular = DAY % usual["step"] == 0
    if not regular.any():
        raise InputError("filling needs intervals that divide a day, such as hours", records.path)
    odd = np.isin(records.detector, usual["detector"][~regular])
    records.warn(odd, "did not fill detectors whose intervals do not divide a day")
    days = _days(records)
    if (cells := series * len(days) * DAY / usual["step"][regular].min()) > MAX_CELLS:
        cause = f"there are {cells:,.0f} intervals of all detectors, and the limit is {MAX_CELLS:,}"
        raise InputError(
            f"{cause}. Choose fewer dates, as with data.period.dates=2024", records.path
        )
    groups = usual[regular].groupby(["step", "phase"])["detector"]
    return [(TimeGrid(*key, days), members.to_numpy()) for key, members in groups]  # type: ignore[call-arg]


def _days(records: CountRecords) -> Ints:
    counted = np.unique(pd.unique(records.begin // DAY)).astype(np.int64)
    pauses = np.diff(counted, append=counted[-1] + 1)
    for day in counted[pauses > LONGEST_PAUSE]:
        message = "%s: no detector counts for over a year after %s, and that time is not filled"
        logger.warning(message, records.path, day_text(day * DAY))
    return ranges(counted, np.where(pauses > LONGEST_PAUSE, 1, pauses))


def missing_intervals(
    records: CountRecords, grid: TimeGrid, clock: SummerTime, span: tuple[float, float]
) -> tuple[Ints, Floats, Floats]:
    """The detector, steady begin and duration of all that the records leave open in a span."""
    begin, first = clock.steady_begins(records), starts(records.detector)
    end, last = begin + records.duration, np.roll(first, -1)
    low, high = clock.steady(np.array(span))
    opens = np.append(np.where(first, low, np.roll(end, 1)), end[last])
    closes = np.append(begin, np.full(last.sum(), high))
    owner = np.append(records.detector, records.detector[last])
    least = HOUR + 1 if grid.step == DAY else max(1.0, 0.1 * grid.step)
    gap = closes - opens >= least
    opens, closes, owner = opens[gap], closes[gap], owner[gap]
    edges = grid.phase + (grid.days[:, None] * DAY + np.arange(grid.slots) * grid.step).ravel()
    again = edges[np.isin(edges // HOUR * HOUR, clock.repeated) & (grid.step <= HOUR)]
    left = np.union1d(clock.steady(edges), clock.steady(again, True))
    right = np.minimum(np.append(left[1:], np.inf), left + grid.step + HOUR * (grid.step > HOUR))
    right[-1] = left[-1] + grid.step
    from_slot = np.searchsorted(right, opens, "right")
    sizes = np.maximum(np.searchsorted(left, closes) - from_slot, 0)
    slot = ranges(from_slot, sizes)
    begin = np.maximum(left[slot], np.repeat(opens, sizes))
    duration = np.minimum(right[slot], np.repeat(closes, sizes)) - begin
    kept = duration >= least
    return np.repeat(owner, sizes)[kept], begin[kept], duration[kept]
