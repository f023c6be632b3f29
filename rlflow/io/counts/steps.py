"""Single steps of reading counts, for a table that already has our column names."""

import numpy as np

from rlflow.core import Network, Period
from rlflow.core.arrays import Floats, Ints, Texts
from rlflow.io.counts.adding import as_records
from rlflow.io.counts.detectors import place_sites
from rlflow.io.counts.distinct import distinct, texts
from rlflow.io.counts.intervals import with_intervals
from rlflow.io.counts.layout import Layout
from rlflow.io.counts.names import PLACE, TIMES
from rlflow.io.counts.options import CountOptions
from rlflow.io.counts.records import Detectors
from rlflow.io.counts.repeats import without_overlaps
from rlflow.io.counts.rows import Rows, starts
from rlflow.io.counts.totals import weigh_records
from rlflow.io.counts.understand import records_of
from rlflow.io.table import Table

COLUMNS = ("link_id", "count", "from_node_id", "to_link_id", "station", "group", "std_error")
PARTS = ("lane", "vehicle_class", *TIMES)


def place_counts(table: Table, network: Network) -> Table:
    """The table with a ``link_id``. A count of both directions becomes a group of two rows."""
    if "link_id" in table:
        return table
    site, sites = distinct(table, *PLACE, "station", "direction")
    placed = place_sites(sites, network, CountOptions())
    kept = placed.detector[site] >= 0
    return _on_links(table.select(kept), placed.detectors, placed.detector[site][kept], network)


def add_up(table: Table, network: Network, period: Period) -> Table:
    """One row for each link or turn of each detector, with its total in the period."""
    records = records_of(Layout(table, table, CountOptions()), network, period.time_zone)
    weighed = weigh_records(records, period)
    counts, heads = weighed.counts(), weighed.records.select(starts(weighed.records.detector))
    cells = {"count": _cells(counts.values)}
    if counts.noise is not None:
        cells["std_error"] = _cells(counts.noise)
    return _on_links(
        Table(table.path, heads.rows, cells), records.detectors, heads.detector, network
    )


def weigh_intervals(table: Table, detector: Ints, period: Period) -> tuple[Ints, Floats]:
    """The records in the period, and the weights that bring each detector to one length of time."""
    zero, unknown, blank = np.zeros_like(detector), np.full(len(table), np.nan), texts([""])
    index = np.arange(len(table), dtype=np.float64)  # it travels through the sorting as the error
    numbers = (table.rows, detector, detector, zero, zero, unknown, unknown, unknown, zero)
    rows = Rows(table.path, blank, blank, *numbers, np.ones(len(table)), index)
    rows, dated = with_intervals(
        rows, table, Layout(table, table, CountOptions()), period.time_zone
    )
    nowhere = np.full(detector.max() + 1, "", dtype=object)
    detectors = Detectors(None, None, nowhere, nowhere)
    weighed = weigh_records(as_records(without_overlaps(rows), detectors, dated), period)
    used = np.asarray(weighed.records.std_error).astype(np.int64)
    return np.sort(used), weighed.weights[np.argsort(used)]


def _cells(values: Floats) -> Texts:
    """With an exponent, so that no decimal mark can be taken for a thousands separator."""
    return texts(f"{value:.14e}" for value in values)


def _on_links(table: Table, detectors: Detectors, detector: Ints, network: Network) -> Table:
    (on_link, links), (on_turn, turns) = (
        x[detector].nonzero() for x in (detectors.links, detectors.turns)
    )
    record = np.concatenate([on_link, on_turn])
    order = np.argsort(record, kind="stable")
    keys = network.link_keys().iloc[np.concatenate([links, network.turn_from[turns]])[order]]
    cells = {name: column.to_numpy(object) for name, column in keys.items()}
    if len(turns):
        onto = np.concatenate([np.full(len(links), ""), network.link_ids[network.turn_to[turns]]])
        cells["to_link_id"] = onto[order]
    record = record[order]
    shared = np.bincount(record)[record] > 1
    groups = np.where(shared, detectors.names[detector[record]], table.optional("group")[record])
    return table.select(record).assign(
        station=detectors.stations[detector[record]], group=groups, **cells
    )
