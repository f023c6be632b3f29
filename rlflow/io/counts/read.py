"""Reads traffic counts on links, on groups of links and on turns."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.sparse as sp

from rlflow.core import Counts, InputError, Network
from rlflow.core.arrays import Floats, Ints, Texts
from rlflow.core.periods import Period
from rlflow.io.counts import places, totals
from rlflow.io.ids import ask_direction, link_choices, refuse_repeats, why_no_turn
from rlflow.io.matsim.counts import matsim_counts
from rlflow.io.sumo.counts import sumo_counts
from rlflow.io.table import Table
from rlflow.io.table.cells import quoted
from rlflow.io.table.columns import LAT, LINK, LON, TIME, VEHICLE_CLASS, Mapped, read_columns
from rlflow.io.table.decoding import HEAD, read_bytes
from rlflow.io.table.markup import is_xml, root_tag
from rlflow.io.table.selection import select_class

COLUMNS = ("link_id", "count", "from_node_id", "to_link_id", "station", "group", "std_error")
USUAL = {
    "link_id": LINK,
    "count": ("counts", "volume", "flow", "vehicles", "traffic_count", "aadt"),
    "station": ("station_id", "site", "site_id", "detector", "detector_id", "sensor_id"),
    "lane": ("lane_id", "lane_index", "lane_num", "lane_number", "lane_no"),
    "begin": ("start", "begin_time", "start_time", "interval_start", *TIME),
    "end": ("end_time", "interval_end"),
    "direction": ("bearing", "heading", "dir", "direction_of_travel"),
    "vehicle_class": VEHICLE_CLASS,
    **{"lon": LON, "lat": LAT, "x": ("x_coord", "easting"), "y": ("y_coord", "northing")},
    **dict.fromkeys(("from_node_id", "to_node_id", "to_link_id", "group", "std_error"), ()),
    **dict.fromkeys(("date", "duration", "hour"), ()),
}
BOTH = "both"


def read_counts(
    path: str | Path,
    network: Network,
    *,
    period: Period | None = None,
    vehicle_class: str | None = None,
    columns: Mapped | None = None,
) -> Counts:
    """Read a table of counts, SUMO's edge data or MATSim's counts.

    A table has ``count``, where 0 is an observation and an empty cell is none. Its place is a
    ``link_id``, two nodes, or coordinates with a ``direction``. Rows by lane, interval and class
    are added up.

    Args:
        path: the file.
        network: the network that was counted.
        period: the times to count.
        vehicle_class: the class to count, or several joined by ``+``.
        columns: the file's names for our columns, such as ``{"count": "Kfz"}``.
    """
    table = select_class(_read(Path(path), columns), vehicle_class)
    placing = () if "link_id" in table else places.COLUMNS
    table.note_unused([*COLUMNS, *totals.PARTS, *placing])
    table = places.place_counts(_observed(table), network)
    table = totals.add_up(table, network, period or Period())
    values = _shared_in_groups(table, "count")
    observation = _observations(table)
    first = np.unique(observation, return_index=True)[1]
    items = _counted_items(table, network)
    stations = _stations(table, observation)
    _check_repeats(table, items, observation, stations)
    _note_repeated_totals(table, items, values, network)
    counted = items >= 0
    entries = (observation[np.nonzero(counted)[0]], items[counted])
    shape = (len(first), network.num_links + network.num_turns)
    matrix = sp.csr_array((np.ones(counted.sum()), entries), shape=shape)
    groups = table.optional("group")
    return Counts(
        matrix[:, : network.num_links],
        matrix[:, network.num_links :],
        values[first],
        np.array([groups[i] or _name(items[i], network) for i in first], dtype=object),
        stations if any(stations) else None,
        _shared_in_groups(table, "std_error")[first] if "std_error" in table else None,
    )


def _read(path: Path, columns: Mapped | None) -> Table:
    if not is_xml(read_bytes(path, HEAD)):
        place = ("link_id", "lon", "x", "to_node_id")
        return read_columns(path, [place, "count"], USUAL, columns)
    data = read_bytes(path)
    if root_tag(data, path) == "counts":
        return matsim_counts(data, path)
    return sumo_counts(data, path, (columns or {}).get("count"))


def _observed(table: Table) -> Table:
    """The rows with a count. That of a group may stand in another of its rows."""
    given = ~np.isnan(table.amounts("count"))
    if not given.any():
        raise InputError("the table has no counts", table.path)
    cells = pd.Series(table.text("count")).where(given)
    if "group" in table:
        shared = cells.groupby(totals.combine(table, "group", *totals.PARTS)).transform("first")
        cells = cells.where(given | (table.text("group") == ""), shared)
    observed = cells.notna().to_numpy()
    table.warn(~observed, "rows without a count are not observations")
    return table.assign(count=cells.fillna("").to_numpy(object)).select(observed)


def _observations(table: Table) -> Ints:
    """The observation of each record, in the file's order. The rows of a group share one."""
    groups = table.optional("group")
    return pd.factorize(np.where(groups == "", ~np.arange(len(table)), pd.factorize(groups)[0]))[0]


