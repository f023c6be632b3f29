"""What a fitted model knows of the traffic before a change."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from rlflow.core import Counts, Demand, Flows, Network
from rlflow.core.arrays import Floats, Ints
from rlflow.core.demand import demand_of
from rlflow.core.protocols import HasRoutes, Model
from rlflow.core.zones import Zones

STAND_INS = 400  # links whose flows stand in for the counts of a model that keeps none


@dataclass(frozen=True, eq=False)
class Evidence:
    """All on the links of the changed network, which have the attributes that they had before."""

    network: Network
    flows: Floats  # (num_links,) the fitted ones
    counts: Counts
    demand: Demand | None
    zones: Zones | None
    source: str  # of the demand: matrix, routes or gravity


def evidence_of(
    model: Model, flows: Flows, matrix: Demand | None, rng: np.random.Generator
) -> Evidence:
    """From whichever of ``counts``, ``demand``, ``probes``, ``routes`` and ``zones`` it has."""
    old, network = model.network, flows.network
    assert network.nodes is not None
    counts: Counts | None = getattr(model, "counts", None)
    if counts is None or not counts.values.any():
        links = np.sort(rng.permutation(old.num_links)[:STAND_INS])
        counts = Counts.on_links(old, links, flows.links[links])
    counts = replace(
        counts,
        links=_widened(counts.links, np.arange(old.num_links), network.num_links),
        turns=_widened(counts.turns, old_turns(old, network), network.num_turns),
    )
    demand, source = matrix or getattr(model, "demand", None), "matrix"
    # Routes say where trips go only if probes took them. Others are a guess like our own.
    probed = getattr(model, "probes", True) is not None
    if matrix is None and probed and isinstance(model, HasRoutes):
        demand, source = demand_of(old, model.routes)[0], "routes"
    if demand is None or not demand.volumes[demand.origins != demand.destinations].any():
        demand, source = None, "gravity"
    if (zones := getattr(model, "zones", None)) is not None:
        more = len(network.nodes) - len(zones.zone_of_node)
        zones = replace(zones, zone_of_node=np.r_[zones.zone_of_node, np.full(more, -1)])
    return Evidence(network, flows.links, counts, demand, zones, source)


def old_turns(old: Network, network: Network) -> Ints:
    return network.find_turns(old.turn_from, old.turn_to)


def extended(flows: Flows, network: Network) -> Flows:
    """The same flows on a network that has further links after their own."""
    turns, more = np.zeros(network.num_turns), (0, network.num_links - len(flows.links))
    turns[old_turns(flows.network, network)] = flows.turns
    lower, upper = (x if x is None else np.pad(x, more) for x in (flows.lower, flows.upper))
    return Flows(network, np.pad(flows.links, more), turns, lower, upper)


def _widened(matrix: sp.csr_array, places: Ints, size: int) -> sp.csr_array:
    entries = matrix.data, places[matrix.indices], matrix.indptr
    return sp.csr_array(entries, shape=(matrix.shape[0], size))
