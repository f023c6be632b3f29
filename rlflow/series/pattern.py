"""Each detector's usual count, by time of day and kind of day."""

import warnings
from dataclasses import dataclass

import numpy as np

from rlflow.core.arrays import Bools, Floats, Ints

HOLIDAY = 0.5  # a date goes with another weekday if it is this much nearer to that than to its own
UNUSUAL = 2.0  # and if it is this many times further from its own than most dates are
PRIOR_DAYS = (0.1, 0.5, 8.0)  # shrinkage of the effects of the hour, kind of day and weekday


@dataclass(frozen=True, eq=False)
class Pattern:
    """What is usual, on the scale of the values that it was fitted to."""

    usual: Floats  # (num_series, num_days, num_slots)
    like: Ints  # (num_days,) the weekday whose traffic each date has; a holiday has a Sunday's


def median(values: Floats, axis: int) -> Floats:
    """Of the numbers along an axis, or NaN. Sorting is far quicker than ``np.nanmedian``."""
    if not values.shape[axis]:
        return np.full(np.delete(values.shape, axis), np.nan, values.dtype)
    ordered, size = np.sort(values, axis), np.isfinite(values).sum(axis, keepdims=True)
    below = np.take_along_axis(ordered, np.maximum(size - 1, 0) // 2, axis)
    return ((below + np.take_along_axis(ordered, size // 2, axis)) / 2).squeeze(axis)


def mean(values: Floats, axis: int | tuple[int, ...]) -> Floats:
    """Of the numbers along an axis, or NaN."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return np.nanmean(values, axis)


def fit_pattern(values: Floats, weekday: Ints, holidays: Bools) -> Pattern:
    """A median polish of ``values``, (num_series, num_days, num_slots) with NaN for gaps.

    A value is the sum of what all series share at that moment, the series' level, and its own
    effects of the time of day: on all days, on working days or days off, and on that weekday.
    """
    level = np.nan_to_num(mean(values, (1, 2)))[:, None, None]
    for _ in range(3):  # series that were counted in different seasons have no common mean
        shared = median(values - level, 0)
        level = np.nan_to_num(mean(values - shared, (1, 2)))[:, None, None]
    like, off = _kinds_of_day(shared, weekday, holidays)
    kinds = (np.zeros_like(like), off[like], like)
    # Saturday is not Sunday, but few series cannot tell Tuesday from Wednesday.
    finer = (kinds[0], off[like] * (1 + like), like)
    # A gap in one of few series would shift what they share, so it is taken from residuals.
    usual = level + _effects(shared[None], finer, (0, 0, 0.3 + PRIOR_DAYS[2] / len(values)))
    moment = np.zeros_like(shared)
    for _ in range(2):
        own = _effects(values - usual - moment, kinds, PRIOR_DAYS)
        rest = values - usual - own
        present = np.isfinite(rest).sum(0)
        moment = np.nan_to_num(median(rest, 0)) * (np.maximum(present - 1, 0) / (present + 1))
    return Pattern((usual + own + moment).astype(values.dtype), like)


def _effects(values: Floats, kinds: tuple[Ints, ...], priors: tuple[float, ...]) -> Floats:
    """Nested effects of each slot, each shrunk towards the coarser one by its number of days."""
    fitted = np.zeros_like(values)
    for kind, prior in zip(kinds, priors, strict=True):
        for one in np.unique(kind):
            rest = values[:, kind == one] - fitted[:, kind == one]
            days = np.isfinite(rest).sum(1)
            effect = np.nan_to_num(median(rest, 1)) * days / np.maximum(days + prior, 1)
            fitted[:, kind == one] += effect[:, None]
    return fitted


def _kinds_of_day(shared: Floats, weekday: Ints, holidays: Bools) -> tuple[Ints, Ints]:
    """The weekday that each date is like, and whether each weekday is a day off.

    Both come from the traffic, so no calendar is needed, and a weekend may fall on any days.
    """
    typical = np.stack([median(shared[(weekday == day) & ~holidays], 0) for day in range(7)])
    apart = np.nan_to_num(mean(np.abs(typical - median(typical, 0)), 1))
    off = apart > apart.max() / 2
    unseen = np.isnan(typical).all(1)
    off[unseen] = np.arange(7)[unseen] >= 5
    distance = np.nan_to_num(mean(np.abs(shared[:, None] - typical), 2), nan=np.inf)
    own = distance[np.arange(len(weekday)), weekday]
    told = np.isfinite(own) & (
        np.isfinite(shared).mean(1) >= np.isfinite(typical).mean(1).max() / 2
    )
    usual = np.median(own[told]) if told.any() else np.inf
    nearest = distance.argmin(1)
    odd = told & (distance.min(1) < HOLIDAY * own) & (own > UNUSUAL * usual)
    like = np.where(odd & (off[nearest] != off[weekday]), nearest, weekday)
    quietest = np.where(off, np.nan_to_num(mean(typical, 1), nan=1e9), np.inf)[::-1].argmin()
    return np.where(holidays, 6 - quietest, like), off.astype(np.int64)
