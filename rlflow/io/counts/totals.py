"""From records to one count for each detector, in a chosen period and for a chosen class."""

import logging
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from rlflow.core import Counts, InputError, Period
from rlflow.core.arrays import Floats, sum_by
from rlflow.core.periods import DAY
from rlflow.io.counts.clocks import HOUR
from rlflow.io.counts.options import CountOptions, setting
from rlflow.io.counts.records import CountRecords, day_text
from rlflow.io.counts.rows import starts

logger = logging.getLogger(__name__)

BETWEEN_SURVEYS = 60 * DAY  # at least


@dataclass(frozen=True, eq=False)
class Weighed:
    """The chosen records, and the weight of each in its detector's count."""

    records: CountRecords
    weights: Floats
    covers: str  # the time that every count stands for, in words. Empty if that is unknown

    def counts(self) -> Counts:
        records, size = self.records, len(self.records.detectors)
        chosen = records.detector[starts(records.detector)]
        with np.errstate(over="ignore"):
            values = sum_by(records.detector, self.weights * records.vehicles, size)[chosen]
            noise = None
            if records.std_error is not None:
                squares = (self.weights * records.std_error) ** 2
                noise = np.sqrt(sum_by(records.detector, squares, size)[chosen])
        if np.isinf(values).any():
            raise InputError("the counts are too large to add up", records.path)
        return records.detectors.counts(chosen, values, noise)


def total_counts(
    records: CountRecords,
    period: Period | None = None,
    vehicle_class: str | None = None,
    options: CountOptions | None = None,
) -> Counts:
    """Each detector's vehicles in the length of time that most detectors cover."""
    return weigh_records(records, period, vehicle_class, options).counts()


def weigh_records(
    records: CountRecords,
    period: Period | None = None,
    vehicle_class: str | None = None,
    options: CountOptions | None = None,
) -> Weighed:
    """Choose the class, dates, surveys and period, and bring all detectors to one span."""
    records, inside, shares, period = chosen_records(records, period, vehicle_class, options)
    if np.isnan(records.duration[0]):
        return Weighed(records, shares, "")
    scales, covers = _scales(records, inside, period)
    return Weighed(records, shares * scales, covers)


def chosen_records(
    records: CountRecords,
    period: Period | None,
    vehicle_class: str | None,
    options: CountOptions | None,
) -> tuple[CountRecords, Floats, Floats, Period]:
    """With each one's seconds and share within the period, and the period as far as it applies."""
    options, period = options or CountOptions(), period or Period()
    if period.dates and not records.dated:
        logger.warning("%s: there are no dates, so all rows count for %s", records.path, period)
    elif period.dates:
        options = options.completed(dates=period.dates)
    period = replace(period, dates=None)
    records = records.of_class(vehicle_class).on_dates(options.dates)
    if options.surveys == "latest" and options.dates is None:
        records = latest_surveys(records)
    period = _applicable(records, period)
    if np.isnan(records.duration[0]):
        if period.selects:
            records = _in_period(records, period.holds(records.begin), f"the period {period}")
        return records, records.duration, np.ones(len(records)), period
    inside = _seconds_inside(records, period)
    shares = (inside / records.duration).round(9)
    if period.selects:  # a day's total says little about its peak hour, so it is not divided up
        used = shares >= 0.5
        records.warn((shares > 0) & ~used, "left out intervals that lie mostly outside the period")
        records.warn(used & (shares < 1), "took a share of intervals that reach outside the period")
        records = _in_period(
            records, used, f"the period {period}, with at least half of its interval"
        )
        inside, shares = inside[used], shares[used]
    if records.mean_of.any():
        means = _shares_of_means(records)
        inside, shares = inside * means, shares * means
    return records, inside, shares, period