def _shared_in_groups(table: Table, column: str) -> Floats:
    """A group's value stands in one of its rows, or is the same in each."""
    given = table.amounts(column)
    shared = pd.Series(given).groupby(_observations(table)).transform("first").to_numpy()
    table.refuse(
        ~np.isnan(given) & (given != shared),
        lambda i: (
            f"group {quoted(table.text('group')[i])} has both {shared[i]:g} and {given[i]:g} "
            f"as {column}, but its rows share one total"
        ),
    )
    return shared


def _stations(table: Table, observation: Ints) -> Texts:
    given = table.optional("station")
    named = np.flatnonzero(given != "")
    stations = np.full(observation.max() + 1, "", dtype=object)
    stations[observation[named[::-1]]] = given[named[::-1]]
    table.refuse(
        (given != "") & (given != stations[observation]),
        lambda i: f"group {quoted(table.text('group')[i])} has more than one station",
    )
    return stations


def _counted_items(table: Table, network: Network) -> Ints:
    """What each record counts: (num_records, 2), -1 for nothing. Turns follow the links."""
    starts = table.optional("from_node_id")
    both = np.array([text.lower() == BOTH for text in starts])
    if network.nodes is not None:
        both &= ~np.isin(starts, network.nodes.ids[pd.Index(network.nodes.ids).str.lower() == BOTH])
    cells = {name: table.text(name) for name in table.others(["from_node_id"])}
    cells["from_node_id"] = np.where(both, "", starts)
    items = link_choices(replace(table, cells=cells), network)
    is_turn = table.optional("to_link_id") != ""
    table.refuse(
        both & (is_turn | (items[:, 1] < 0)),
        lambda _: f"from_node_id is {BOTH}, which needs a two-way link. For two links, use a group",
    )
    table.refuse(
        ~is_turn & ~both & (items[:, 1] >= 0),
        lambda i: f"{ask_direction(network, items[i, 0])}, or {BOTH} for their sum",
    )
    if is_turn.any():
        turns = _turns(table.select(is_turn), items[is_turn], network)
        items[is_turn, 0], items[is_turn, 1] = network.num_links + turns, -1
    return items


def _turns(table: Table, entering: Ints, network: Network) -> Ints:
    leaving = link_choices(table, network, "to_link_id")
    before, after = np.repeat(entering, 2, axis=1), np.tile(leaving, 2)
    turns = np.where((before >= 0) & (after >= 0), network.find_turns(before, after), -1)
    fitting = (turns >= 0).sum(axis=1)
    table.refuse(
        fitting == 0,
        lambda i: f"this turn cannot be counted: {why_no_turn(network, before[i, 0], after[i, 0])}",
    )
    table.refuse(fitting > 1, lambda i: ask_direction(network, entering[i, 0]))
    return turns.max(axis=1)


def _check_repeats(table: Table, items: Ints, observation: Ints, stations: Texts) -> None:
    """A link may be counted again only by another station, or as part of another total."""
    record = np.nonzero(items >= 0)[0]
    terms = pd.DataFrame({"item": items[items >= 0], "observation": observation[record]})
    in_group = terms.groupby(["item", "observation"]).ngroup().to_numpy()
    refuse_repeats(table.select(record), in_group, "link_id", ", in the same group")
    single = np.flatnonzero(table.optional("group") == "")
    alone = table.select(single)
    keys = pd.DataFrame(items[single]).assign(station=stations[observation[single]])
    advice = ". Give one total, or name a different station in each row to keep both counts"
    refuse_repeats(alone, keys.groupby([0, 1, "station"]).ngroup().to_numpy(), "link_id", advice)
    alone.warn(keys.duplicated([0, 1]).to_numpy(), "kept a second station's count of the same link")


def _note_repeated_totals(table: Table, items: Ints, values: Floats, network: Network) -> None:
    """A station's total of both directions, written beside each, would count its traffic twice."""
    if network.nodes is None:
        return
    stations = table.optional("station")
    on_one_link = (items[:, 0] < network.num_links) & (items[:, 1] < 0)
    alone = on_one_link & (table.optional("group") == "")
    rows = np.flatnonzero(alone & (stations != "") & (values > 0))
    tail, head = network.nodes.tail[items[rows, 0]], network.nodes.head[items[rows, 0]]
    along, against = (
        pd.MultiIndex.from_arrays([stations[rows], values[rows], *ends])
        for ends in ((tail, head), (head, tail))
    )
    table.select(rows).warn(
        along.isin(against) & (tail != head),
        "rows give one station's same count to two opposite links, and each link got all of it. "
        "If it is the total of both directions, give the two rows one name in a column group",
    )


def _name(items: Ints, network: Network) -> str:
    if items[0] >= network.num_links:
        return network.turn_name(items[0] - network.num_links)
    if items[1] >= 0:
        return f"{network.link_ids[items[0]]} both ways"
    return network.link_name(items[0])
