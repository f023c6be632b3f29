"""Counts by detector, interval and class: what a file says, whatever its layout."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.sparse as sp

from rlflow.core import Counts, InputError
from rlflow.core.arrays import Bools, Floats, Ints, Texts
from rlflow.core.periods import DAY, date_spans
from rlflow.io.counts.names import names_a_total

logger = logging.getLogger(__name__)

PER_RECORD = ("detector", "begin", "absolute", "duration", "mean_of", "vehicles", "by_class")
PER_RECORD_TOO = ("rows", "std_error", "class_errors")


@dataclass(frozen=True, eq=False)
class Detectors:
    """What each detector counts: a link, the links of a total, or a turn, with all its lanes."""

    links: sp.csr_array  # (num_detectors, num_links)
    turns: sp.csr_array  # (num_detectors, num_turns)
    names: Texts  # (num_detectors,)
    stations: Texts  # (num_detectors,) "" if the file names none

    def __len__(self) -> int:
        return len(self.names)

    def counts(self, chosen: Ints, values: Floats, noise: Floats | None = None) -> Counts:
        """One observation for each of the chosen detectors."""
        stations = self.stations[chosen]
        named = stations if any(stations) else None
        links, turns = self.links[chosen], self.turns[chosen]
        return Counts(links, turns, values, self.names[chosen], named, noise)


@dataclass(frozen=True, eq=False)
class CountRecords:
    """One record for each detector and interval, sorted by detector and then by time.

    Lanes are added, rates are turned into vehicles, and a missing or dead interval has no record.
    A detector's intervals do not overlap. Times are seconds: since 1970 if ``dated``, and
    otherwise since some midnight.
    """

    path: Path
    detectors: Detectors
    detector: Ints  # (num_records,)
    begin: Floats  # on the local clock, where an autumn hour repeats. All NaN without times
    absolute: Floats  # the same moments on a clock that never goes back
    duration: Floats  # all NaN if nothing tells it
    mean_of: Ints  # 0 for a count. For a mean such as AADT, its number of days from `begin`
    vehicles: Floats  # of all classes, in the interval. For a mean, in that interval of one day
    by_class: Floats  # (num_records, num_classes), NaN where a detector does not count the class
    classes: tuple[str, ...]  # in lower case. They need not add up to `vehicles`
    rows: Ints  # the first line of the file behind each record
    dated: bool = False
    std_error: Floats | None = None  # of `vehicles`, NaN if unknown
    class_errors: Floats | None = None  # of `by_class`
    outages: "CountRecords | None" = None  # the zeros of dead detectors, which were left out
    reading: Mapping[str, str] = field(default_factory=dict)  # how the file was understood
    sample: pd.DataFrame | None = None  # the file's rows for one detector, to show the user

    def __len__(self) -> int:
        return len(self.detector)

    @property
    def timed(self) -> bool:
        """Whether the records have a begin."""
        return bool(len(self)) and not np.isnan(self.begin[0])

    def select(self, chosen: Ints | Bools) -> "CountRecords":
        """The chosen records, by index or by mask. The detectors keep their numbers."""
        if chosen.dtype == bool and chosen.all():
            return self
        arrays = {name: getattr(self, name) for name in (*PER_RECORD, *PER_RECORD_TOO)}
        return replace(self, **{k: x[chosen] for k, x in arrays.items() if x is not None})

    def of_class(self, vehicle_class: str | None) -> "CountRecords":
        """The records in which ``vehicles`` is one class, or several joined by ``+``."""
        if vehicle_class is None or names_a_total(vehicle_class):
            return self
        if not self.classes:
            message = "%s: there is no column vehicle_class, so all rows count as %s"
            logger.warning(message, self.path, vehicle_class)
            return self
        wanted = {name.strip() for name in vehicle_class.lower().split("+")}
        chosen = [not wanted.isdisjoint(name.split("|")) for name in self.classes]
        parts = self.by_class[:, chosen]
        counted = np.asarray(~np.isnan(parts).all(axis=1))
        found = ", ".join(sorted(self.classes)[:20])
        if not counted.any():
            raise InputError(
                f"no row is in the class {vehicle_class} (there are: {found})", self.path
            )
        if absent := wanted.difference(*(name.split("|") for name in self.classes)):
            message = "%s: there is no class %s (there are: %s)"
            logger.warning(message, self.path, ", ".join(sorted(absent)), found)
        self.warn(~counted, f"left out counts that do not tell the class {vehicle_class}")
        errors = None
        if self.class_errors is not None:
            errors = np.sqrt(np.where(np.isnan(parts), 0, self.class_errors[:, chosen] ** 2).sum(1))
        return replace(self, vehicles=np.nansum(parts, axis=1), std_error=errors).select(counted)

    def on_dates(self, dates: str | None) -> "CountRecords":
        """The records of ``2023``, ``2023-03``, ``2023-03-14``, ``A..B``, or several with ``+``."""
        if dates is None:
            return self
        if not self.dated:
            raise InputError(f"the dates {dates} are chosen, but the counts have none", self.path)
        if not (chosen := self._within(dates)).any():
            first, last = (day_text(time) for time in (self.begin.min(), self.begin.max()))
            cause = f"no row is in the dates {dates}. The counts are from {first} to {last}"
            raise InputError(cause, self.path)
        dead = self.outages and self.outages.select(self.outages._within(dates))
        return replace(self.select(chosen), outages=dead)

    def warn(self, marked: Bools, what: str) -> None:
        """Say in one line what happened to the marked records."""
        if marked.any():
            first = self.rows[marked].min()
            logger.warning(
                "%s: %s (%d in all, first in row %d)", self.path, what, marked.sum(), first
            )

    def _within(self, dates: str) -> Bools:
        last = self.begin + DAY * np.maximum(self.mean_of - 1, 0)
        spans = date_spans(dates)
        return np.logical_or.reduce([(last >= low) & (self.begin < high) for low, high in spans])


def day_text(seconds: float) -> str:
    """The date of a time since 1970."""
    return str(np.datetime64(int(seconds // DAY), "D"))
