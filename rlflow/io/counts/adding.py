"""Adds the classes and lanes of each detector and interval, and makes records of the sums."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from rlflow.core.arrays import Bools, Floats, Ints
from rlflow.io.counts.detectors import Placed
from rlflow.io.counts.distinct import joint
from rlflow.io.counts.lanes import has_all_lanes
from rlflow.io.counts.names import TOTALS, bare, names_a_total
from rlflow.io.counts.options import CountOptions, setting
from rlflow.io.counts.outages import UNMISSABLE, dead
from rlflow.io.counts.parts import totals_among
from rlflow.io.counts.records import CountRecords, Detectors
from rlflow.io.counts.repeats import SLACK
from rlflow.io.counts.rows import Rows, starts
from rlflow.io.counts.sites import NothingCountedError
from rlflow.io.table.cells import quoted
from rlflow.io.table.records import check_cells


@dataclass(frozen=True, eq=False)
class Sums:
    """Rows that stand for several of the file's, and the share that each of those has in them."""

    rows: Rows
    member: Ints  # (num_file_rows,) the row that it went into, -1 for none
    weight: Floats  # (num_file_rows,) 0 for a part whose total was used
    lane_weight: Floats | None = None  # the same among the lanes alone, for the sums by class


def add_parts(
    rows: Rows, placed: Placed, options: CountOptions, dated: bool
) -> tuple[CountRecords, Sums]:
    """The records of rows that are ``in_common_intervals``, and where each row went."""
    by_lane = _add_classes(rows)
    lanes, gone = by_lane.rows, np.zeros(len(by_lane.rows), dtype=bool)
    if options.dead_days == "drop" and not np.isnan(lanes.duration[0]) and lanes.timed:
        gone = _dead(lanes, placed)
    totals, outages = _add_lanes(lanes, gone, placed, options)
    member = np.append(totals.member, -1)[by_lane.member] if lanes is not rows else totals.member
    scale = np.append(totals.weight, 0)[by_lane.member] if lanes is not rows else totals.weight
    records = replace(
        as_records(totals.rows, placed.detectors, dated),
        outages=as_records(outages, placed.detectors, dated),
    )
    totals.rows.lines.refuse(
        np.isinf(records.vehicles), lambda _: "the counts are too large to add up"
    )
    if any(rows.classes):
        records = _with_classes(records, rows, member, scale)
    return (
        records,
        Sums(totals.rows, member, scale * by_lane.weight if lanes is not rows else scale, scale),
    )


def as_records(rows: Rows, detectors: Detectors, dated: bool) -> CountRecords:
    """Of rows that have one lane and one class."""
    columns = (rows.detector, rows.begin, rows.absolute, rows.duration, rows.mean_of, rows.value)
    no_classes = np.empty((len(rows), 0))
    return CountRecords(
        rows.path, detectors, *columns, no_classes, (), rows.line, dated, rows.error
    )


def in_common_intervals(rows: Rows) -> Rows:
    """Where a detector's lanes or classes have different intervals, the longest ones."""
    if len(rows.lanes) == len(rows.classes) == 1:
        return rows
    if rows.timed and not np.isnan(rows.duration[0]):
        rows = rows.sorted(rows.detector)
        end = rows.absolute + rows.duration
        reach = pd.Series(end).groupby(rows.detector).cummax().to_numpy()
        new = starts(rows.detector) | (rows.absolute >= np.roll(reach, 1) - SLACK)
        if (~new & starts(rows.absolute, end)).any():
            first, block = np.flatnonzero(new), np.cumsum(new) - 1
            length = (np.maximum.reduceat(end, first) - rows.absolute[first])[block]
            key = joint(block, rows.lane, rows.kind)
            covered = np.bincount(key, rows.duration)[key] / length
            scale = np.where(covered >= 0.5, 1 / covered, np.nan) if len(rows.classes) == 1 else 1.0
            rows = rows.replace(
                begin=rows.begin[first][block],
                absolute=rows.absolute[first][block],
                duration=length,
                value=np.bincount(key, scale * rows.value)[key],
                error=np.sqrt(np.bincount(key, (scale * rows.error) ** 2))[key],
            ).select(~pd.Index(key).duplicated())
    return rows.sorted(rows.detector, rows.lane)


def _sum(rows: Rows, new: Bools, weight: Floats) -> Rows:
    """The rows that start each cell, with the cell's sums. Errors add up as independent ones."""
    cell, used = np.cumsum(new) - 1, weight > 0
    sums = rows.select(new)
    with np.errstate(over="ignore"):
        value = np.bincount(cell, np.where(used, weight * rows.value, 0))
        if not np.isnan(rows.error).all():
            squares = np.where(used, (weight * rows.error) ** 2, 0)
            sums = sums.replace(error=np.sqrt(np.bincount(cell, squares)))
    return sums.replace(value=value, line=np.minimum.reduceat(rows.line, np.flatnonzero(new)))


