"""From a file of counts to its records: what one row is, before anything is added up."""

import logging
from dataclasses import replace
from pathlib import Path
from unicodedata import normalize

import numpy as np
import pandas as pd

from rlflow.core import Network
from rlflow.core.arrays import Bools, Ints, Texts
from rlflow.io.counts import repeats
from rlflow.io.counts.adding import Sums, add_parts, in_common_intervals
from rlflow.io.counts.detectors import Placed, place_sites
from rlflow.io.counts.distinct import distinct, joint, texts
from rlflow.io.counts.folders import count_files, join_records
from rlflow.io.counts.intervals import with_intervals
from rlflow.io.counts.layout import Layout, read_layout
from rlflow.io.counts.names import PLACE, TIMES
from rlflow.io.counts.options import CountOptions
from rlflow.io.counts.outages import note_oddities, with_zeros
from rlflow.io.counts.records import CountRecords
from rlflow.io.counts.rows import Rows, same
from rlflow.io.counts.sites import NothingCountedError
from rlflow.io.counts.values import in_vehicles, read_values
from rlflow.io.ids import without_zero_fraction
from rlflow.io.table import Table
from rlflow.io.table.columns import Mapped

logger = logging.getLogger(__name__)

RARE = 10  # vehicles in an interval


def read_count_records(
    path: str | Path,
    network: Network,
    *,
    columns: Mapped | None = None,
    options: CountOptions | None = None,
    time_zone: str | None = None,
) -> CountRecords:
    """Read every detector, interval and class of a file of counts, in any layout.

    ``total_counts`` makes ``Counts`` of them, and it applies ``options.dates`` and ``surveys``.

    Args:
        path: a table, SUMO's edge data or MATSim's counts; or a folder or pattern of such files.
        network: the network that was counted.
        columns: the file's names for our columns, such as ``{"count": "Kfz"}``.
        options: whatever else the file does not say.
        time_zone: the local clock, such as ``Europe/Rome``, for times in UTC or with an offset.
    """
    columns, options = columns or {}, options or CountOptions()
    files, parts = count_files(Path(path)), []
    for file in files:
        try:
            parts.append(
                records_of(read_layout(file, network, columns, options), network, time_zone)
            )
        except NothingCountedError as error:
            if not parts and file == files[-1]:
                raise
            logger.warning("left out %s", error)
    return join_records(parts, Path(path)) if len(parts) > 1 else parts[0]


def records_of(layout: Layout, network: Network, time_zone: str | None = None) -> CountRecords:
    """The records of a table in the long form."""
    options, reading, has_errors = layout.options, layout.reading, "std_error" in layout.table
    rows, table, placed = _placed_rows(layout, network)
    rows, dated = with_intervals(rows, table, layout, time_zone)
    rows = repeats.without_two_way_totals(rows.select(_telling(rows)), placed)
    rows = repeats.without_repeats(in_vehicles(rows, layout), placed, layout)
    del layout, table  # the file's text, which is a third of the memory
    rows = rows.replace(site=same(0, len(rows))).select(_telling(rows))
    rows = in_common_intervals(rows)
    records, sums = add_parts(rows, placed, options, dated)
    records = replace(records, reading=reading, sample=_sample(rows, sums))
    if not has_errors:
        records = replace(records, std_error=None)
    if options.gaps == "zero" or "count" in options.given:
        records = with_zeros(records)
    note_oddities(records, network)
    return records


def _placed_rows(layout: Layout, network: Network) -> tuple[Rows, Table, Placed]:
    """The rows on the network that have a count, or show where one is missing, and their cells."""
    table, value = layout.table, read_values(layout)
    if not (given := ~np.isnan(value)).any():
        raise NothingCountedError("the table has no counts", table.path)
    site, sites = distinct(table, *PLACE, "station", "direction", "lane")
    groups = sites.optional("group")
    counted = np.bincount(site, given) > 0
    counted |= (groups != "") & np.isin(groups, groups[counted])
    in_group = (counted & (groups != ""))[site]
    table.warn(~given & ~in_group, "rows without a count are not observations")
    options = layout.options
    placed = place_sites(sites.select(counted), network, options)
    if options.lanes == "counted":
        placed = replace(placed, lanes=np.zeros_like(placed.lanes))
    site = np.where(counted, np.cumsum(counted) - 1, -1)[site]
    detector = np.append(placed.detector, -1)[site]
    kept = detector >= 0
    if not given.all():
        for column in filter(table.__contains__, TIMES):
            kept &= given | (table.text(column) != "")
    if not kept.all():
        table, value, site, detector = table.select(kept), value[kept], site[kept], detector[kept]
    lane, lanes = _labels(sites.select(counted), "lane")
    kind, classes = _labels(table, "vehicle_class")
    unknown, zero = same(np.nan, len(table)), same(0, len(table))
    error = table.amounts("std_error") if "std_error" in table else unknown
    numbers = (table.rows, site, detector, lane[site] if len(lanes) > 1 else zero, kind)
    return (
        Rows(table.path, lanes, classes, *numbers, unknown, unknown, unknown, zero, value, error),
        table,
        placed,
    )


def _labels(table: Table, column: str) -> tuple[Ints, Texts]:
    if column not in table:
        return same(0, len(table)), texts([""])
    codes, cells = pd.factorize(table.text(column))
    merged, labels = pd.factorize(
        texts(without_zero_fraction(normalize("NFKC", cell).lower()) for cell in cells)
    )
    return merged[codes], labels


def _telling(rows: Rows) -> Bools:
    """An empty count matters only as a class that is missing from an interval's sum.

    For a rare class in a table without a single 0, it is that table's way of writing 0.
    """
    given = ~np.isnan(rows.value)
    if given.all() or len(rows.classes) == 1:
        return given
    series = joint(rows.detector, rows.lane, rows.kind)
    rare = (np.bincount(series, rows.value <= RARE) > 0) & (not (rows.value == 0).any())
    return given | ((np.bincount(series, given) > 0) & ~rare)[series]


def _sample(rows: Rows, sums: Sums) -> pd.DataFrame:
    """The rows of the first detector, and the weight of each in its record."""
    index = np.flatnonzero(rows.detector == sums.rows.detector[0])
    some, kept = rows.select(index), sums.member[index] >= 0
    assert sums.lane_weight is not None
    columns = {name: getattr(some, name) for name in ("detector", "begin", "absolute", "duration")}
    columns |= {
        "row": some.line,
        "lane": rows.lanes[some.lane],
        "vehicle_class": rows.classes[some.kind],
    }
    columns |= {"weight": kept * sums.weight[index], "in_classes": kept * sums.lane_weight[index]}
    return pd.DataFrame(columns).assign(vehicles=some.value).sort_values(["absolute", "row"])
