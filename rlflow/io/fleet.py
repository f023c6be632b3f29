"""A taxi operator's two tables: vacant traces, and rides."""

from pathlib import Path

import numpy as np
import pandas as pd

from rlflow.core import InputError, Network
from rlflow.core.arrays import Floats, Ints
from rlflow.core.fleet import Rides, Traces
from rlflow.core.periods import DAY
from rlflow.io.ids import ask_direction, link_choices, require_ids
from rlflow.io.table import Table, read_table, write_table
from rlflow.io.table.times import is_clock, like_spreadsheet_days, read_times
from rlflow.io.trips.read import read_trips, write_trips
from rlflow.io.trips.stamps import with_plain_times

ENDS = ("pickup", "dropoff")
RIDE_COLUMNS = ("pickup_link_id", "dropoff_link_id", "pickup_time", "dropoff_time", "fare")
LONGEST_RIDE = DAY / 2


def read_traces(path: str | Path, network: Network, on_broken: str = "error") -> Traces:
    """Read ``trip_id,link_id,time``: a long table of trips in which every row has a time."""
    trips = read_trips(path, network, on_broken)
    try:
        return Traces(trips)
    except InputError as error:
        _times(read_table(path, ["time"]), "time")  # names the row, if a time is missing
        raise InputError(error.cause, path) from None


def read_rides(path: str | Path, network: Network) -> Rides:
    """Read ``pickup_link_id,dropoff_link_id,pickup_time,dropoff_time,fare``.

    On a two-way link, ``pickup_from_node_id`` or ``dropoff_from_node_id`` gives the direction.
    """
    table = with_plain_times(read_table(path, RIDE_COLUMNS), "pickup_time", "dropoff_time")
    if not len(table):
        raise InputError("the table has no rides", path)
    table.note_unused([*RIDE_COLUMNS, *(f"{end}_from_node_id" for end in ENDS)])
    fares = table.amounts("fare")
    table.refuse(np.isnan(fares), lambda _: "fare is empty. Write 0 for a free ride")
    pickups, dropoffs = (_links(table, network, end) for end in ENDS)
    rides = Rides(pickups, dropoffs, *_ride_times(table), fares)
    repeated = pd.DataFrame(vars(rides)).duplicated().to_numpy()
    table.warn(repeated, "rows that repeat an earlier ride count as rides of their own")
    return rides


def write_traces(path: str | Path, network: Network, traces: Traces) -> None:
    """Write traces so that ``read_traces`` gives them back."""
    write_trips(path, network, traces.trips, "long")


def write_rides(path: str | Path, network: Network, rides: Rides) -> None:
    """Write rides so that ``read_rides`` gives them back."""
    keys = network.link_keys()
    columns = {
        f"{end}_{name}": ids.to_numpy(object)[links]
        for end, links in zip(ENDS, (rides.pickup_links, rides.dropoff_links), strict=True)
        for name, ids in keys.items()
    }
    times = {"pickup_time": rides.pickup_times, "dropoff_time": rides.dropoff_times}
    write_table(path, pd.DataFrame({**columns, **times, "fare": rides.fares}))


def _links(table: Table, network: Network, end: str) -> Ints:
    column, direction = f"{end}_link_id", f"{end}_from_node_id"
    found = require_ids(table, column, network.link_ids, "a link of the network")
    cells = {"link_id": network.link_ids[found], "from_node_id": table.optional(direction)}
    first, other = link_choices(Table(table.path, table.rows, cells), network).T
    table.refuse(
        other >= 0, lambda i: ask_direction(network, first[i]).replace("from_node_id", direction)
    )
    return first


def _times(table: Table, column: str) -> Floats:
    seconds = read_times(table, column)
    table.refuse(np.isnan(seconds), lambda _: f"{column} is empty")
    return seconds


def _ride_times(table: Table) -> tuple[Floats, Floats]:
    start, end = (_times(table, f"{end}_time") for end in ENDS)
    if is_clock(table, "pickup_time"):
        overnight = end - start < -LONGEST_RIDE
        table.warn(overnight, "took drop-offs to be on the next day, as their ride passes midnight")
        end = end + DAY * overnight

    def times(index: int) -> str:
        first, last = (table.text(f"{end}_time")[index] for end in ENDS)
        return f"the ride runs from {first} to {last}"

    table.refuse(end < start, lambda i: f"{times(i)}, so it ends before it starts")
    table.refuse(end - start > LONGEST_RIDE, lambda i: f"{times(i)}, which is over 12 hours")
    if like_spreadsheet_days(np.r_[start, end]) and (end - start < 1).all():
        raise table.error(0, f"{times(0)}, like a spreadsheet's days. Give seconds or dates")
    return start, end
