"""Brings detectors that counted on different days, or in different hours, to one mean day."""

import logging
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import scipy.sparse as sp

from rlflow.core import Counts, Period, Strata
from rlflow.core.arrays import Floats, Ints, sum_by
from rlflow.core.errors import check_choice
from rlflow.core.flows import PER
from rlflow.core.periods import DAY, clock_text, overlap, weekday_of
from rlflow.io.counts.clocks import HOUR
from rlflow.io.counts.options import CountOptions
from rlflow.io.counts.records import CountRecords, day_text
from rlflow.io.counts.rows import starts
from rlflow.io.counts.totals import Weighed, chosen_records
from rlflow.series.days import day_factors
from rlflow.series.profile import shared_profile

logger = logging.getLogger(__name__)

OTHER = "other"  # the vehicles of a total that are in none of its classes
ANY_DAY = 7  # the weekday of a record that spans several days, or is their mean


@dataclass(frozen=True, eq=False)
class MeanDay(Weighed):
    """Records that are weighed by factors for their hours and days."""

    hours: Strata | None = None  # the distinct intervals of the day
    interval: Ints | None = None  # (num_records,) which of them each record counted
    scales: Floats | None = None  # (num_records,) from a record to its interval's mean
    classes: tuple[str, ...] = ()  # those that were chosen

    def by_time(self) -> Counts:
        """A count for each detector, interval of the day and class, as a mean over the days."""
        records, hours = self.records, self.hours
        if hours is None or self.interval is None or self.scales is None:
            hours = Strata(np.array([np.nan]), np.array([np.nan]), np.array([""], dtype=object))
        interval = 0 if self.interval is None else self.interval
        scales = self.weights if self.scales is None else self.scales
        row, keys = pd.factorize(records.detector.astype(np.int64) * len(hours) + interval)
        parts = records.by_class[:, [records.classes.index(name) for name in self.classes]]
        told = ~np.isnan(parts).all(axis=1)
        rest = np.where(told, records.vehicles - np.nansum(parts, axis=1), np.nan)
        columns = dict(zip(self.classes, parts.T, strict=True))
        if np.nansum(rest) > 0.001 * records.vehicles.sum():
            columns[OTHER] = np.nan_to_num(columns.get(OTHER, 0)) + rest.clip(0)
        # An interval that has classes on only some days gives their shares to the others.
        total = sum_by(row, scales * records.vehicles, len(keys))
        classed = sum_by(row, scales * records.vehicles * told, len(keys))
        scales = scales * (np.where(classed > 0, total, 1) / np.where(classed > 0, classed, 1))[row]
        rows = {"": (np.flatnonzero(np.bincount(row, told) == 0), total)}
        for name, values in columns.items():
            known = np.flatnonzero(np.bincount(row, ~np.isnan(values)) > 0)
            rows[name] = known, sum_by(row, scales * np.nan_to_num(values), len(keys))
        detector, when = np.divmod(keys[np.concatenate([x for x, _ in rows.values()])], len(hours))
        names = np.repeat(np.array(list(rows), dtype=object), [len(x) for x, _ in rows.values()])
        counts = records.detectors.counts(
            detector, np.concatenate([y[x] for x, y in rows.values()])
        )
        return replace(counts, strata=Strata(hours.begin[when], hours.end[when], names))


def mean_day(
    records: CountRecords,
    per: str = "day",
    period: Period | None = None,
    vehicle_class: str | None = None,
    options: CountOptions | None = None,
) -> MeanDay:
    """Each detector's vehicles on the mean of all counted days, in all counted hours.

    A detector's count is the sum of its records, over the share of a mean day that they stand
    for. ``per="hour"`` divides that by the hours, and ``"total"`` multiplies it by the number of
    days that most detectors counted. The other arguments choose, as in ``total_counts``.
    """
    check_choice("per", per, PER)
    records, inside, shares, period = chosen_records(records, period, vehicle_class, options)
    wanted = {name.strip() for name in (vehicle_class or "").lower().split("+")}
    classes = tuple(x for x in records.classes if not vehicle_class or wanted & {*x.split("|")})
    if not records.timed or np.isnan(records.duration[0]):
        weights = shares
        if per != "total" and not np.isnan(records.duration[0]):
            counted = sum_by(records.detector, inside, len(records.detectors))[records.detector]
            weights = shares * (DAY if per == "day" else HOUR) / counted
        elif per != "total":
            logger.info(
                "%s: the counts have no times, so they are taken as per %s", records.path, per
            )
        return MeanDay(records, weights, "", classes=classes)
    hours, interval, repeats = _intervals(records, inside, period)
    size, vehicles = len(records.detectors), shares * records.vehicles
    single = (repeats <= 1) & (records.mean_of <= 1)
    weekday = np.where(single, weekday_of(records.begin), ANY_DAY)
    portion, seconds = _portions(records, vehicles, repeats, hours, interval, weekday)
    day = (records.begin - period.opens) // DAY
    factor, days = day_factors(records, vehicles, portion, day, single, repeats)
    exposure = sum_by(records.detector, portion * factor, size)
    scale = {"day": 1.0, "hour": HOUR / seconds}.get(per) or _usual_days(records, inside, exposure)
    row = pd.factorize(records.detector.astype(np.int64) * len(hours) + interval)[0]
    mean_portion = (np.bincount(interval, portion) / np.bincount(interval, repeats))[interval]
    scales = scale * shares * mean_portion / np.bincount(row, portion * factor)[row]
    covers = _in_words(records, per, scale, seconds, hours, days)
    logger.info("%s: counts are vehicles in %s", records.path, covers)
    weights = scale * shares / exposure[records.detector]
    return MeanDay(records, weights, covers, hours, interval, scales, classes)


