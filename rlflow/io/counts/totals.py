"""Adds up the counts of intervals, vehicle classes and lanes."""

import logging

import numpy as np
import pandas as pd

from rlflow.core import InputError, Network
from rlflow.core.arrays import Bools, Floats, Ints, Texts, sum_by
from rlflow.core.periods import Period
from rlflow.io.counts import intervals
from rlflow.io.ids import find_ids, opposites, refuse_repeats
from rlflow.io.table import Table
from rlflow.io.table.cells import quoted
from rlflow.io.table.selection import select_rows

logger = logging.getLogger(__name__)

PLACE = ("link_id", "from_node_id", "to_link_id", "group")
PARTS = ("lane", "vehicle_class", *intervals.COLUMNS)
TOTALS = ("", "all", "total")


def combine(table: Table, *columns: str) -> Ints:
    """A number for each distinct combination of these columns' cells, in the file's order."""
    codes = np.zeros(len(table), dtype=np.int64)
    for name in filter(table.__contains__, columns):
        codes = pd.factorize(codes * len(table) + pd.factorize(table.text(name))[0])[0]
    return codes


def add_up(table: Table, network: Network, period: Period) -> Table:
    """One row for each place and station. Its errors add up as independent ones."""
    if table.first_of(*PARTS) is None:
        return select_rows(table, period, time=None)
    table = _prefer_totals(_prefer_totals(table, "vehicle_class"), "lane")
    detector = combine(table, *PLACE, "station", "lane", "vehicle_class")
    used, weights = intervals.weigh_intervals(table, detector, period)
    table = table.select(used)
    record = combine(table, *PLACE, "station", *PARTS)
    refuse_repeats(table, record, "link_id", ", with the same lane, class and time")
    site = _sites(table)
    first = np.unique(site, return_index=True)[1]
    sums = {"count": sum_by(site, weights * table.amounts("count"), len(first))}
    if "std_error" in table:
        squares = (weights * table.amounts("std_error")) ** 2
        sums["std_error"] = np.sqrt(sum_by(site, squares, len(first)))
    table.refuse(np.isinf(sums["count"])[site], lambda _: "the counts are too large to add up")
    sites = table.select(first).assign(**{name: _cells(values) for name, values in sums.items()})
    return sites.select(_all_lanes_counted(table, site, sites, network))


def _cells(values: Floats) -> Texts:
    """With an exponent, so that no decimal mark can be taken for a thousands separator."""
    return np.array([f"{value:.14e}" for value in values], dtype=object)


def _prefer_totals(table: Table, column: str) -> Table:
    """Where a total is listed beside its parts, adding them would count each vehicle twice."""
    if column not in table:
        return table
    is_total = pd.Series(table.text(column)).str.lower().isin(TOTALS)
    has_total = is_total.groupby(combine(table, *PLACE, "station")).transform("any")
    parts = (has_total & ~is_total).to_numpy()
    table.warn(parts, f"left out rows by {column} where their total is given too")
    cells = np.where(is_total, "", table.text(column))
    return table.assign(**{column: cells}).select(~parts)


def _sites(table: Table) -> Ints:
    """Lanes add up across stations, as each may have its own detector, unless one lane has two."""
    place = combine(table, *PLACE)
    stations = pd.Series(combine(table, "station")).groupby(combine(table, *PLACE, "lane"))
    apart = (stations.transform("nunique") > 1) | (table.optional("lane") == "")
    apart = apart.groupby(place).transform("any")
    return pd.factorize(np.where(apart, ~combine(table, *PLACE, "station"), place))[0]


def _all_lanes_counted(table: Table, site: Ints, sites: Table, network: Network) -> Bools:
    by_lane = (sites.optional("lane") != "") & (sites.optional("to_link_id") == "")
    if not by_lane.any():
        return ~by_lane
    counted = pd.Series(table.text("lane")).groupby(site).nunique().to_numpy()
    lanes = _lanes(sites, network)
    sites.warn(by_lane & np.isnan(lanes), "took lanes to be complete, as the network has no number")
    partial = by_lane & (counted < lanes)
    if partial.any():
        i = int(partial.argmax())
        link = quoted(sites.text("link_id")[i])
        example = f"link {link} has counts for {counted[i]} of its {lanes[i]:g} lanes"
        groups = sites.optional("group")
        partial |= (groups != "") & np.isin(groups, groups[partial])
        if partial.all():
            cause = f"no link has counts for all its lanes: {example}"
            raise InputError(cause, sites.path, int(sites.rows[i]))
        sites.warn(partial, f"left out counts that lack lanes: {example}")
    return ~partial


def _lanes(sites: Table, network: Network) -> Floats:
    """How many lanes each row's count should cover, NaN if that is unknown."""
    attributes = network.link_attributes
    if "lanes" not in attributes or attributes["lanes"].dtype != np.float64:
        return np.full(len(sites), np.nan)
    lanes = attributes["lanes"].to_numpy()
    if "osmid" in attributes and "oneway" in attributes:  # OSMnx gives both directions' lanes
        lanes = np.where(attributes["oneway"] == 0, lanes // 2, lanes)
    first = find_ids(network.link_ids, sites.text("link_id"))
    other = opposites(network.link_ids)[first]
    starts = sites.optional("from_node_id")
    link = first
    if network.nodes is not None:
        link = np.where(
            (other >= 0) & (network.nodes.ids[network.nodes.tail[other]] == starts), other, first
        )
    both = (other >= 0) & (pd.Index(starts).str.lower() == "both")
    return np.where(first < 0, np.nan, lanes[link] + np.where(both, lanes[other], 0))
