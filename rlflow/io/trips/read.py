"""Reads and writes trips, and deals with those that do not fit the network."""

import logging
from pathlib import Path

import numpy as np
import pandas as pd

from rlflow.core import InputError, Network, Trips
from rlflow.core.arrays import Bools, Texts, piece_ids
from rlflow.core.errors import check_choice
from rlflow.core.periods import Period
from rlflow.io.ids import find_ids, why_no_turn
from rlflow.io.sumo.routes import sumo_routes
from rlflow.io.table import Table, write_table
from rlflow.io.table.columns import LINK, TIME, VEHICLE_CLASS, Mapped, rename
from rlflow.io.table.decoding import HEAD, read_bytes
from rlflow.io.table.markup import is_xml
from rlflow.io.table.selection import select_rows
from rlflow.io.table.times import with_dates
from rlflow.io.trips.keys import PERSON, TRIP, VEHICLE, read_keyed, with_whole_keys
from rlflow.io.trips.options import TripOptions
from rlflow.io.trips.stamps import with_stated_times
from rlflow.io.trips.steps import Steps, find_steps, pair_keys
from rlflow.io.trips.tables import FORMS, Sequences, path_separator, read_sequences

logger = logging.getLogger(__name__)

ON_BROKEN = {
    "error": "",
    "drop": "left out broken trips",
    "split": "split broken trips",
    "keep": "kept broken trips, with their gaps marked",
}
USUAL = {
    "trip_id": (
        *("trip", "trajectory_id", "traj_id", "track_id", *TRIP, "route_id"),
        *(*VEHICLE, *PERSON, "route_seq_id", "path_id"),
    ),
    "link_id": LINK,
    "node_id": ("node",),
    "path": ("link_sequence", "link_ids", "edges", "route"),
    "node_path": ("node_sequence", "node_ids"),
    "time": (*TIME, "departure_time", "depart"),
    "vehicle_class": VEHICLE_CLASS,
    **dict.fromkeys(("count", "sequence", "from_node_id", "date"), ()),
}
BLOCK, PART_CHARACTERS = 1_000_000, 30_000_000


def read_trips(
    path: str | Path,
    network: Network,
    on_broken: str = "error",
    *,
    period: Period | None = None,
    vehicle_class: str | None = None,
    columns: Mapped | None = None,
    options: TripOptions | None = None,
    strata: bool = False,
) -> Trips:
    """Read a long or a wide table of trips, or SUMO's routes.

    Args:
        path: ``trip_id`` with ``link_id``, ``node_id``, ``path`` or ``node_path``.
        network: the network that the ids belong to.
        on_broken: what to do with a trip that has an unknown id or a gap. ``"error"`` refuses
            it, ``"drop"`` leaves it out, ``"split"`` makes a trip of each connected piece, and
            ``"keep"`` marks its gaps in ``Trips.gaps``.
        period: the times at which the wanted trips start.
        vehicle_class: the class of the wanted trips, or several joined by ``+``.
        columns: the file's names for our columns, such as ``{"trip_id": "Wagen+Fahrt"}``.
        options: what the file does not say of its times.
        strata: whether to give each trip its time of day and class, in ``Trips.strata``.
    """
    check_choice("on_broken", on_broken, ON_BROKEN)
    table = _read(Path(path), period or Period(), columns, options or TripOptions(), vehicle_class)
    if not len(table):
        raise InputError("the table has no trips", path)
    is_long = table.first_of(*FORMS) in ("link_id", "node_id")
    table = select_rows(table, period, vehicle_class, together="trip_id" if is_long else None)
    tables = [table] if is_long else _parts(table)
    clock = (period or Period()) if strata else None
    parts = [_checked(part, network, on_broken, len(tables) == 1, clock) for part in tables]
    del table, tables  # their text is as large as the trips
    if not any(parts):
        raise InputError("every trip is broken", path)
    return Trips.join(parts)


def _parts(table: Table) -> list[Table]:
    """A huge wide table in parts, since checking takes some tens of bytes for each link."""
    paths = table.text(str(table.first_of(*FORMS)))
    part = np.cumsum([len(path) for path in paths]) // PART_CHARACTERS
    if part[-1] > part[0]:
        logger.info("%s: it is read in parts, and each note counts within one", table.path)
    return [table.select(part == number) for number in np.unique(part)]


