"""Matrix estimation (ODME): the matrix that a model's routes imply, beside its prior."""

import numpy as np
import pandas as pd

from rlflow.core import Demand, Network, Trips
from rlflow.core.arrays import Floats, sum_by, sum_by_pair
from rlflow.core.charts import Chart, Diagnostics
from rlflow.core.demand import places_of
from rlflow.core.link_quantities import link_lengths
from rlflow.solvers.assignment.costs import uncongested
from rlflow.solvers.assignment.on_links import open_paths

KEYS = ["o_node_id", "d_node_id"]
BANDS = 20  # of trip length, at most


def corrected_matrix(network: Network, demand: Demand, routes: Trips) -> pd.DataFrame:
    """The prior and the estimated trips of each pair of nodes of the demand.

    Routes between other nodes, such as probes that start in a street, are shared out in
    proportion. A pair that uses no link keeps its prior, since no count bears on it.
    """
    return _named(network, _pairs(network, demand, routes))


def matrix_estimates(network: Network, demand: Demand, routes: Trips) -> Diagnostics:
    """The corrected matrix by node and by zone, with zone totals and trip lengths.

    ``routes`` are weighted by their fitted flows. ``volume`` is after the fit, and ``prior``
    before it. Where no zone is known, each node of the demand stands for one.
    """
    pairs, (zones, kind) = _pairs(network, demand, routes), places_of(network, demand)
    origin, destination = (zones.zone_of_node[pairs[key]] for key in KEYS)
    cells = pairs[["volume", "prior"]].groupby([origin, destination]).sum()
    ends = {
        f"{side}_{kind}_id": zones.ids[cells.index.get_level_values(i)]
        for i, side in enumerate("od")
    }
    cells = pd.DataFrame(ends).join(cells.reset_index(drop=True))
    totals = pd.DataFrame({f"{kind}_id": zones.ids})
    for side, zone in (("origins", origin), ("destinations", destination)):
        for name, column in ((side, "volume"), (f"prior_{side}", "prior")):
            totals[name] = sum_by(zone, pairs[column].to_numpy(), len(zones))
    tables = {"demand": _named(network, pairs), "zone_totals": totals}
    tables |= {"zone_demand": cells} if kind == "zone" else {}
    metrics = {"demand": pairs["volume"].sum(), "prior_demand": pairs["prior"].sum()}
    charts = [
        Chart("The corrected matrix against its prior", "agreement", cells, "prior", "volume"),
        Chart(f"Trips from each {kind}", "agreement", totals, "prior_origins", "origins"),
    ]
    travelled = pairs.dropna()
    if travelled["volume"].any():
        for name, column in (("trip_length", "volume"), ("prior_trip_length", "prior")):
            metrics[name] = np.average(travelled["length"], weights=travelled[column])
        tables["trip_lengths"] = bands = _by_length(travelled)
        middle = bands.assign(length=(bands["from_length"] + bands["to_length"]) / 2)
        middle = middle.rename(columns={"volume": "corrected"})
        curves = middle.melt("length", ["prior", "corrected"], "matrix", "trips")
        charts.append(Chart("Trips by length", "line", curves, "length", "trips", "matrix"))
    return Diagnostics({name: float(value) for name, value in metrics.items()}, tables, charts)


def _named(network: Network, pairs: pd.DataFrame) -> pd.DataFrame:
    assert network.nodes is not None
    ids = {key: network.nodes.ids[pairs[key].to_numpy()] for key in KEYS}
    return pairs.drop(columns="length").assign(**ids)


def _pairs(network: Network, demand: Demand, routes: Trips) -> pd.DataFrame:
    """Each pair's ``volume``, ``prior`` and mean ``length``, which is NaN if it uses no link."""
    nodes, lengths = network.nodes, link_lengths(network)
    assert nodes is not None
    origins, destinations, prior, _ = sum_by_pair(
        demand.origins, demand.destinations, demand.volumes
    )
    keys = pd.Index(origins * len(nodes) + destinations)
    first, last = nodes.tail[routes.first], nodes.head[routes.last]
    pair = np.where(first == last, -1, keys.get_indexer(first * len(nodes) + last))

    def by_pair(values: Floats) -> Floats:
        return sum_by(pair[pair >= 0], values[pair >= 0], len(prior))

    found, weights = by_pair(routes.weights), routes.weights + 1e-9  # a pair's flow may be 0
    routed = by_pair(weights)
    length = by_pair(weights * np.add.reduceat(lengths[routes.links], routes.ptr[:-1]))
    length /= np.where(routed > 0, routed, np.nan)
    # A model may keep no route for a pair that it has emptied.
    lacking = np.flatnonzero((routed == 0) & (origins != destinations))
    if lacking.size:
        costs = uncongested(network, lengths)
        shortest = open_paths(network, costs, origins[lacking], destinations[lacking], lengths)
        length[lacking[shortest.found]] = shortest.costs[shortest.found]
    volume = np.where(np.isnan(length), prior, found * routes.total / (found.sum() or 1))
    columns = {KEYS[0]: origins, KEYS[1]: destinations, "volume": volume, "prior": prior}
    return pd.DataFrame(columns | {"length": length})


def _by_length(pairs: pd.DataFrame) -> pd.DataFrame:
    """In bands of a round width."""
    least = (pairs["length"].max() or 1) / BANDS
    widths = 10 ** np.floor(np.log10(least)) * np.array([1, 2, 5, 10, 20])
    width = widths[widths > least * (1 + 1e-6)][0]
    band = (pairs["length"] / width + 1e-9).to_numpy().astype(np.int64)
    edges = np.round(width * np.arange(band.max() + 2), 12)
    trips = {name: np.bincount(band, pairs[name]) for name in ("volume", "prior")}
    return pd.DataFrame({"from_length": edges[:-1], "to_length": edges[1:], **trips})