def latest_surveys(records: CountRecords) -> CountRecords:
    """Each station's last survey, or its last year of means such as AADT.

    A survey ends where a station stops into another year, for longer than it has counted in all.
    """
    if not records.dated:
        return records
    first, last = (int(day_text(time)[:4]) for time in (records.begin.min(), records.begin.max()))
    if first == last:
        return records
    stations = records.detectors.stations
    station = np.where(stations == "", ~np.arange(len(stations)), pd.factorize(stations)[0])
    station = pd.factorize(station)[0][records.detector]
    day = (records.begin // DAY).astype(np.int64)
    new = starts(records.detector, day)
    length = np.maximum(np.nan_to_num(records.duration[new]) // DAY, 1)
    days = pd.DataFrame({"station": station[new], "day": day[new], "length": length})
    days = days.drop_duplicates(["station", "day"]).sort_values(["station", "day"])
    days["year"] = (
        days["day"].to_numpy().astype("datetime64[D]").astype("datetime64[Y]").astype(int) + 1970
    )
    by_station = days.groupby("station")
    pause = by_station["day"].diff() - by_station["length"].shift()
    long = (pause * DAY >= BETWEEN_SURVEYS) & (pause > by_station["length"].transform("sum"))
    begins = (by_station["year"].diff() > 0) & (long | bool(records.mean_of.any()))
    since = np.full(station.max() + 1, day.min())
    np.maximum.at(since, days["station"][begins].to_numpy(), days["day"][begins].to_numpy())
    old = day < since[station]
    advice = f"To choose, give {setting('dates', last)} or {setting('surveys', 'all')}"
    records.warn(
        old,
        f"the counts are from {first} to {last}. Left out all but each station's latest "
        f"survey. {advice}",
    )
    years = by_station["year"].max()
    if years.max() - years.min() > 1:
        message = "%s: the stations were last counted in different years, from %d to %d"
        logger.warning(message, records.path, years.min(), years.max())
    if (outages := records.outages) is not None and len(outages):
        start = np.zeros(len(stations))
        start[records.detector] = since[station]
        outages = outages.select(outages.begin // DAY >= start[outages.detector] - 1)
    return replace(records.select(~old), outages=outages)


def _applicable(records: CountRecords, period: Period) -> Period:
    means = records.mean_of.max() > 1
    if period.selects and (not records.timed or (means and records.duration.min() >= DAY)):
        logger.warning("%s: there are no times, so all rows count for %s", records.path, period)
        return Period()
    if period.days and means:
        logger.warning("%s: the counts are means over all days of the week", records.path)
        return replace(period, days=[])
    if period.days and not records.dated:
        raise InputError(
            "period.days needs dates, but the counts have only times of day", records.path
        )
    return period


def _seconds_inside(records: CountRecords, period: Period) -> Floats:
    if not period.selects:
        return records.duration
    return period.seconds_within(records.begin, records.begin + records.duration)


def _in_period(records: CountRecords, chosen: np.ndarray, what: str) -> CountRecords:
    if not chosen.any():
        raise InputError(f"no row is in {what}. The counts are {_extent(records)}", records.path)
    logger.info("%s: %d of %d intervals are in %s", records.path, chosen.sum(), len(records), what)
    return records.select(chosen)


def time_text(seconds: float, dated: bool) -> str:
    """A time as a user would write it."""
    minutes, rest = divmod(round(seconds % DAY if dated else seconds), 60)
    clock = f"{minutes // 60:02d}:{minutes % 60:02d}" + f":{rest:02d}" * (rest > 0)
    return f"{day_text(seconds)} {clock}" if dated else clock


def _extent(records: CountRecords) -> str:
    ends = (
        records.begin + np.nan_to_num(records.duration) + DAY * np.maximum(records.mean_of - 1, 0)
    )
    return "from {} to {}".format(
        *(time_text(x, records.dated) for x in (records.begin.min(), ends.max()))
    )


def _shares_of_means(records: CountRecords) -> Floats:
    """Means of several months or surveys are averaged by their days, and not added."""
    new = starts(records.detector, records.begin // DAY)
    days = np.bincount(records.detector[new], records.mean_of[new])[records.detector]
    return np.where(records.mean_of > 0, records.mean_of / np.maximum(days, 1), 1.0)


def _scales(records: CountRecords, inside: Floats, period: Period) -> tuple[Floats, str]:
    size, detector = len(records.detectors), records.detector
    covered = sum_by(detector, inside, size).round(3)
    meant, outages = covered, records.outages
    if outages is not None and len(outages) and not records.mean_of.any():
        meant = (covered + sum_by(outages.detector, _seconds_inside(outages, period), size)).round(
            3
        )
    spans, detectors = np.unique(meant[covered > 0], return_counts=True)
    usual = spans[detectors == detectors.max()]
    common = usual[-1] if period.selects else usual[0]  # within a period, less means a gap
    covers = _in_words(records, inside, covered == common, common, period)
    logger.info("%s: counts are vehicles in %s", records.path, covers)
    first, sparse = starts(detector), ""
    if 0 < records.vehicles.min() <= 2:
        sparse = f". If rows of 0 are left out, give {setting('gaps', 'zero')}"
    heads = records.select(first)
    heads.warn(
        covered[heads.detector] != common,
        f"detectors that cover another length of time were scaled to {common / HOUR:.4g} h. "
        f"A period selects the same hours for all{sparse}",
    )
    if records.timed and (covered[heads.detector] == common).all() and common % DAY:
        clock = heads.begin % DAY
        heads.warn(
            clock != pd.Series(clock).mode()[0],
            "detectors begin at another time of day than the rest",
        )
    return common / covered[detector], covers


def _in_words(
    records: CountRecords, inside: Floats, usual: np.ndarray, common: float, period: Period
) -> str:
    words = f"{common / HOUR:.6g} h"
    if records.mean_of.any():
        words += " of a mean day"
    elif records.timed and usual.any():
        own = records.detector == usual.argmax()
        days = pd.Series(inside[own]).groupby(records.begin[own] // DAY).sum()
        if len(days) > 1 and days.nunique() == 1 and days.max() <= DAY:
            words += f" ({len(days)} days of {days.max() / HOUR:.4g} h)"
    return f"{words}, {_extent(records)}" if records.timed else words