def _checked(
    table: Table, network: Network, on_broken: str, whole: bool, clock: Period | None
) -> Trips:
    path, sequences = table.path, read_sequences(table, network)
    steps = find_steps(sequences, network)
    if not len(steps.links):
        raise InputError("no trip leaves its first node", path)
    gaps = _gaps(steps, network)
    kept = steps.links >= 0
    if (faults := np.flatnonzero(gaps | ~kept)).size:
        trips, first = np.unique(sequences.trips_of(steps.entries[faults]), return_index=True)
        if on_broken == "drop":
            kept = ~np.isin(sequences.trips_of(steps.entries), trips)
        entry, cause = _explain(int(faults[0]), steps, sequences, network)
        if on_broken == "error" or (whole and not kept.any()):
            summary = f"Broken trips: {len(trips):,} of {len(sequences.ids):,}"
            if on_broken == "error":
                summary += ". Set on_broken to drop, split or keep to go on"
            message = f"{sequences.place(entry)}: {cause}. {summary}"
            raise table.error(sequences.record_of(entry), message)
        examples = np.append(entry, steps.entries[faults[first[1:]]])
        sequences.warn(examples, ON_BROKEN[on_broken], f": {cause}")
    return _assemble(sequences, steps, kept, gaps, on_broken == "split", clock)


def write_trips(path: str | Path, network: Network, trips: Trips, form: str = "wide") -> None:
    """Write trips so that ``read_trips`` gives them back. Only the long form has links' times."""
    check_choice("form", form, ("wide", "long"))
    keys = {name: ids.to_numpy(object) for name, ids in network.link_keys().items()}
    if form == "long":
        if pd.Index(trips.ids).has_duplicates:
            raise InputError("trips that share an id can be written only in the wide form", path)
        owner = trips.trip_of_visit
        columns = {name: ids[trips.links] for name, ids in keys.items()}
        if trips.times is not None:
            columns["time"] = trips.times
    else:
        owner = np.arange(len(trips))
        columns = {"path": _joined(keys["link_id"], network.link_ids, trips, path)}
        if network.nodes is not None and "from_node_id" in keys:
            columns["from_node_id"] = _joined(keys["from_node_id"], network.nodes.ids, trips, path)
        if trips.strata is not None and trips.times is not None:
            columns["time"] = trips.times[trips.ptr[:-1]]
        elif trips.times is not None:
            logger.warning("%s: the wide form has no times, so they were left out", path)
    if trips.strata is not None and any(trips.strata.vehicle_class):
        columns["vehicle_class"] = trips.strata.vehicle_class[owner]
    if (trips.weights != 1).any():
        whole = (trips.weights % 1 == 0).all() and trips.total < 2**53
        columns["count"] = trips.weights.astype(np.int64 if whole else np.float64)[owner]
    write_table(path, pd.DataFrame({"trip_id": trips.ids[owner], **columns}))


def _read(
    path: Path,
    period: Period,
    columns: Mapped | None,
    options: TripOptions,
    vehicle_class: str | None,
) -> Table:
    if is_xml(read_bytes(path, HEAD)):
        return sumo_routes(read_bytes(path), path, period, vehicle_class)
    table = read_keyed(path, ["trip_id", FORMS], USUAL, columns)
    if table.first_of(*FORMS) in ("path", "node_path"):  # an assignment lists routes with volumes
        table = rename(table, {"count": ("volume", "flow", "path_volume", "path_flow")})
    table = with_whole_keys(with_stated_times(table, options), columns)
    if "time" in table and (period.days or period.dates or len(set(table.optional("date"))) > 1):
        table = with_dates(table, "time").without("date")
    return table


def _joined(names: Texts, known: Texts, trips: Trips, path: str | Path) -> Texts:
    separator = path_separator(known)
    if clashes := [name for name in names if separator in name or name != name.strip()]:
        cause = f"the id {clashes[0]!r} cannot be told apart in a path. Use the long form"
        raise InputError(cause, path)
    return np.array([separator.join(names[trips.path(i)]) for i in range(len(trips))], dtype=object)


