"""Connectors, zones and streets, from whichever columns a network has."""

import numpy as np

from rlflow.core import Network
from rlflow.core.angles import turn_angles, u_turns
from rlflow.core.arrays import Bools, Floats, Ints
from rlflow.core.uses import open_to

CONNECTOR_TYPES = ("connector", "centroid_connector", "centroid connector")


def connectors(network: Network) -> Bools:
    """Links that touch a centroid, or whose ``facility_type`` calls them connectors."""
    found, nodes = np.zeros(network.num_links, dtype=bool), network.nodes
    if nodes is not None:
        found |= nodes.centroid[nodes.tail] | nodes.centroid[nodes.head]
    if (kinds := network.link_attributes.get("facility_type")) is not None:
        found |= kinds.astype(str).str.lower().isin(CONNECTOR_TYPES).to_numpy()
    return found


def zones(network: Network) -> Bools:
    """The nodes that stand for zones: centroids, or else nodes with connectors only."""
    nodes = network.nodes
    assert nodes is not None
    ends = np.concatenate([nodes.tail, nodes.head])
    linked = np.bincount(ends, minlength=len(nodes)) > 0
    if nodes.centroid.any():
        return linked & nodes.centroid
    return linked & (np.bincount(ends[~np.tile(connectors(network), 2)], None, len(nodes)) == 0)


def trip_ends(network: Network) -> Bools:
    """The nodes where trips start and end: the zones, or all if there are not two."""
    found = zones(network)
    return found if found.sum() > 1 else np.ones_like(found)


def streets(network: Network) -> Ints:
    """A label for each link, which it shares with its opposite direction."""
    if (nodes := network.nodes) is None:
        return np.arange(network.num_links)
    return np.minimum(nodes.tail, nodes.head) * len(nodes) + np.maximum(nodes.tail, nodes.head)


def straightness(network: Network) -> Floats:
    """The cosine of each turn's angle; 0 if it is unknown, or a connector's."""
    drawn = ~connectors(network)
    real = drawn[network.turn_from] & drawn[network.turn_to]
    return np.nan_to_num(np.cos(turn_angles(network))) * real


def opposite_links(network: Network) -> Ints:
    """For each link, one that joins the same nodes the other way; itself if there is none."""
    own = np.arange(network.num_links)
    if (nodes := network.nodes) is None:
        return own
    keys, first = np.unique(nodes.tail * len(nodes) + nodes.head, return_index=True)
    wanted = nodes.head * len(nodes) + nodes.tail
    found = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
    return np.where(keys[found] == wanted, first[found], own)


def turning_back(network: Network) -> Bools:
    """The U-turns. A state graph has none."""
    return np.zeros(network.num_turns, dtype=bool) if network.nodes is None else u_turns(network)


def closed_to_cars(network: Network) -> tuple[Bools, Bools]:
    """The links that cars may not use, and the turns: those banned, and those on such a link."""
    links = ~open_to(network.link_attributes)
    return links, ~open_to(network.turn_attributes) | links[network.turn_from] | links[
        network.turn_to
    ]