def _add_classes(rows: Rows) -> Sums:
    """A class with no row in an interval had no vehicle. One with an empty cell is unknown."""
    if len(rows.classes) == 1:
        return Sums(rows, np.broadcast_to(0, len(rows)), np.broadcast_to(1.0, len(rows)))
    new = starts(rows.detector, rows.lane, rows.absolute)
    cell, known = np.cumsum(new) - 1, ~np.isnan(rows.value)
    is_total, spare = np.zeros((2, len(rows)), dtype=bool)
    some = rows.select(known)
    is_total[known], spare[known] = totals_among(
        some.lines, "class", some.classes, some.kind, cell[known], some.detector, some.value
    )
    spare |= ~known & np.isin(rows.kind, rows.kind[is_total | spare])
    weight = np.where((np.bincount(cell, is_total) > 0)[cell], is_total, ~spare).astype(np.float64)
    sums = _sum(rows, new, weight)
    whole = (np.bincount(cell, is_total) > 0) | _has_main_class(
        rows, cell, known & ~is_total & ~spare
    )
    sums = sums.replace(value=np.where(whole & (np.bincount(cell, weight) > 0), sums.value, np.nan))
    sums.lines.warn(np.isnan(sums.value), "left out intervals in which a class has no count")
    return Sums(sums, cell, weight)


def _has_main_class(rows: Rows, cell: Ints, part: Bools) -> Bools:
    """An interval with buses but no cars, on a road that always has cars, has lost a row."""
    size, width = rows.detector.max() + 1, len(rows.classes)
    check_cells(size * width, rows.path)
    series = rows.detector * width + rows.kind
    totals, few = (
        np.bincount(series, weights, size * width).reshape(size, width)
        for weights in (np.where(part, rows.value, 0), part & (rows.value < UNMISSABLE))
    )
    main = totals.argmax(axis=1)
    needed = (few[np.arange(size), main] == 0) & (totals.max(axis=1) > 0.7 * totals.sum(axis=1))
    return np.bincount(cell, (rows.kind == main[rows.detector]) | ~needed[rows.detector]) > 0


def _dead(lanes: Rows, placed: Placed) -> Bools:
    known = ~np.isnan(lanes.value)
    some, gone = lanes.select(known), np.zeros(len(lanes), dtype=bool)
    if len(some):
        series = np.cumsum(starts(some.detector, some.lane)) - 1
        gone[known] = dead(series, some.begin, some.duration, some.value)
    if gone.any():
        link = quoted(placed.labels[lanes.detector[gone.argmax()]])
        what = (
            "left out whole days of 0 at detectors that are busy on other days, such as link "
            f"{link}"
        )
        lanes.lines.warn(
            gone, f"{what}. If the road was closed, give {setting('dead_days', 'keep')}"
        )
    return gone


def _add_lanes(
    lanes: Rows, gone: Bools, placed: Placed, options: CountOptions
) -> tuple[Sums, Rows]:
    """The intervals that have all their lanes, and those that lack one because it was dead."""
    known = ~np.isnan(lanes.value) & ~gone
    if not known.any():
        raise NothingCountedError("the table has no counts", lanes.path)
    if len(lanes.lanes) == 1 and bare(lanes.lanes[0]) in ("", *TOTALS):
        member = np.where(known, np.cumsum(known) - 1, -1)
        return Sums(lanes.select(known), member, np.broadcast_to(1.0, len(lanes))), lanes.select(
            gone
        )
    numbered = lanes.replace(site=np.arange(len(lanes))).sorted(lanes.detector)
    order, rows = numbered.site, numbered.select(known[numbered.site])
    new = starts(rows.detector, rows.absolute)
    cell = np.cumsum(new) - 1
    is_total, spare = totals_among(
        rows.lines, "lane", rows.lanes, rows.lane, cell, rows.detector, rows.value
    )
    has_total, part = np.bincount(cell, is_total) > 0, ~is_total & ~spare
    complete = has_total | has_all_lanes(
        rows, part, cell, has_total, placed, options, bool(gone.any())
    )
    weight = np.where(has_total[cell], is_total, part).astype(np.float64)
    member, weights = np.full(len(lanes), -1), np.zeros(len(lanes))
    member[rows.site] = np.where(complete, np.cumsum(complete) - 1, -1)[cell]
    weights[rows.site] = weight
    moment = np.cumsum(first := starts(numbered.detector, numbered.absolute)) - 1
    lost = (np.bincount(moment, gone[order]) > 0) & (np.bincount(moment, member[order] >= 0) == 0)
    sums = _sum(rows, new, weight).select(complete)
    return Sums(sums, member, weights), numbered.select(first).select(lost)


def _with_classes(records: CountRecords, rows: Rows, member: Ints, scale: Floats) -> CountRecords:
    """Where an interval has only a total, or a detector never lists a class, that class is NaN."""
    listed = np.array([name != "" and not names_a_total(name) for name in rows.classes])
    used = (member >= 0) & (scale > 0) & listed[rows.kind]
    if not (width := int(listed.sum())):
        return records
    check_cells(len(records) * width, rows.path)
    column = (np.cumsum(listed) - 1)[rows.kind[used]]
    place, shape = member[used] * width + column, (len(records), width)
    counted = np.zeros((len(records.detectors), width), dtype=bool)
    counted[rows.detector[used], column] = True
    told = (np.bincount(member[used], minlength=len(records)) > 0) | (records.vehicles == 0)
    unknown = ~(counted[records.detector] & told[:, None])

    def table(values: Floats) -> Floats:
        sums = np.bincount(place, values[used], len(records) * width).reshape(shape)
        return np.where(unknown, np.nan, sums)

    errors = None if np.isnan(rows.error).all() else np.sqrt(table(rows.error**2))
    return replace(
        records,
        by_class=table(rows.value),
        classes=tuple(rows.classes[listed]),
        class_errors=errors,
    )
