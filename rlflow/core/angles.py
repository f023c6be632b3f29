"""The angles of turns, from the shapes of the links."""

import numpy as np

from rlflow.core.arrays import Bools, Floats
from rlflow.core.errors import InputError
from rlflow.core.layout import drawing, has_map
from rlflow.core.network import Network

STRAIGHT, REVERSE = np.radians(30), 3.1  # the limits of Fosgerau et al.'s Borlänge study


def turn_angles(network: Network) -> Floats:
    """The change of heading at each turn in radians, positive to the left. NaN if unknown."""
    if not has_map(network):
        return np.full(network.num_turns, np.nan)
    shapes = drawing(network)
    steps = np.diff(shapes.points, axis=0)
    link = np.repeat(np.arange(network.num_links), np.diff(shapes.ptr))
    real = (link[1:] == link[:-1]) & (np.abs(steps).sum(axis=1) > 0)  # repeated points have none
    headings, owner = np.arctan2(steps[real, 1], steps[real, 0]), link[1:][real]
    leaving, entering = np.full((2, network.num_links), np.nan)
    links, first, size = np.unique(owner, return_index=True, return_counts=True)
    entering[links], leaving[links] = headings[first], headings[first + size - 1]
    change = entering[network.turn_to] - leaving[network.turn_from]
    return (change + np.pi) % (2 * np.pi) - np.pi


def u_turns(network: Network) -> Bools:
    """Turns that lead back to the node just left, or reverse the heading."""
    nodes = network.nodes
    if nodes is None:
        raise InputError("the feature u_turn needs the links' end nodes, or a column of its name")
    loop = (nodes.tail == nodes.head)[network.turn_from]
    back = nodes.leads_back(network.turn_from, network.turn_to) & ~loop
    return back | (np.abs(turn_angles(network)) > REVERSE)
