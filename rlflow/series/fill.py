"""Fills the intervals that detectors missed, and flags the counts that look faulty."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from rlflow.core import InputError, Period
from rlflow.core.arrays import Bools, Floats, Ints, offsets, ranges
from rlflow.core.errors import check_choice
from rlflow.core.monitor import SILENT, Monitor
from rlflow.core.periods import DAY, date_spans, weekday_of
from rlflow.io.counts.records import CountRecords, day_text
from rlflow.io.counts.rows import starts
from rlflow.series.bounds import trial_bounds
from rlflow.series.clock import SummerTime
from rlflow.series.faults import FAULTS, find_faults
from rlflow.series.grid import TimeGrid, grids_of, missing_intervals
from rlflow.series.panel import Panel

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Filled:
    """Every interval of every detector, observed or filled.

    ``rows`` has ``detector``, ``vehicle_class`` ("" for all), ``begin`` and ``duration`` in local
    seconds, ``count``, ``lower``, ``upper``, ``filled``, ``flag`` and ``observed``.
    """

    rows: pd.DataFrame
    trial_wape: float  # on observed intervals that were hidden as a test, in percent
    holidays: list[str] = field(default_factory=list)  # dates that were unlike their weekday


@dataclass(frozen=True, eq=False)
class _Series:
    """A detector's classes are filled apart where they add up to its total."""

    detector: Ints  # (num_series,) sorted
    column: Ints  # (num_series,) of ``values``
    values: Floats  # (num_records, 1 + num_classes), the total first

    @classmethod
    def of(cls, records: CountRecords) -> "_Series":
        size, parts = len(records.detectors), records.by_class
        listed = np.bincount(records.detector, minlength=size) > 0
        off = np.abs(np.nansum(parts, axis=1) - records.vehicles) > 1e-6
        apart = listed & (np.bincount(records.detector, off, size) == 0)
        told = np.zeros((size, parts.shape[1]), dtype=bool)
        for kind, values in enumerate(parts.T):
            told[:, kind] = apart & (np.bincount(records.detector, ~np.isnan(values), size) > 0)
        used = np.column_stack([listed & ~told.any(axis=1), told])
        whole = records.select(starts(records.detector))
        lumped = used[whole.detector, 0] & ~np.isnan(whole.by_class).all(axis=1)
        whole.warn(lumped, "kept only the total of detectors whose classes do not add up to it")
        detector, column = np.nonzero(used)
        return cls(detector, column, np.column_stack([records.vehicles, np.nan_to_num(parts)]))

    def spread(self, detector: Ints) -> tuple[Ints, Ints]:
        """For rows of these detectors: each row once for each of its series, and that series."""
        sizes = np.bincount(self.detector)
        series = ranges(offsets(sizes)[detector], sizes[detector])
        return np.repeat(np.arange(len(detector)), sizes[detector]), series


def fill_counts(
    records: CountRecords,
    replace: Sequence[str] = (),
    holidays: Sequence[str] = (),
    period: Period | None = None,
    seed: int = 0,
    monitor: Monitor = SILENT,
) -> Filled:
    """Fill each detector from the file's first time to its last, in the hours that any counts.

    Args:
        records: from ``read_count_records``.
        replace: the faults, of ``stuck``, ``zeros`` and ``spike``, whose counts are filled too.
        holidays: dates or ranges that are days off. Those that other detectors show are found.
        period: the times to return, and the time zone. All records are learned from.
        seed: of the trial that sets the bounds.
        monitor: for progress.
    """
    for fault in replace:
        check_choice("replace", fault, FAULTS)
    if not records.timed or np.isnan(records.duration[0]) or records.mean_of.max() > 1:
        cause = "filling needs counts by interval, with columns such as begin and end"
        raise InputError(cause, records.path)
    period, series, rng = period or Period(), _Series.of(records), np.random.default_rng(seed)
    clock = SummerTime.of(records, period.time_zone)
    span = records.begin.min(), (records.begin + records.duration).max()
    row, own = series.spread(records.detector)
    count = series.values[row, series.column[own]]
    known: dict[str, np.ndarray] = {
        "series": own,
        "steady": clock.steady_begins(records)[row],
        "count": count,
    }
    known |= {"duration": records.duration[row], "flag": np.zeros(len(row), dtype=np.int8)}
    begin, parts, errors, days_off = records.begin[row], [], [], set()
    kept = np.ones(len(row), dtype=bool)
    grids = grids_of(records, len(series.detector))
    for number, (grid, detectors) in enumerate(grids):
        monitor.progress(f"Filling intervals of {grid.step / 60:g} min", number, len(grids))
        cell = np.where(grid.holds(begin, known["duration"]), grid.cells(begin), -1)
        panel, place = _panel(records, series, grid, known, cell, holidays)
        mine = np.isin(series.detector, detectors)
        faults = find_faults(panel)
        shown = np.flatnonzero(mine[own] & (cell >= 0) & (place[own] >= 0))
        known["flag"][shown] = faults.reshape(len(faults), -1)[place[own[shown]], cell[shown]]
        swap = shown[np.isin(known["flag"][shown], [1 + FAULTS.index(one) for one in replace])]
        kept[swap] = False
        some = records.select(np.isin(records.detector, detectors))
        detector, steady, duration = missing_intervals(some, grid, clock, span)
        gap, whose = series.spread(detector)
        new = pd.DataFrame({"series": whose, "steady": steady[gap], "duration": duration[gap]})
        faulty = pd.DataFrame({name: values[swap] for name, values in known.items()})
        new = pd.concat([new.assign(flag=np.int8(0)), faulty.rename(columns={"count": "observed"})])
        panel = panel.without(faults > 0)
        cells = grid.cells(clock.local(new["steady"].to_numpy()))
        new, error = _estimated(new, panel, place[new["series"]], cells, grid.step, rng)
        parts.append(new)
        errors.append((error, len(new)))
        days_off |= set(grid.days[panel.pattern.like != panel.weekday])
    observed = pd.DataFrame({name: values[kept] for name, values in known.items()}, copy=False)
    del known, row, own, begin, count
    rows = _in_order(observed, parts, series, records, clock)
    inside = period.holds(rows["begin"].to_numpy()) if period.selects else True
    if not np.any(inside):
        raise InputError(f"no interval is in the period {period}", records.path)
    wapes, sizes = np.array([x for x in errors if np.isfinite(x[0])] or [(np.nan, 1)]).T
    dates = [day_text(day * DAY) for day in sorted(days_off)] if records.dated else []
    return Filled(rows if np.all(inside) else rows[inside], wapes @ sizes / sizes.sum(), dates)


