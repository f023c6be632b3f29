"""Skims: the time, cost and distance of the cheapest route between each two zones."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from rlflow.core import Network, Zones
from rlflow.core.arrays import Floats, Ints, offsets, sum_by, sum_by_pair
from rlflow.core.connectors import connect_pairs
from rlflow.solvers.assignment.costs import GeneralisedCosts
from rlflow.solvers.assignment.on_links import open_paths
from rlflow.solvers.assignment.searches import pair_search

BATCH = 50_000  # pairs whose paths are in memory at once


def skim(
    network: Network,
    costs: GeneralisedCosts,
    times: Floats,
    lengths: Floats,
    zones: Zones,
    origins: Ints,
    destinations: Ints,
) -> pd.DataFrame:
    """``time``, ``cost`` and ``distance`` for each of these distinct pairs of zones.

    The time includes turn penalties, and the cost fixed costs too. A value is the mean over the
    zones' connectors that have a route: NaN if none has, and 0 within a zone.
    """
    connectors = connect_pairs(network, zones, origins, destinations)
    shares = connectors.demand(origins, destinations, np.ones(len(origins)))
    ends = zones.zone_of_node[shares.origins], zones.zone_of_node[shares.destinations]
    cell = sum_by_pair(
        np.r_[origins, ends[0]], np.r_[destinations, ends[1]], np.zeros(len(origins) + len(shares))
    )[3]
    values, moving = np.zeros((3, len(shares))), np.flatnonzero(ends[0] != ends[1])
    values[:, moving] = np.nan
    nodes = shares.origins[moving], shares.destinations[moving]
    for pairs, links, ptr in _paths(network, costs, times + costs.fixed, *nodes):
        time, fixed, length = (
            np.add.reduceat(x[links], ptr[:-1]) for x in (times, costs.fixed, lengths)
        )
        time += costs.turn_costs(network, links, ptr)
        values[:, moving[pairs]] = time, time + fixed, length
    own, weights = cell[len(origins) :], shares.volumes * ~np.isnan(values[0])
    totals = sum_by(own, weights, len(origins))
    totals[totals == 0] = np.nan
    means = (sum_by(own, weights * x, len(origins)) / totals for x in np.nan_to_num(values))
    table = pd.DataFrame(dict(zip(("time", "cost", "distance"), means, strict=True)))
    return table.iloc[cell[: len(origins)]].reset_index(drop=True)


def _paths(
    network: Network, costs: GeneralisedCosts, on_links: Floats, origins: Ints, destinations: Ints
) -> Iterator[tuple[Ints, np.ndarray, Ints]]:
    """In batches, the pairs that have a route, and their paths in CSR form."""
    search = pair_search(network, costs, origins, destinations)
    wanted = np.arange(len(origins))
    if search is not None:
        wanted = wanted[np.isfinite(search.costs(on_links))]
    for begin in range(0, len(wanted), BATCH):
        pairs = wanted[begin : begin + BATCH]
        if search is not None:
            yield pairs, *search.paths(pairs)
        elif (
            best := open_paths(network, costs, origins[pairs], destinations[pairs], on_links)
        ).found.any():
            yield pairs[best.found], best.links, offsets(np.diff(best.ptr)[best.found])