def _intervals(
    records: CountRecords, inside: Floats, period: Period
) -> tuple[Strata, Ints, Floats]:
    """The distinct intervals of the day, each record's, and on how many days it counted that."""
    window = period.seconds
    whole = records.duration >= DAY - HOUR
    late = (records.begin - period.opens) % DAY
    if period.selects and window < DAY:
        begin = np.where(whole | (late >= window), 0, late)
        end = np.where(whole, window, np.minimum((late + records.duration - 1) % DAY + 1, window))
        length = np.where(end > begin, end, window) - begin
    else:
        begin, length = np.where(whole, 0, late), np.where(whole, DAY, records.duration)
    begin, minutes = (period.opens + begin) % DAY // 60, np.maximum(np.ceil(length / 60), 1)
    interval, keys = pd.factorize((begin * 2048 + minutes).astype(np.int64), sort=True)
    first, last = 60.0 * (keys // 2048), 60.0 * (keys // 2048 + keys % 2048)
    repeats = inside / (60 * minutes)
    repeats[whole & (np.abs(repeats - 1) < 0.05)] = 1  # a day of 23 or 25 hours
    return Strata(first, last, np.full(len(keys), "", dtype=object)), interval, repeats


def _portions(
    records: CountRecords,
    vehicles: Floats,
    repeats: Floats,
    hours: Strata,
    interval: Ints,
    weekday: Ints,
) -> tuple[Floats, float]:
    """Each record's usual share of its day's traffic, and the day's counted seconds."""
    edges = np.unique(np.concatenate([hours.begin, hours.end % DAY, [0, DAY]]))
    cover = overlap(hours.begin, hours.end, edges[:-1], edges[1:])
    lengths, cover = np.diff(edges)[cover.any(axis=0)], cover[:, cover.any(axis=0)]

    def fitted(rows: np.ndarray, start: Floats) -> Floats:
        place, shape = (
            (records.detector[rows], interval[rows]),
            (len(records.detectors), len(hours)),
        )
        sums, times = (sp.coo_array((x[rows], place), shape).toarray() for x in (vehicles, repeats))
        # One more vehicle, so that an interval without any can still be scaled.
        return shared_profile(sums + (times > 0) / len(hours), times, cover, start)

    pooled = fitted(np.ones(len(records), dtype=bool), lengths / lengths.sum())
    profiles = [fitted(weekday == x, pooled) if x in weekday else pooled for x in range(ANY_DAY)]
    counted = sp.coo_array((repeats, (records.detector, interval))).toarray() > 0
    partial = ((counted @ cover > 0) @ lengths < 0.9 * lengths.sum()) & counted.any(axis=1)
    if partial.any():
        told = (counted[~partial].sum(axis=1) > 1).any()
        how = "the profile of the others" if told else "time alone, as none shows a day's profile"
        heads = records.select(starts(records.detector))
        heads.warn(partial[heads.detector], f"expanded counts of only some hours by {how}")
    return repeats * (np.array([*profiles, pooled]) @ cover.T)[weekday, interval], lengths.sum()


def _usual_days(records: CountRecords, inside: Floats, exposure: Floats) -> float:
    """The mean days that most of the detectors with the longest day have counted."""
    size = len(exposure)
    seconds = sum_by(records.detector, inside, size).round()
    days = np.bincount(records.detector[starts(records.detector, records.begin // DAY)], None, size)
    daily = np.minimum(seconds / np.maximum(days, 1), DAY)
    full = daily >= 0.6 * daily.max()
    spans, detectors = np.unique(seconds[full], return_counts=True)
    usual = spans[detectors == detectors.max()][-1]
    return max(float(np.median(exposure[full & (seconds == usual)])), 1.0)


def _in_words(
    records: CountRecords, per: str, scale: float, seconds: float, hours: Strata, days: int
) -> str:
    words = f"{seconds / HOUR:.4g} h of a mean day" if seconds < DAY else "a mean day"
    if per == "hour":
        words = "a mean hour"
    elif per == "total":
        words = f"{scale * seconds / HOUR:.4g} h"
    if seconds < DAY and hours.end.max() - hours.begin.min() == seconds:
        words += f", {clock_text(hours.begin.min())} to {clock_text(hours.end.max() % DAY or DAY)}"
    if records.dated and days > 1:
        first, last = day_text(records.begin.min()), day_text(records.begin.max())
        words += f", over {days} days from {first} to {last}"
    return words
