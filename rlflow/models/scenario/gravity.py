"""A gravity demand from link flows alone: a(o) b(d) f(time between them)."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from rlflow.core import Demand, InputError, Network
from rlflow.core.arrays import Floats, Ints, sum_by
from rlflow.core.zones import Zones
from rlflow.features.roads import streets, trip_ends
from rlflow.models.scenario.pairs import (
    DISTRICTS,
    PriorDemand,
    emphasis,
    gathered,
    thinned,
    with_effects,
)
from rlflow.models.scenario.roads import Supply, arms, fast_roads

TRIP_SECONDS = 720.0  # the mean free-flow time of a trip, before the counts have their say
LEAST_INSIDE = 0.01  # the least share of trip ends that lies away from the network's edges
CORRIDOR = 50  # nodes; a larger network is a town, with trips of its own
ACTIVITY = ("population", "households", "jobs", "employment")


def gravity_pairs(
    network: Network,
    roads: Supply,
    flows: Floats,
    zones: Zones | None,
    graph: sp.csr_array,
    near: Ints,
    sizes: tuple[int, int],
    rng: np.random.Generator,
) -> PriorDemand:
    """A sample of at most ``sizes``: origins, which stand for the nodes around them, and pairs."""
    nodes = network.nodes
    assert nodes is not None
    through = sum_by(nodes.tail, flows, len(nodes))
    probes = dijkstra(graph, indices=thinned(through, 30, rng)[0])
    probes = probes[np.isfinite(probes) & (probes > 0)]
    typical, longest = probes.mean(), probes.max()
    trip = typical if roads.seconds is None else min(typical, TRIP_SECONDS / roads.seconds)
    trips = _all_trips(network, flows, float(flows @ roads.bpr.free), trip, longest)
    leaving, arriving, gate = _trip_ends(network, flows, trips, zones)
    stress = emphasis(graph, near, leaving + arriving)
    # An origin that stands for a neighbourhood should lie on a road that can carry its trips.
    hub = gathered(graph, np.sqrt(leaving * through) * stress, sizes[0], rng)
    hubs, region = np.unique(np.maximum(hub, hub.max() * (hub < 0)), return_inverse=True)
    sent = sum_by(region, leaving * (hub >= 0), len(hubs))
    ends, chances = thinned(arriving * stress, 4 * sizes[0], rng)
    drawn = arriving[ends] / chances
    times = np.stack([dijkstra(graph, indices=one)[ends] for one in hubs]) / trip
    # A trip that crosses the edge has come far already, so a further minute deters it less.
    outside = gate[hubs][:, None].astype(np.float64) + gate[ends]
    volumes = (
        np.exp(-np.minimum(1.5 * times / (1 + outside), 1e3)) * (hubs[:, None] != ends) * drawn
    )
    if not volumes.any():
        raise InputError("no route joins the places where traffic starts and ends")
    for _ in range(4):  # Furness's balancing, stopped before it forces far-fetched pairs
        volumes *= drawn / np.maximum(volumes.sum(axis=0), 1e-300)
        volumes *= (sent / np.maximum(volumes.sum(axis=1), 1e-300))[:, None]
    weights = volumes * (stress[hubs][:, None] + stress[ends]) * np.minimum(times + 0.3, 3)
    kept, chances = thinned(weights.ravel(), sizes[1], rng)
    rows, columns = np.divmod(kept, len(ends))
    demand = Demand(hubs[rows], ends[columns], volumes[rows, columns] / chances)
    length, outside = np.sqrt(times[rows, columns]), outside[rows, columns]
    trends = np.column_stack([2 * length, np.log(length + 0.2), length * outside, outside == 2])
    district = gathered(graph, leaving, DISTRICTS, rng)
    return with_effects(demand, trip * times[rows, columns], region, district, trends, 0.5)


def _all_trips(
    network: Network, flows: Floats, driven: float, trip: float, longest: float
) -> float:
    """The time driven over that of a trip. But a corridor's traffic may all come from its ends."""
    nodes = network.nodes
    assert nodes is not None
    leaving, arriving = (sum_by(end, flows, len(nodes)) for end in (nodes.tail, nodes.head))
    inner = (leaving > 0) & (arriving > 0) & (arms(network) > 1)
    entering = float(leaving[~inner].sum())
    balanced = np.abs(leaving - arriving)[inner].sum() < 0.1 * entering
    if balanced and driven < 1.2 * entering * longest and inner.sum() <= CORRIDOR:
        return min(entering, driven / trip)
    return driven / trip


def _trip_ends(
    network: Network, flows: Floats, trips: float, zones: Zones | None
) -> tuple[Floats, Floats, Floats]:
    """The trips that leave and reach each node, and whether it is a gate to the world outside.

    At a centroid or a dead end they are the links' flows. The rest of ``trips`` is spread over
    the other nodes, by how badly their flows balance.
    """
    nodes = network.nodes
    assert nodes is not None
    size, street = len(nodes), np.unique(streets(network), return_inverse=True)[1]
    leaving, arriving = (sum_by(end, flows, size) for end in (nodes.tail, nodes.head))
    centres = trip_ends(network)
    edge = (arms(network) == 1) | (leaving == 0) | (arriving == 0)
    activity = _activity(zones, size)
    if not centres.all():
        starts, stops = (_blend(flow * centres, activity) for flow in (leaving, arriving))
        gate = edge & (activity == 0) if activity.any() else np.zeros(size, dtype=bool)
        return starts, stops, gate
    back = np.bincount(street, flows)[street] - flows
    stopping, starting = np.zeros((2, size))
    np.maximum.at(stopping, nodes.head, flows + back - leaving[nodes.head])
    np.maximum.at(starting, nodes.tail, flows + back - arriving[nodes.tail])
    slow = flows * ~fast_roads(network)
    local = sum_by(np.r_[nodes.tail, nodes.head], np.r_[slow, slow], size)
    share = np.maximum(local / np.maximum(leaving + arriving, 1e-300), 0.05) * ~edge
    base = 0.1 * np.sqrt(local * local.mean()) * np.where(arms(network) > 2, 1, 0.1)
    found = []
    for flow, lone, other in ((leaving, starting, arriving), (arriving, stopping, leaving)):
        inside = _blend(share * (base + np.maximum(lone, flow - other)), activity)
        total = max(trips - flow[edge].sum(), LEAST_INSIDE * trips)
        found.append(flow * edge + inside * min(total / (inside.sum() or 1), 5.0))
    return found[0], found[1], edge & (leaving + arriving > np.median(leaving + arriving) / 2)


def _activity(zones: Zones | None, size: int) -> Floats:
    """Each node's share of its zone's residents and jobs, or 0."""
    if zones is None:
        return np.zeros(size)
    table = zones.attributes.select_dtypes("number").fillna(0).clip(lower=0)
    table = table[[name for name in table if name.lower() in ACTIVITY and table[name].any()]]
    if not len(table.columns):
        return np.zeros(size)
    members = np.bincount(zones.zone_of_node + 1, minlength=len(zones) + 1)[1:]
    each = (table / table.sum()).sum(axis=1).to_numpy() / np.maximum(members, 1)
    return np.append(each, 0)[zones.zone_of_node]


def _blend(ends: Floats, activity: Floats) -> Floats:
    """Where zones have figures, the geometric mean of the two, with the total of ``ends``."""
    known = activity > 0
    mixed = np.sqrt(ends * activity)
    return np.where(known, mixed * ends[known].sum() / (mixed.sum() or 1), ends)
