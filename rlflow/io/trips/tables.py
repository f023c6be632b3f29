"""The long and the wide table of trips, as sequences of ids that no network has checked yet."""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, count

import numpy as np
import pandas as pd

from rlflow.core import Network, Strata
from rlflow.core.arrays import Bools, Floats, Ints, Texts, offsets, ranges
from rlflow.core.periods import DAY
from rlflow.io.table import Table
from rlflow.io.table.cells import quoted
from rlflow.io.table.times import (
    is_clock,
    local_times,
    read_times,
    refuse_days_in_trips,
    refuse_spreadsheet_days,
)
from rlflow.io.trips.keys import warn_of_hidden_key
from rlflow.io.trips.stamps import are_whole

logger = logging.getLogger(__name__)

FORMS = ("link_id", "path", "node_id", "node_path")
DEPARTURES = "departure_seconds"  # over which the vehicles of a row leave, as in a SUMO flow
ORDER_COLUMNS = ("sequence", "seq")
USED = (*FORMS, *ORDER_COLUMNS, "trip_id", "count", "from_node_id", "time")


@dataclass(frozen=True, eq=False)
class Sequences:
    """Trip ``i`` names the ids ``labels[codes[ptr[i] : ptr[i + 1]]]``."""

    table: Table
    of_nodes: bool
    labels: Texts  # the distinct ids
    codes: Ints  # (num_entries,)
    ptr: Ints  # (num_trips + 1,)
    ids: Texts  # (num_trips,)
    weights: Floats  # (num_trips,)
    records: Ints | None = None  # (num_entries,) in a long table, the record of each entry
    times: Floats | None = None  # (num_entries,)
    from_labels: Texts | None = None  # the distinct from_node_id values
    from_codes: Ints | None = None  # (num_entries,) -1 where none is given

    @cached_property
    def starts(self) -> Bools:
        """Whether each entry is the first of its trip."""
        first = np.zeros(len(self.codes), dtype=bool)
        first[self.ptr[:-1]] = True
        return first

    def trips_of(self, entries: Ints) -> Ints:
        return np.searchsorted(self.ptr, entries, side="right") - 1

    def trip_of(self, entry: int) -> int:
        return int(self.trips_of(np.array([entry]))[0])

    def record_of(self, entry: int) -> int:
        return self.trip_of(entry) if self.records is None else int(self.records[entry])

    def strata(self, trips: Ints, time_zone: str | None) -> Strata | None:
        """When these trips start on the local clock, and their classes."""
        table = self.table
        rows = trips if self.records is None else self.records[self.ptr[trips]]
        codes, names = pd.factorize(table.optional("vehicle_class")[rows])
        if self.times is None and not any(names):
            return None
        local = np.full(len(rows), np.nan)
        if self.times is not None:
            local = local_times(table, "time", time_zone).local[rows]
        # SUMO's cells have a type's names, and the last is its vClass.
        classes = np.array([name.split("|")[-1].lower() for name in names], dtype=object)
        seconds = table.numbers(DEPARTURES)[rows] if DEPARTURES in table else 0.0
        return Strata.at(local, classes[codes], np.nan_to_num(seconds))

    def label(self, entry: int) -> str:
        return quoted(self.labels[self.codes[entry]])

    def place(self, entry: int) -> str:
        """An entry for a message."""
        trip = self.trip_of(entry)
        return f"trip {quoted(self.ids[trip])}, position {entry - self.ptr[trip] + 1}"

    def warn(self, entries: Ints, what: str, cause: str = "") -> None:
        """Say in one line what happened to these entries."""
        if entries.size:
            row, place = self.table.rows[self.record_of(entries[0])], self.place(entries[0])
            message = "%s: %s (%d in all, first in row %d, %s)"
            logger.warning(message, self.table.path, what, len(entries), row, place + cause)


def read_sequences(table: Table, network: Network) -> Sequences:
    """The trips of a table in either form. The column's name says if ids are links or nodes."""
    column = str(table.first_of(*FORMS))
    used = ["trip_id", column, "count", "from_node_id", "time", "vehicle_class", DEPARTURES]
    if column.endswith("path"):
        table.note_unused(used)
        return _wide(table, column, network)
    table.note_unused([*used, *ORDER_COLUMNS])
    return _long(table, column)


def path_separator(ids: Iterable[str]) -> str:
    """What goes between the ids of a path: a space, or ``|`` if an id holds a space."""
    return "|" if any(len(text.split()) > 1 for text in ids) else " "


def _weights(table: Table) -> Floats:
    if "count" not in table:
        return np.ones(len(table))
    weights = table.amounts("count")
    table.refuse(np.isnan(weights), lambda _: "count is empty. Write 1 for a single trip")
    return weights


