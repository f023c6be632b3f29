"""Where lines meet."""

import logging
from collections import Counter
from itertools import pairwise
from pathlib import Path

import numpy as np
import scipy  # loads scipy.spatial, which is slow, on first use
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from rlflow.core.arrays import Floats, Ints, Texts
from rlflow.io.roads.options import NetworkOptions
from rlflow.io.roads.projection import in_metres
from rlflow.io.roads.shapes import join_lines

logger = logging.getLogger(__name__)


def chain(parts: list[Floats]) -> list[Floats]:
    """A feature's lines, with each joined to the one that it continues."""
    lines: list[Floats] = []
    for part in (part for part in parts if len(part) > 1):
        if lines and np.array_equal(lines[-1][-1], part[0]):
            lines[-1] = np.concatenate([lines[-1], part[1:]])
        else:
            lines.append(part)
    return lines


def split_at_shared_points(lines: list[Floats]) -> tuple[Ints, list[Floats]]:
    """The pieces between the points that lines share, and the line that each comes from."""
    shapes = join_lines(lines)
    _, point, uses = np.unique(shapes.points, axis=0, return_inverse=True, return_counts=True)
    shared = np.split(uses[point.ravel()] > 1, shapes.ptr[1:-1])
    owners, pieces = [], []
    for owner, (line, marks) in enumerate(zip(lines, shared, strict=True)):
        for first, last in pairwise([0, *(np.flatnonzero(marks[1:-1]) + 1), len(line) - 1]):
            owners.append(owner)
            pieces.append(line[first : last + 1])
    return np.array(owners), pieces


def join_ends(lines: list[Floats], crs: str | None, options: NetworkOptions, path: Path) -> Texts:
    """Numbered nodes for the two ends of each line. Lines that merely cross are not joined."""
    shapes = join_lines(lines)
    points = in_metres(shapes.points, crs, shapes.points[0])
    tips = np.stack([shapes.ptr[:-1], shapes.ptr[1:] - 1], axis=1).ravel()
    places, place = np.unique(points[tips], axis=0, return_inverse=True)
    tree = scipy.spatial.KDTree(places)
    pairs = tree.query_pairs(options.tolerance, output_type="ndarray")
    graph = sp.csr_array((np.ones(len(pairs)), pairs.T), shape=(len(places),) * 2)
    size, node = connected_components(graph, directed=False)
    message = "%s: line ends within %g %s were joined into %d nodes, which closed %d gaps"
    logger.info(message, path, options.tolerance, "m" if crs else "units", size, len(places) - size)
    inner = np.delete(points, tips, axis=0)
    if touching := np.sum(tree.query(inner, distance_upper_bound=1e-6)[0] == 0):
        message = (
            "%s: %d inner points of lines touch the end of a line. split_lines=true joins them"
        )
        logger.warning(message, path, touching)
    return (node[place.ravel()] + 1).astype(str).astype(object).reshape(-1, 2)


def orient(lines: list[Floats], ends: Texts) -> list[Floats]:
    """Each line from its first node to its second, going by where each node's lines meet."""
    tips = [(line[0].tobytes(), line[-1].tobytes()) for line in lines]
    votes = Counter(
        (node, tip)
        for nodes, pair in zip(ends, tips, strict=True)
        for node in nodes
        for tip in pair
    )
    return [
        line[::-1]
        if votes[tail, last] + votes[head, first] > votes[tail, first] + votes[head, last]
        else line
        for line, (tail, head), (first, last) in zip(lines, ends, tips, strict=True)
    ]
