"""Rows that count the same vehicles: repeats, overlaps, and totals over time or direction."""

import numpy as np
import pandas as pd

from rlflow.core.arrays import Bools, Ints
from rlflow.io.counts.advice import kind_of
from rlflow.io.counts.detectors import Placed
from rlflow.io.counts.distinct import joint
from rlflow.io.counts.layout import Layout
from rlflow.io.counts.options import column_setting, setting
from rlflow.io.counts.rows import Rows, starts
from rlflow.io.table.cells import quoted
from rlflow.io.table.times import SINCE_1970

SLACK = 1e-3  # seconds


def without_two_way_totals(rows: Rows, placed: Placed) -> Rows:
    """Leave out a station's rows for both directions where it has a row for each."""
    both = placed.both_ways[rows.site]
    if both.all() or not both.any():
        return rows
    moment = joint(placed.road[rows.site], pd.factorize(np.nan_to_num(rows.absolute))[0])
    given = ~both & ~np.isnan(rows.value)
    ways = pd.Series(rows.detector[given]).groupby(moment[given]).nunique()
    same_link = pd.MultiIndex.from_arrays([moment, rows.detector])
    spare = both & (np.isin(moment, ways.index[ways > 1]) | same_link.isin(same_link[given]))
    rows.lines.warn(spare, "left out totals of both directions where each direction is given")
    return rows.select(~spare)


def without_repeats(rows: Rows, placed: Placed, layout: Layout) -> Rows:
    """One row for each detector, lane, class and interval, sorted in that order."""
    rows = rows.sorted(rows.detector, rows.lane, rows.kind)
    for _ in range(2):  # a total may stand before or after the part that begins with it
        new = starts(rows.detector, rows.lane, rows.kind, rows.absolute)
        if new.all():
            break
        if (~new & starts(rows.duration)).any():
            rows = rows.select(np.lexsort((-rows.duration, np.cumsum(new))))
        new |= starts(rows.duration)
        rows = rows if new.all() else _merged(rows, new, placed, layout)
    return without_overlaps(rows)


def _merged(rows: Rows, new: Bools, placed: Placed, layout: Layout) -> Rows:
    key = np.cumsum(new) - 1
    given = ~np.isnan(rows.value)
    shared = placed.grouped[rows.detector]
    if shared.any():
        _check_groups(rows.select(shared), key[shared], placed)
    policy = "add" if "count" in layout.options.given else layout.options.repeats
    counted = np.flatnonzero(given & ~shared)
    again = np.flatnonzero(key[counted][1:] == key[counted][:-1])
    if again.size and policy == "refuse":
        _refuse_unless_copies(rows, counted[again], counted[again + 1], placed, layout)
    values, errors = pd.Series(rows.value).groupby(key), pd.Series(rows.error**2).groupby(key)
    value, variance = values.first().to_numpy(), errors.first().to_numpy()
    if again.size and policy != "refuse":
        share = 1 / np.maximum(values.count().to_numpy(), 1) if policy == "mean" else 1
        value = np.where(shared[new], value, share * values.sum(min_count=1).to_numpy())
        variance = np.where(shared[new], variance, share**2 * errors.sum(min_count=1).to_numpy())
    return rows.select(new).replace(value=value, error=np.sqrt(variance))


def _check_groups(rows: Rows, key: Ints, placed: Placed) -> None:
    """A group's value stands in one of its rows, or is the same in each."""
    member = joint(key, rows.site)
    first = pd.Series(rows.line).groupby(member).transform("first").to_numpy()
    names = placed.detectors.names[rows.detector]
    rows.lines.refuse(
        pd.Index(member).duplicated(),
        lambda i: f"the link is already in row {first[i]}, in the same group",
    )
    for column, given in (("count", rows.value), ("std_error", rows.error)):
        shared = pd.Series(given).groupby(key).transform("first").to_numpy()
        if (bad := ~np.isnan(given) & (given != shared)).any():
            i = int(bad.argmax())
            cause = f"group {quoted(names[i])} has both {shared[i]:g} and {given[i]:g} as {column}"
            raise rows.lines.error(i, f"{cause}, but its rows share one total")


