"""Where trips are likely to start and end, from the network alone or with its zones' sizes."""

import numpy as np

from rlflow.core import Network, Zones
from rlflow.core.arrays import Floats, Ints, sum_by
from rlflow.core.link_quantities import link_lengths, positive_column
from rlflow.features import roads

AT_ZONES = 0.95  # the share of the trip ends, where the network has zone centroids
MOST_SIZE = 6.0  # times the median: a larger capacity stands for "unlimited"
GATE_SIZE = 2.0  # a dead end of a road with this squared size leads out of the region


def link_ends(network: Network) -> tuple[Ints, Ints, int]:
    """The place where each link starts and ends, and their number. A state is its own place."""
    if (nodes := network.nodes) is None:
        return np.arange(network.num_links), np.arange(network.num_links), network.num_links
    return nodes.tail.copy(), nodes.head.copy(), len(nodes)


def relative(network: Network, *names: str) -> Floats:
    """The first of these columns over its median. It is 1 on connectors and where unknown."""
    values, connector = positive_column(network, *names), roads.connectors(network)
    if values is None or np.isnan(values[~connector]).all():
        return np.ones(network.num_links)
    values = np.where(connector, np.nan, values)
    return np.nan_to_num(values / np.nanmedian(values), nan=1).clip(1 / MOST_SIZE, MOST_SIZE)


def place_sizes(network: Network) -> tuple[Floats, Floats]:
    """Each place's share of the trip ends inside the region, and of those at its gates.

    Ends lie at the zone centroids, or else along the streets, and least along big roads. The
    gates are the dead ends of big roads. A network may have none.
    """
    tail, head, size = link_ends(network)
    ends, connector = np.r_[tail, head], roads.connectors(network)
    big = (relative(network, "capacity", "lanes") * relative(network, "free_speed", "speed")) ** 2
    frontage = np.sqrt(link_lengths(network)) / np.maximum(big, 1) * ~connector
    inside = _shares(sum_by(ends, np.tile(frontage + 1e-9 * frontage.mean(), 2) + 1e-300, size))
    if network.nodes is None:
        return inside, np.zeros(size)
    if (zones := roads.zones(network)).sum() > 1:
        inside = (1 - AT_ZONES) * inside + AT_ZONES * _shares(zones.astype(np.float64))
    streets = np.unique(np.sort(np.c_[tail, head], axis=1), axis=0)
    dead_end = np.bincount(streets.ravel(), minlength=size) == 1
    dead_end |= (np.bincount(tail, minlength=size) == 0) | (np.bincount(head, minlength=size) == 0)
    biggest = np.zeros(size)
    np.maximum.at(biggest, ends, np.tile(big * ~connector, 2))
    road = np.where(np.tile(connector, 2), biggest[np.r_[head, tail]], np.tile(big, 2))
    gates = dead_end[ends] * (road > GATE_SIZE) * np.minimum(road, MOST_SIZE**2) ** 1.5
    return inside, _shares(sum_by(ends, gates, size))


def zone_sizes(zones: Zones, inside: Floats) -> Floats:
    """Each place's share of the zones' figures, such as population and jobs, which weigh alike.

    A zone's share is spread over its nodes as ``inside`` is. It is all 0 without any figure.
    """
    figures = zones.attributes.select_dtypes("number").clip(lower=0)
    by_zone = np.zeros(len(zones))
    for _, column in figures.items():
        by_zone += _shares(np.nan_to_num(column.fillna(column.median()).to_numpy(np.float64)))
    sizes, nodes = np.zeros(len(inside)), np.flatnonzero(zones.zone_of_node >= 0)
    zone = zones.zone_of_node[nodes]
    sizes[nodes] = (
        by_zone[zone] * inside[nodes] / (sum_by(zone, inside[nodes], len(zones)) + 1e-300)[zone]
    )
    return _shares(sizes)


def _shares(values: Floats) -> Floats:
    return values / (values.sum() or 1)
