"""Counts of many series on one grid of days and slots, and the estimate of every cell."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rlflow.core.arrays import Bools, Floats, Ints
from rlflow.series.pattern import Pattern, fit_pattern, mean
from rlflow.series.residuals import from_others, from_own

OFFSET = 0.3, 3.0  # log(count + this share of the series' mean + vehicles) has even noise
CLIP = 2.0  # standard deviations. One station's incident says little about the others


@dataclass(frozen=True, eq=False)
class Panel:
    """One series for each detector, or for each of its classes."""

    counts: Floats  # (num_series, num_days, num_slots), NaN where missing
    station: Ints  # (num_series,)
    weekday: Ints  # (num_days,) 0 for Monday
    holidays: Bools  # (num_days,) those that the user named. Others are found from the counts

    def without(self, cells: Bools) -> "Panel":
        return replace(self, counts=np.where(cells, np.nan, self.counts))

    @cached_property
    def offset(self) -> Floats:
        share, vehicles = OFFSET
        return (share * np.nan_to_num(mean(self.counts, (1, 2))) + vehicles)[:, None, None]

    @cached_property
    def logs(self) -> Floats:
        return np.log(self.counts + self.offset)

    @cached_property
    def pattern(self) -> Pattern:
        return fit_pattern(self.logs, self.weekday, self.holidays)

    def vehicles(self, logs: Floats) -> Floats:
        return np.maximum(np.exp(logs) - self.offset, 0)

    def estimate(self) -> tuple[Floats, Floats]:
        """Every cell on the scale of ``logs``, and each series' typical error on that scale."""
        shape, usual = self.counts.shape, self.pattern.usual
        residuals = (self.logs - usual).reshape(len(usual), -1)
        scale = 1.25 * np.nan_to_num(mean(np.abs(residuals), 1))[:, None] + 1e-3
        others = scale * from_others((residuals / scale).clip(-CLIP, CLIP), self.station)
        residuals -= others
        errors = np.abs(residuals)
        # A series of a few days fits its own pattern too well, so it leans on the others' error.
        days, own = np.isfinite(errors).sum(1) / shape[2], np.nan_to_num(mean(errors, 1))
        common = np.average(own, weights=days + 1e-9)
        spread = (own * np.maximum(days - 2, 0) + 3 * common) / (np.maximum(days - 2, 0) + 3)
        estimate = usual + (others + from_own(residuals, shape[2])).reshape(shape)
        level = np.nan_to_num(mean(self.counts, (1, 2)))[:, None, None]
        chance = np.sqrt(level + 1) / (level + self.offset)  # of counting, at the series' mean
        return estimate, np.maximum(spread[:, None, None], chance / 2).astype(usual.dtype)
