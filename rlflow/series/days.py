"""Day factors: how a date compares with the mean day, as the permanent stations tell it."""

import logging

import numpy as np
import pandas as pd

from rlflow.core.arrays import Bools, Floats, Ints
from rlflow.core.periods import DAY, weekday_of
from rlflow.io.counts.records import CountRecords
from rlflow.series.pattern import mean, median

logger = logging.getLogger(__name__)

PERMANENT = 0.6  # of the days on which anyone counted
COMMON = 1.0  # the weight of all permanent stations, beside 1 for one that is just like a site
LIKE = 0.03  # the difference in the logarithm of a day's factor at which two sites are alike
ODD = 0.5  # and at which a permanent station's day is taken to be its own affair


def day_factors(
    records: CountRecords,
    vehicles: Floats,
    portion: Floats,
    day: Floats,
    single: Bools,
    repeats: Floats,
) -> tuple[Floats, int]:
    """For each record, its days' traffic over that of the mean day; and the number of days.

    Args:
        vehicles: of each record.
        portion: the share of its day that each record stands for.
        day: the number of each record's first day.
        single: marks the records that lie in one day.
        repeats: the number of days of the others. A mean such as AADT needs no factor.
    """
    factors = np.ones(len(records))
    if not single.any():
        return factors, 0
    column, dates = pd.factorize(day[single], sort=True)
    shape = (len(records.detectors), len(dates))
    cell = records.detector[single].astype(np.int64) * len(dates) + column
    sums, covered = (
        np.bincount(cell, x[single], np.prod(shape)).reshape(shape) for x in (vehicles, portion)
    )
    weights = covered.max(axis=0).clip(max=1)  # a file may begin at noon
    good = (covered >= 0.5 * weights) & (sums > 0)
    logs = np.log(np.where(good, sums, np.nan) / np.maximum(covered, 1e-12))
    permanent = good.mean(axis=1) >= PERMANENT
    curves = np.exp(_curves(logs, permanent, weekday_of(dates * DAY)))
    curves /= (curves @ weights / weights.sum())[:, None]
    factors[single] = curves.ravel()[cell]
    for row in np.flatnonzero(~single & (records.mean_of <= 1)):
        span = slice(*np.searchsorted(dates, [day[row], day[row] + records.duration[row] / DAY]))
        if span.stop - span.start >= repeats[row] / 2:
            factors[row] = curves[records.detector[row], span].mean()
    short = (covered.sum(axis=1) > 0) & ~permanent
    if short.any() and permanent.any():
        message = "%s: brought %d short counts to the mean day, by the factors of %d permanent ones"
        logger.info(message, records.path, short.sum(), permanent.sum())
    elif short.any():
        message = "%s: no detector counts on most days, so only weekdays, not seasons, have factors"
        logger.warning(message, records.path)
    return factors, round(weights.sum())


def _curves(logs: Floats, permanent: Bools, weekday: Ints) -> Floats:
    """The logarithm of each detector's factors, but for a constant."""
    weekly = _common(logs, weekday)[weekday]
    if not permanent.any():
        return np.tile(weekly, (len(logs), 1))
    common = weekly + _common(logs[permanent] - weekly, np.arange(len(weekday)))
    own = logs - common
    own -= median(own, 1)[:, None]
    theirs = _without_odd_days(own[permanent], weekday)
    curves = np.tile(common, (len(logs), 1))
    # A commuter road and a road to the beach differ at weekends, and so they do in summer.
    for row in np.flatnonzero(np.isfinite(own).sum(axis=1) >= 3):
        seen = np.isfinite(own[row])
        gaps = theirs[:, seen] - own[row, seen]
        distance = mean((gaps - mean(gaps, 1)[:, None]) ** 2, 1)
        alike = np.exp(-0.5 * np.nan_to_num(distance, nan=np.inf) / LIKE**2)
        alike *= (np.isfinite(gaps).mean(axis=1) > 0.5) & (np.flatnonzero(permanent) != row)
        curves[row] += alike @ np.nan_to_num(theirs) / (alike @ np.isfinite(theirs) + COMMON)
    return curves


def _without_odd_days(logs: Floats, weekday: Ints) -> Floats:
    """A day that is far from a station's own week and season was a fault or an incident."""
    rest = logs.copy()
    for one in np.unique(weekday):
        rest[:, weekday == one] -= median(logs[:, weekday == one], 1)[:, None]
    season = pd.DataFrame(rest.T).rolling(61, min_periods=1, center=True).median().to_numpy().T
    return np.where(np.abs(rest - season) < ODD, logs, np.nan)


def _common(logs: Floats, group: Ints) -> Floats:
    """A median polish: the effect of each group of days, beside a level for each detector."""
    effects = np.zeros(max(group.max() + 1, 7))
    several = logs[np.isfinite(logs).sum(axis=1) > 1]
    for _ in range(8):
        rest = several - mean(several - effects[group], 1)[:, None]
        for one in np.unique(group):
            effects[one] = np.nan_to_num(median(rest[:, group == one].ravel(), 0))
    return effects[: group.max() + 1]