def _refuse_unless_copies(
    rows: Rows, earlier: Ints, later: Ints, placed: Placed, layout: Layout
) -> None:
    """Two exports that were pasted together may share rows."""
    source = layout.source
    before, after = (np.searchsorted(source.rows, rows.line[some]) for some in (earlier, later))
    differs = {name: cells[before] != cells[after] for name, cells in source.cells.items()}
    copies = ~np.logical_or.reduce(list(differs.values())) & (before != after)
    equal = (rows.value[earlier] == rows.value[later]) & (rows.begin[later] > SINCE_1970)
    # A join with another table, such as the weather, repeats some rows with a different remark.
    joined = equal.all() and len(later) < 0.4 * len(rows) and np.log1p(rows.value[later]).sum() > 7
    copies = equal & (copies | joined)
    lines = rows.lines.select(later)
    if not copies.all():
        i = int(np.flatnonzero(~copies)[np.argmin(lines.rows[~copies])])
        link = quoted(placed.labels[rows.detector[later[i]]])
        cause = f"link_id {link} is already in row {rows.line[earlier[i]]}"
        if rows.timed or len(rows.lanes) > 1 or len(rows.classes) > 1:
            cause += ", with the same lane, class and time"
        telling = [x for x, differ in differs.items() if differ[i] and x != layout.origin("count")]
        more = f" ({(~copies).sum() - 1:,} more rows)" if (~copies).sum() > 1 else ""
        raise lines.error(i, f"{cause}{more}. {_advice(layout, telling, before[i], after[i])}")
    others = ", ".join(name for name, differ in differs.items() if differ.any())
    lines.warn(
        copies, f"left out rows that repeat an earlier one{others and f', but for {others}'}"
    )


def _advice(layout: Layout, telling: list[str], before: int, after: int) -> str:
    either = f"give {setting('repeats', 'add')} if they are parts, or {setting('repeats', 'mean')}"
    if not telling:
        return (
            f"Give one total, name a different station in each row to keep both counts, or {either}"
        )
    source = layout.source
    telling.sort(key=lambda name: len(pd.unique(source.text(name)[:100_000])))
    name, cells = telling[0], source.text(telling[0])
    return (
        f"The rows differ in {', '.join(telling[:6])}: {name} is {quoted(cells[before])} and "
        f"{quoted(cells[after])}. Keep one with {setting(f'where.{name}', cells[before])}; or say "
        f"what it is, as with {column_setting(kind_of(source, name) or 'lane', name)} "
        f"(lane, vehicle_class, direction, station, date, begin or end); or {either}"
    )


def without_overlaps(rows: Rows) -> Rows:
    """A longer interval that equals the sum of those inside it is their total."""
    while True:  # without times or durations, no comparison holds
        new = starts(rows.detector, rows.lane, rows.kind)
        end = rows.absolute + rows.duration
        early = np.flatnonzero(~new[1:] & (rows.absolute[1:] < end[:-1] - SLACK))
        if not early.size:
            return rows
        series = np.cumsum(new)
        rank = pd.factorize(np.concatenate([rows.absolute, end[early] - SLACK]), sort=True)[0]
        keys = np.concatenate([series, series[early]]) * (rank.max() + 1) + rank
        stop = np.maximum(np.searchsorted(keys[: len(rows)], keys[len(rows) :]), early + 2)
        sums = np.concatenate([[0], np.cumsum(np.nan_to_num(rows.value))])
        is_total = np.abs(sums[stop] - sums[early + 1] - rows.value[early]) <= 0.5
        is_total &= (stop - early > 2) & (end[stop - 1] <= end[early] + SLACK)
        spare = np.zeros(len(rows), dtype=bool)
        spare[early[is_total]] = True
        rows.lines.warn(spare, "left out totals of shorter intervals that are given too")
        for side in (early, early + 1):
            spare[side] |= np.isnan(rows.value[side])
        if not spare.any():
            i, more = early[0], f" ({len(early) - 1:,} more rows)" * (len(early) > 1)
            cause = f"the interval overlaps that of row {rows.line[i]}, on one detector{more}"
            raise rows.lines.error(i + 1, cause)
        rows = rows.select(~spare)
