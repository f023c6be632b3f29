"""Connectors: where the trips of each zone enter and leave the network.

A connector is a fixed share of a zone's trips at one node. It is no link, so the network, and
every table of flows, keeps exactly the user's links.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from rlflow.core.arrays import Bools, Floats, Ints, offsets, ranges
from rlflow.core.demand import Demand
from rlflow.core.errors import InputError
from rlflow.core.link_quantities import positive_column
from rlflow.core.network import Network, Nodes
from rlflow.core.periods import Strata
from rlflow.core.zones import Zones

CONNECTORS = 4  # of a zone without a centroid
NODE_PAIRS = 500_000  # zones get fewer connectors rather than more pairs of nodes than this


@dataclass(frozen=True, eq=False)
class Connectors:
    """Each zone's shares by node. A row adds up to 1, or is empty if the zone has no node."""

    zones: Zones
    origins: sp.csr_array  # (num_zones, num_nodes)
    destinations: sp.csr_array  # (num_zones, num_nodes)

    def demand(
        self, origins: Ints, destinations: Ints, volumes: Floats, strata: Strata | None = None
    ) -> Demand:
        """Trips between zones, by index, as trips between nodes.

        Trips within a zone end at the node where they start, and so use no link.
        """
        starts, ends = self.origins, self.destinations
        if (
            bare := np.intersect1d(np.flatnonzero(self.zones.sizes == 0), [origins, destinations])
        ).size:
            raise InputError(f"zone {self.zones.ids[bare[0]]!r} has trips, but no node")
        sizes = np.diff(starts.indptr)[origins]
        row, start = np.repeat(np.arange(len(sizes)), sizes), ranges(starts.indptr[origins], sizes)
        inside = (origins == destinations)[row]
        sizes = np.where(inside, 1, np.diff(ends.indptr)[destinations[row]])
        end = ranges(ends.indptr[destinations[row]], sizes)
        row, start, inside = (np.repeat(values, sizes) for values in (row, start, inside))
        return Demand(
            starts.indices[start],
            np.where(inside, starts.indices[start], ends.indices[end]),
            volumes[row] * starts.data[start] * np.where(inside, 1, ends.data[end]),
            None if strata is None else strata[row],
            self.zones,
        )


def connect(network: Network, zones: Zones, most: int = CONNECTORS) -> Connectors:
    """Share each zone's trips equally among its centroids, or else among ``most`` of its nodes.

    A node that the network puts in the zone of its own id counts as a centroid. Otherwise the
    nodes are spread over the zone, in the network's main part and on the zone's slower roads.
    """
    nodes = network.nodes
    if nodes is None or len(nodes) != len(zones.zone_of_node):
        raise InputError("the zones are not of this network's nodes")
    namesake = np.zeros(len(nodes), bool)
    if nodes.zone_ids is not None:
        zone = np.append(zones.ids, "")[zones.zone_of_node]
        namesake = (nodes.zone_ids == nodes.ids) & (zone == nodes.ids)
    main, speed = _main_part(network, nodes), _top_speeds(network, nodes)
    order = np.argsort(zones.zone_of_node, kind="stable")
    members = np.split(order, np.searchsorted(zones.zone_of_node[order], np.arange(len(zones))))[1:]
    sides = []
    for ends in (nodes.tail, nodes.head):
        usable = np.bincount(ends, minlength=len(nodes)) > 0
        chosen = []
        for some in members:
            some = _preferred(some, usable, nodes.centroid, namesake)
            if len(some) > 1 and not nodes.centroid[some[0]]:
                some = _preferred(some, main)
                some = _spread(some[speed[some] <= np.median(speed[some])], nodes.xy, most)
            chosen.append(np.sort(some))
        sizes = np.array([len(some) for some in chosen], dtype=np.int64)
        entries = 1 / np.repeat(sizes, sizes), np.concatenate([order[:0], *chosen]), offsets(sizes)
        sides.append(sp.csr_array(entries, shape=(len(zones), len(nodes))))
    return Connectors(zones, *sides)


def connect_pairs(network: Network, zones: Zones, origins: Ints, destinations: Ints) -> Connectors:
    """As many connectors as these pairs of zones can afford."""
    for most in range(CONNECTORS, 0, -1):
        connectors = connect(network, zones, most)
        starts, ends = (np.diff(x.indptr) for x in (connectors.origins, connectors.destinations))
        if starts[origins] @ ends[destinations] <= max(NODE_PAIRS, 2 * len(origins)):
            break
    return connectors


def _preferred(some: Ints, *wishes: Bools) -> Ints:
    """The nodes that meet each wish in turn, if any do."""
    for wish in wishes:
        some = some[wish[some]] if wish[some].any() else some
    return some


def _main_part(network: Network, nodes: Nodes) -> Bools:
    """The nodes of the largest set of links that all reach each other."""
    part = connected_components(network.turn_matrix(), connection="strong")[1]
    sizes = np.bincount(part)
    inside = (part == sizes.argmax()) & (sizes.max() > 1)
    return np.bincount(nodes.tail[inside], minlength=len(nodes)) > 0


def _top_speeds(network: Network, nodes: Nodes) -> Floats:
    """Of the links at each node. Few trips start on a motorway."""
    top = np.zeros(len(nodes))
    if (speeds := positive_column(network, "free_speed", "speed")) is not None:
        np.fmax.at(top, nodes.tail, speeds)
        np.fmax.at(top, nodes.head, speeds)
    return top


def _spread(some: Ints, xy: Floats | None, count: int) -> Ints:
    """Cut the nodes into ``count`` equal groups, across their longer side, and take each middle."""
    if len(some) <= count:
        return some
    places = some[:, None] * 1.0 if xy is None or np.isnan(xy[some]).any() else xy[some]
    if count == 1:
        return some[[np.linalg.norm(places - places.mean(axis=0), axis=1).argmin()]]
    some = some[np.argsort(places[:, np.ptp(places, axis=0).argmax()], kind="stable")]
    half = count // 2
    cut = len(some) * half // count
    return np.concatenate([_spread(some[:cut], xy, half), _spread(some[cut:], xy, count - half)])
