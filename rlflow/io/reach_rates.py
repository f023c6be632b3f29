"""Reads reach rates, and the number-plate sightings that they can be made from."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from rlflow.core import InputError, Network, Trips
from rlflow.core.arrays import Ints
from rlflow.core.reach_rates import ReachRates
from rlflow.io.ids import find_ids, link_choices, refuse_repeats
from rlflow.io.sightings import cut_into_trips, read_log
from rlflow.io.table import Table, read_table
from rlflow.io.table.cells import quoted
from rlflow.io.table.columns import Mapped

# Each end of a pair, and the column with its direction on a two-way link.
ENDS = {"from_link_id": "from_node_id", "to_link_id": "to_from_node_id"}


def read_reach_rates(path: str | Path, network: Network) -> ReachRates:
    """Read ``from_link_id,to_link_id,rate``. 0 is an observation, and an empty cell is none.

    Optional columns: ``vehicles`` (how many the rate is a share of), and for two-way links
    ``from_node_id`` and ``to_from_node_id`` (the node that each of the two links leaves).
    """
    table = read_table(path, [*ENDS, "rate"])
    table.note_unused([*ENDS, *ENDS.values(), "rate", "vehicles"])
    rates = table.amounts("rate")
    table.refuse(
        rates > 1,
        lambda i: f"rate is {table.text('rate')[i]}, but must be a share from 0 to 1",
    )
    observed = ~np.isnan(rates)
    table.warn(~observed, "rows without a rate are not observations")
    table, rates = table.select(observed), rates[observed]
    before, after = (_directed_links(table, network, *columns) for columns in ENDS.items())
    advice = ", with the same from_link_id"
    refuse_repeats(table, before * network.num_links + after, "to_link_id", advice)
    same = before == after
    table.refuse(same & (rates != 1), lambda _: "the rate from a link to itself must be 1")
    table.warn(same, "rates from a link to itself say nothing, and are not used")
    if same.all():
        raise InputError("the table has no rate between two different links", path)
    vehicles = None
    if "vehicles" in table:
        vehicles = table.amounts("vehicles")
        table.refuse(vehicles == 0, lambda _: "vehicles is 0, so there can be no rate")
        vehicles = vehicles[~same]
    return ReachRates(before[~same], after[~same], rates[~same], vehicles)


def _directed_links(table: Table, network: Network, column: str, direction: str) -> Ints:
    links, other = link_choices(table, network, column).T
    stated, nodes = table.optional(direction), network.nodes
    if nodes is None:
        return links
    names, given = network.link_ids[links], stated != ""
    table.refuse(
        (other >= 0) & ~given,
        lambda i: (
            f"link {names[i]!r} is two-way. Give the node that it leaves in a column {direction}: "
            f"{nodes.ids[nodes.tail[links[i]]]!r} or {nodes.ids[nodes.head[links[i]]]!r}"
        ),
    )
    node = find_ids(nodes.ids, stated, table.path)
    links = np.where((other >= 0) & (nodes.tail[other] == node), other, links)
    table.refuse(
        given & (nodes.tail[links] != node),
        lambda i: f"link {names[i]!r} does not leave node {quoted(stated[i])}",
    )
    return links


def read_sighted_links(
    path: str | Path, network: Network, max_gap: float = 1800.0, columns: Mapped | None = None
) -> Trips:
    """Read ``vehicle_id,sensor_id,time``, where a sensor's id is its link's, as trips with gaps.

    A vehicle starts a new trip after ``max_gap`` seconds unseen. One that is seen only once is
    kept: without it, every rate would be too high. Two-way links need ``from_node_id``.
    """
    table, sensor, vehicle_ids, times = read_log(path, columns)
    links = _directed_links(table, network, sensor, "from_node_id")
    if len(np.unique(links)) < 2:
        raise InputError("reach rates need sightings on two links or more", path)
    trips = cut_into_trips(vehicle_ids, links, times, max_gap, min_sightings=1)
    return replace(trips, gaps=~np.isin(np.arange(len(trips.links)), trips.ptr))
