"""The hours that summer time skips and repeats."""

import logging
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rlflow.core.arrays import Bools, Floats
from rlflow.core.periods import DAY, weekday_of
from rlflow.io.counts.clocks import HOUR
from rlflow.io.counts.records import CountRecords

logger = logging.getLogger(__name__)

SPRING = (3, 4, 9, 10)  # the months in which some country's clocks go forward


@dataclass(frozen=True, eq=False)
class SummerTime:
    """Converts between the local clock and a steady one. Both fields are sorted local times."""

    skipped: Floats  # the begin of each hour that never was
    repeated: Floats  # the begin of each hour that came twice

    @classmethod
    def of(cls, records: CountRecords, time_zone: str | None) -> "SummerTime":
        """From the zone, or else from hours that the records list twice or that all leave out."""
        if not records.dated:
            return cls(np.empty(0), np.empty(0))
        twice = np.unique(records.begin[_again(records)] // HOUR * HOUR)
        hours = np.arange(records.begin.min() // HOUR, records.begin.max() // HOUR + 1) * HOUR
        short = records.duration <= HOUR
        listed = np.isin(hours, pd.unique(records.begin[short] // HOUR * HOUR))
        stamps = pd.to_datetime(hours, unit="s")
        if time_zone is not None:
            skipped = stamps.tz_localize(time_zone, np.zeros(len(hours), bool), "NaT").isna()
            repeated = stamps.tz_localize(time_zone, "NaT", "shift_forward").isna()
            # A logger that stays on winter time lists the hour that never was.
            return cls(hours[skipped & ~listed], np.union1d(hours[repeated], twice))
        early = (weekday_of(hours) == 6) & stamps.month.isin(SPRING) & stamps.hour.isin((1, 2))
        skipped = hours[early & ~listed & np.roll(listed, 1)]
        for hour in pd.to_datetime(skipped, unit="s"):
            logger.info("no detector has the hour from %s, which summer time seems to skip", hour)
        return cls(skipped, twice)

    def steady(self, local: Floats, again: Bools | bool = False) -> Floats:
        """``again`` marks the second pass through a repeated hour."""
        forward = np.searchsorted(self.skipped + HOUR, local, "right")
        back = np.searchsorted(self.repeated + HOUR, local, "right")
        return local + HOUR * (back + again - forward)

    def steady_begins(self, records: CountRecords) -> Floats:
        return self.steady(records.begin, _again(records))

    def local(self, steady: Floats) -> Floats:
        forward = np.searchsorted(self.steady(self.skipped + HOUR), steady, "right")
        back = np.searchsorted(self.steady(self.repeated) + HOUR, steady, "right")
        return steady + HOUR * (forward - back)


def _again(records: CountRecords) -> Bools:
    begin, detector = records.begin, records.detector
    if not ((np.diff(begin) <= 0) & (np.diff(detector) == 0)).any():
        return np.zeros(len(begin), dtype=bool)
    ordered = begin + detector * (np.ptp(begin) + DAY)
    return np.append(False, ordered[1:] <= np.maximum.accumulate(ordered)[:-1])