def _gaps(steps: Steps, network: Network) -> Bools:
    """Whether each step fails to follow from the step before it."""
    before, after = steps.links[:-1], steps.links[1:]
    gaps = np.zeros(len(steps.links), dtype=bool)
    for start in range(0, len(before), BLOCK):
        block = slice(start, start + BLOCK)
        no_turn = network.find_turns(before[block], after[block]) < 0
        gaps[1:][block] = no_turn | (before[block] < 0) | (after[block] < 0)
    return gaps & ~steps.starts


def _assemble(
    sequences: Sequences, steps: Steps, kept: Bools, gaps: Bools, split: bool, clock: Period | None
) -> Trips:
    links, entries = steps.links, steps.entries
    if not kept.all():
        links, entries, gaps = links[kept], entries[kept], gaps[kept]
    bounds = np.searchsorted(entries, sequences.ptr)
    present = np.diff(bounds) > 0
    begins = bounds[:-1][present]
    if split:
        begins = np.union1d(begins, np.flatnonzero(gaps))
    gaps[begins] = False
    trip = sequences.trips_of(entries[begins])
    return Trips(
        links,
        np.append(begins, len(links)),
        sequences.weights[trip],
        piece_ids(sequences.ids, trip),
        None if sequences.times is None else sequences.times[entries],
        gaps if gaps.any() else None,
        float(sequences.weights[~present].sum()),
        None if clock is None else sequences.strata(trip, clock.time_zone),
    )


def _explain(step: int, steps: Steps, sequences: Sequences, network: Network) -> tuple[int, str]:
    """The entry at which a step fails, and why."""
    entry = int(steps.entries[step])
    if steps.links[step] >= 0:
        cause = why_no_turn(network, steps.links[step - 1], steps.links[step])
    elif sequences.of_nodes:
        entry, cause = _explain_nodes(entry, sequences, network)
    elif find_ids(network.link_ids, sequences.labels)[sequences.codes[entry]] >= 0:
        cause = f"link {sequences.label(entry)} does not leave the node given as from_node_id"
    else:
        cause = _unknown("link", entry, sequences)
        in_path = sequences.records is None and sequences.labels[sequences.codes[entry]]
        if in_path and path_separator(network.link_ids) == "|":
            cause += ". The network's link ids hold spaces, so put | between those of a path"
    return entry, cause + _other_kind(sequences.trip_of(entry), sequences, network)


def _unknown(kind: str, entry: int, sequences: Sequences) -> str:
    if sequences.labels[sequences.codes[entry]]:
        return f"{kind} {sequences.label(entry)} is unknown to the network"
    column = str(sequences.table.first_of(*FORMS))
    cell = sequences.table.text(column)[sequences.record_of(entry)]
    return f"{column} lacks a {kind} id here" if cell else f"{column} is empty"


def _explain_nodes(entry: int, sequences: Sequences, network: Network) -> tuple[int, str]:
    assert network.nodes is not None
    found = find_ids(network.nodes.ids, sequences.labels)
    for end in (entry, entry + 1):
        if found[sequences.codes[end]] < 0:
            return end, _unknown("node", end, sequences)
    tail, head = sequences.label(entry), sequences.label(entry + 1)
    return entry + 1, f"no link leads from node {tail} to node {head}"


def _other_kind(trip: int, sequences: Sequences, network: Network) -> str:
    """A hint, if a trip of links would be valid as nodes, or the reverse."""
    nodes = network.nodes
    labels = sequences.labels[sequences.codes[sequences.ptr[trip] : sequences.ptr[trip + 1]]]
    if nodes is None or len(labels) < 2:
        return ""
    found = find_ids(network.link_ids if sequences.of_nodes else nodes.ids, labels)
    if (found < 0).any():
        return ""
    if sequences.of_nodes:
        valid = (network.find_turns(found[:-1], found[1:]) >= 0).all()
        kind, columns = "links", ("link_id", "path")
    else:
        valid = np.isin(found[:-1] * len(nodes) + found[1:], pair_keys(nodes)).all()
        kind, columns = "nodes", ("node_id", "node_path")
    column = columns[sequences.records is None]
    return f". The trip is valid as {kind}: if so, name the column {column}" if valid else ""
