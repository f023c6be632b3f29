"""Lengths and costs of links, from whichever columns a network has."""

import numpy as np

from rlflow.core import Network
from rlflow.core.arrays import Floats
from rlflow.core.layout import drawing, has_map


def link_lengths(network: Network) -> Floats:
    """The column ``length``, else the distance between a link's ends, else 1."""
    lengths = np.ones(network.num_links)
    column = network.link_attributes.get("length")
    if column is not None and column.dtype == np.float64:
        lengths = column.to_numpy()
    elif has_map(network):
        shapes = drawing(network)
        ends = shapes.points[shapes.ptr[1:] - 1] - shapes.points[shapes.ptr[:-1]]
        lengths = np.linalg.norm(ends, axis=1)
    known = np.isfinite(lengths) & (lengths >= 0)
    if not lengths[known].any():
        return np.ones(network.num_links)
    return np.where(known, lengths, lengths[known].mean())