def _panel(
    records: CountRecords,
    series: _Series,
    grid: TimeGrid,
    known: dict[str, np.ndarray],
    cell: Ints,
    holidays: Sequence[str],
) -> tuple[Panel, Ints]:
    """All series that fit the grid, finer ones included, and each series' row in it or -1."""
    inside, size = cell >= 0, len(grid.days) * grid.slots
    used = np.bincount(known["series"][inside], minlength=len(series.detector)) > 0
    place = np.where(used, np.cumsum(used) - 1, -1)
    index = place[known["series"][inside]] * size + cell[inside]
    vehicles, seconds = (
        np.bincount(index, known[name][inside], used.sum() * size) for name in ("count", "duration")
    )
    counts = vehicles * grid.step / np.where(seconds >= 0.75 * grid.step, seconds, np.nan)
    detector = series.detector[used]
    names = records.detectors.stations[detector]
    station = np.where(names == "", ~detector, pd.factorize(names)[0])
    off = np.zeros(len(grid.days), dtype=bool)
    for low, high in date_spans("+".join(holidays)) if holidays else ():
        off |= (grid.days * DAY >= low) & (grid.days * DAY < high)
    counts = counts.astype(np.float32).reshape(-1, len(grid.days), grid.slots)
    return Panel(counts, station, weekday_of(DAY * grid.days.astype(np.float64)), off), place


def _estimated(
    new: pd.DataFrame, panel: Panel, row: Ints, cell: Ints, step: float, rng: np.random.Generator
) -> tuple[pd.DataFrame, float]:
    """The new rows with their estimates, and the trial's error."""
    seen: Bools = np.isfinite(panel.counts)
    # Nothing tells the night of a file of 12-hour surveys, or the level of a dead detector.
    told = (seen.sum(axis=(0, 1)) > 0)[cell % seen.shape[2]] & (row >= 0) & (cell >= 0)
    alive = seen.sum(axis=(1, 2))[row] > 0
    if (told & ~alive).any():
        logger.warning("%d intervals of detectors with no sound count stay open", (~alive).sum())
    told &= alive
    stays = new[~told & new["observed"].notna()]
    stays = stays.assign(count=stays["observed"], observed=np.nan, filled=False)
    new, row, cell = new[told], row[told], cell[told]
    if not len(new):
        return stays, np.nan
    wanted = np.zeros(seen.shape, dtype=bool)
    wanted.reshape(len(seen), -1)[row, cell] = True
    estimate, spread = panel.estimate()
    lower, upper, error = trial_bounds(panel, wanted, estimate, spread, rng)
    share = np.where(step == DAY, (new["duration"] / DAY).round(1), new["duration"] / step)
    found = {"count": panel.vehicles(estimate), "lower": lower, "upper": upper}
    found = {name: share * x.reshape(len(x), -1)[row, cell] for name, x in found.items()}
    # Vehicles come whole, which matters where few are expected.
    found = {
        "count": found["count"].round(1),
        "lower": np.minimum(found["lower"].round(), found["count"].round(1)),
        "upper": np.maximum(found["upper"].round(), found["count"].round(1)),
    }
    return pd.concat([new.assign(**found, filled=True), stays]), error


def _in_order(
    observed: pd.DataFrame,
    parts: list[pd.DataFrame],
    series: _Series,
    records: CountRecords,
    clock: SummerTime,
) -> pd.DataFrame:
    frames = [observed, *parts]

    def joined(name: str, absent: object = np.nan) -> np.ndarray:
        columns = [x[name].to_numpy() if name in x else np.full(len(x), absent) for x in frames]
        return np.concatenate(columns)

    own, steady = joined("series"), joined("steady")
    order = np.lexsort((steady, series.detector[own]))
    own = own[order]
    columns = {
        "detector": series.detector.astype(np.int32)[own],
        "vehicle_class": pd.Categorical.from_codes(series.column[own], ["", *records.classes]),
        "begin": clock.local(steady[order]),
        **{name: joined(name)[order] for name in ("duration", "count", "lower", "upper")},
        "filled": joined("filled", False).astype(bool)[order],
        "flag": pd.Categorical.from_codes(joined("flag")[order], ["", *FAULTS]),
        "observed": joined("observed")[order],
    }
    return pd.DataFrame(columns, copy=False)