def _long(table: Table, column: str) -> Sequences:
    trip, ids = pd.factorize(table.ids("trip_id"))
    ptr = offsets(np.bincount(trip))
    order, times = _order(table, trip, ptr)
    given = _weights(table)
    weights = given[order[ptr[:-1]]]
    table.refuse(
        given != weights[trip],
        lambda i: (
            f"trip {quoted(ids[trip[i]])} has both {weights[trip[i]]:g} and {given[i]:g} as count"
        ),
    )
    codes, labels = pd.factorize(table.text(column))
    from_labels = from_codes = None
    if "from_node_id" in table:
        from_codes, from_labels = pd.factorize(table.text("from_node_id")[order])
    return Sequences(
        table,
        column == "node_id",
        labels,
        codes[order],
        ptr,
        ids,
        weights,
        order,
        times,
        from_labels,
        from_codes,
    )


def _order(table: Table, trip: Ints, ptr: Ints) -> tuple[Ints, Floats | None]:
    """The records trip by trip, in their stated order, else by time, else as in the file."""
    as_written = np.argsort(trip, kind="stable")
    times = read_times(table, "time") if "time" in table else None
    if times is not None and is_clock(table, "time"):
        since_first = times - times[as_written[ptr[:-1]]][trip]
        overnight = since_first < -DAY / 2
        table.warn(overnight, "took times to be on the next day, as their trip passes midnight")
        times = times + DAY * overnight
    if times is not None:
        refuse_days_in_trips(table, times, trip)
        warn_of_hidden_key(table, trip, times, USED)
    order = as_written
    if column := table.first_of(*ORDER_COLUMNS):
        rank = table.numbers(column)
        table.refuse(np.isnan(rank), lambda _: f"{column} is empty")
        order = np.lexsort((rank, trip))
        if pd.MultiIndex.from_arrays([trip, rank]).has_duplicates:
            warn_of_hidden_key(table, trip, rank, USED)
    elif times is not None:
        untimed = np.bincount(trip, np.isnan(times)) > 0
        order = np.lexsort((np.where(untimed[trip], 0, times), trip))
        moved = np.zeros(len(table), dtype=bool)
        moved[order[order != as_written]] = True
        table.warn(moved, "put rows in the order of their times")
    return order, None if times is None or np.isnan(times).all() else times[order]


def _wide(table: Table, column: str, network: Network) -> Sequences:
    ids = table.ids("trip_id")
    table.warn(pd.Index(ids).duplicated(), "rows that repeat a trip_id are trips of their own")
    of_nodes = column == "node_path"
    node_ids = network.link_ids if network.nodes is None else network.nodes.ids
    labels, codes, sizes = _split_paths(
        table.text(column), node_ids if of_nodes else network.link_ids
    )
    ptr = offsets(sizes)
    from_labels = from_codes = None
    if "from_node_id" in table:
        from_labels, given, lengths = _split_paths(table.text("from_node_id"), node_ids)
        table.refuse(
            (lengths != 1) & (lengths != sizes),
            lambda i: f"from_node_id has {lengths[i]} nodes, but needs 1, or one for each link",
        )
        from_codes = np.full(len(codes), -1)
        from_codes[ranges(ptr[:-1], lengths)] = given
    weights, times = _weights(table), None
    if "time" in table and any(table.text("time")):
        times = np.full(len(codes), np.nan)
        times[ptr[:-1]] = read_times(table, "time")
        if are_whole(times[ptr[:-1]] * DAY):  # a simulation's departures have fine digits too
            refuse_spreadsheet_days(table, "time", times[ptr[:-1]])
    return Sequences(
        table, of_nodes, labels, codes, ptr, ids, weights, None, times, from_labels, from_codes
    )


def _split_paths(cells: Texts, known: Texts) -> tuple[Texts, Ints, Ints]:
    """The distinct ids of these paths, the code of each entry, and the size of each path."""
    split = _splitter(known)
    sizes = []

    def paths() -> Iterator[list[str]]:  # one at a time: millions of strings would fill the memory
        for cell in cells:
            path = split(cell) or [""]
            sizes.append(len(path))
            yield path

    vocabulary: dict[str, int] = defaultdict(count().__next__)
    codes = np.fromiter(map(vocabulary.__getitem__, chain.from_iterable(paths())), dtype=np.int64)
    return np.array(list(vocabulary), dtype=object), codes, np.array(sizes, dtype=np.int64)


def _splitter(known: Texts) -> Callable[[str], list[str]]:
    """Splits a path. A mark of a written list, as in ``[1, 2]``, counts unless an id holds it."""
    taken = set("".join(known))
    blanks = str.maketrans({mark: " " for mark in ",;|[]'\"" if mark not in taken})
    if path_separator(known) == " ":
        return lambda cell: cell.translate(blanks).split()
    whole = set(known)

    def split_at_bars(cell: str) -> list[str]:
        if cell in whole:
            return [cell]
        return [part.strip() for part in cell.split("|")] if "|" in cell else cell.split()

    return split_at_bars
