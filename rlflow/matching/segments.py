"""Finds the places on links that are near a point."""

import math
from typing import NamedTuple

import numpy as np

from rlflow.core import Shapes
from rlflow.core.arrays import Floats, Ints, offsets, ranges, sum_by
from rlflow.core.kernels import njit

LONGEST = 50.0  # metres; longer segments are divided, so that a grid cell finds them
MAX_DIVISIONS = 5_000_000
COLUMN = 2**32  # a cell's key is column * COLUMN + row


class Place(NamedTuple):
    link: int
    offset: float  # metres from the link's start
    x: float
    y: float


class Segments(NamedTuple):
    """The short straight pieces of all links, in their order, with a grid over their middles."""

    link: Ints  # (num_segments,)
    offset: Floats  # (num_segments,) where on its link each starts
    start: Floats  # (num_segments, 2)
    step: Floats  # (num_segments, 2) from its start to its end
    keys: Ints  # (num_segments,) the cells, sorted
    members: Ints  # (num_segments,) the segment of each key
    cell: float  # the width of a cell
    radius: float  # how far a search reaches


def index_segments(shapes: Shapes, radius: float) -> tuple[Segments, Floats]:
    """The segments, and each link's length. A link with an unknown point has none, and NaN."""
    link = np.repeat(np.arange(len(shapes)), np.diff(shapes.ptr) - 1)
    first = ranges(shapes.ptr[:-1], np.diff(shapes.ptr) - 1)
    start, step = shapes.points[first], shapes.points[first + 1] - shapes.points[first]
    size = np.hypot(*step.T)
    lengths = sum_by(link, size, len(shapes))
    size[np.isnan(lengths)[link]] = 0
    longest = max(LONGEST, size.sum() / MAX_DIVISIONS)
    parts = np.ceil(size / longest).astype(np.int64)

    whole = np.repeat(np.arange(len(parts)), parts)
    link, step = link[whole], step[whole] / parts[whole, None]
    start = start[whole] + step * (np.arange(len(whole)) - offsets(parts)[whole])[:, None]
    size = np.hypot(*step.T)
    before = np.cumsum(size) - size
    offset = before - before[np.searchsorted(link, link)]

    cell = radius + longest / 2
    column, row = np.floor((start + step / 2) / cell).astype(np.int64).T
    keys = column * COLUMN + row
    members = np.argsort(keys, kind="stable")
    return Segments(link, offset, start, step, keys[members], members, cell, radius), lengths


@njit(cache=True)
def places_near(segments: Segments, x: float, y: float) -> list[Place]:
    """Each place within the radius where a link comes nearest. A hairpin has several."""
    link, offset, start, step, keys, members, cell, radius = segments
    places = []
    for column in range(math.floor(x / cell) - 1, math.floor(x / cell) + 2):
        key = column * COLUMN + math.floor(y / cell)
        for i in members[np.searchsorted(keys, key - 1) : np.searchsorted(keys, key + 2)]:
            dx, dy = step[i, 0], step[i, 1]
            east, north = x - start[i, 0], y - start[i, 1]
            share = (east * dx + north * dy) / (dx * dx + dy * dy)
            if share > 1 + 1e-9 and i + 1 < len(link) and link[i + 1] == link[i]:
                continue  # the next segment is at least as near
            follows = i > 0 and link[i - 1] == link[i]
            if share < 0 and follows and east * step[i - 1, 0] + north * step[i - 1, 1] < -1e-6:
                continue  # the segment before is nearer
            share = min(max(share, 0.0), 1.0)
            if (east - share * dx) ** 2 + (north - share * dy) ** 2 <= radius**2:
                along = offset[i] + share * math.sqrt(dx * dx + dy * dy)
                at_x, at_y = start[i, 0] + share * dx, start[i, 1] + share * dy
                places.append(Place(link[i], along, at_x, at_y))
    return places


@njit(cache=True)
def distances_to_links(segments: Segments, xy: Floats) -> Floats:
    """How far each point is from the nearest link: infinite beyond the radius."""
    nearest = np.full(len(xy), np.inf)
    for i in range(len(xy)):
        for place in places_near(segments, xy[i, 0], xy[i, 1]):
            nearest[i] = min(nearest[i], math.hypot(place.x - xy[i, 0], place.y - xy[i, 1]))
    return nearest
