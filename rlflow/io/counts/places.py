"""Finds the link of a count that is placed by two nodes, or by coordinates and a direction."""

import logging
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from rlflow.core import InputError, Network, Shapes
from rlflow.core.arrays import Floats, Ints
from rlflow.io.counts.totals import combine
from rlflow.io.ids import require_ids, require_nodes
from rlflow.io.roads.projection import WGS84, in_metres, transform
from rlflow.io.table import Table
from rlflow.io.table.cells import quoted
from rlflow.io.table.numbers import parse_number

logger = logging.getLogger(__name__)

COLUMNS = ("to_node_id", "lon", "lat", "x", "y", "direction")
RADIUS = 30.0  # metres from a station to its link
MAX_ANGLE = 75.0  # degrees between a stated direction and its link's, as "north" is rough
METRES_PER_DEGREE = 0.1  # what a degree of misalignment weighs against distance
OPPOSITE = 150.0  # degrees from which another link is the way back
COMPASS = {name: 45.0 * i for i, name in enumerate(("n", "ne", "e", "se", "s", "sw", "w", "nw"))}
BOTH_WAYS = ("both", "twoway", "combined")


@dataclass(frozen=True, eq=False)
class Nearby:
    """The pieces of links around a station."""

    links: Ints
    distances: Floats
    bearings: Floats

    def best(self, bearing: float, max_angle: float) -> int | None:
        """The piece that fits a bearing best. NaN fits all."""
        angles = np.nan_to_num(np.abs((self.bearings - bearing + 180) % 360 - 180))
        fits = np.flatnonzero((angles <= max_angle) & (self.distances <= RADIUS))
        costs = (self.distances + METRES_PER_DEGREE * angles)[fits]
        return int(fits[costs.argmin()]) if fits.size else None


def place_counts(table: Table, network: Network) -> Table:
    """The table with a ``link_id``. A count of both directions becomes a group of two rows."""
    if "link_id" in table:
        return table
    if "to_node_id" in table:
        return _on_links(table, _between_nodes(table, network), network)
    names = ("lon", "lat") if "lon" in table else ("x", "y")
    site = combine(table, *names, "direction")
    sites = table.select(np.unique(site, return_index=True)[1])
    links = _locate(sites, names, network)[site]
    label = table.text(names[0]) + " " + table.text(names[1])
    stations = np.where(table.optional("station") == "", label, table.optional("station"))
    groups = table.optional("group")
    groups = np.where((links[:, 1] >= 0) & (groups == ""), stations + " both ways", groups)
    record = np.nonzero(links >= 0)[0]
    table = table.assign(station=stations, group=groups).select(record)
    return _on_links(table, links[links >= 0], network)


def _on_links(table: Table, links: Ints, network: Network) -> Table:
    keys = network.link_keys().iloc[links]
    return table.assign(**{name: cells.to_numpy(object) for name, cells in keys.items()})


def _between_nodes(table: Table, network: Network) -> Ints:
    nodes = require_nodes(network, table.path)
    tail, head = (
        require_ids(table, name, nodes.ids, "a node of the network")
        for name in ("from_node_id", "to_node_id")
    )
    pairs, first, sizes = np.unique(nodes.tail * len(nodes) + nodes.head, True, return_counts=True)
    pair = pd.Index(pairs).get_indexer(tail * len(nodes) + head)
    ends = "from node {!r} to node {!r}".format
    table.refuse(pair < 0, lambda i: f"no link leads {ends(*nodes.ids[[tail[i], head[i]]])}")
    table.refuse(
        sizes[pair] > 1,
        lambda i: f"several links lead {ends(*nodes.ids[[tail[i], head[i]]])}. Give a link_id",
    )
    return first[pair]


def _locate(sites: Table, names: tuple[str, str], network: Network) -> Ints:
    """The one or two links of each station: (num_sites, 2), -1 for none."""
    points, in_degrees = sites.points(*names), names[0] == "lon"
    if network.shapes is None or not np.isfinite(network.shapes.points).all(axis=1).any():
        raise InputError("counts have coordinates, but the network has none", sites.path)
    if in_degrees and network.crs is None:
        cause = "counts have longitude and latitude, but the network has no projection. Set its crs"
        raise InputError(cause, sites.path)
    around = _surroundings(points, in_degrees, network.shapes, network.crs)
    links = np.array([_choose(sites, i, nearby) for i, nearby in enumerate(around)])
    if (lost := links[:, 0] < 0).all():
        swapped = _surroundings(points[:, ::-1], in_degrees, network.shapes, network.crs)
        fits = any(nearby.best(np.nan, 180) is not None for nearby in swapped)
        hint = ". Swapped coordinates would fit" if fits else ""
        raise sites.error(0, f"no station is within {RADIUS:g} m of a link in its direction{hint}")
    sites.warn(lost, f"left out stations with no link in their direction within {RADIUS:g} m")
    logger.info("%s: %d stations were put on their nearest links", sites.path, (~lost).sum())
    return links


def _surroundings(
    points: Floats, in_degrees: bool, shapes: Shapes, crs: str | None
) -> list[Nearby]:
    if in_degrees and crs is not None:
        points = transform(points, WGS84, crs)
    centre = shapes.points[np.isfinite(shapes.points).all(axis=1).argmax()]
    corners, points = in_metres(shapes.points, crs, centre), in_metres(points, crs, centre)
    first = np.delete(np.arange(len(corners)), shapes.ptr[1:] - 1)
    first = first[np.hypot(*(corners[first + 1] - corners[first]).T) > 0]
    links = np.searchsorted(shapes.ptr, first, side="right") - 1
    starts, steps = corners[first], corners[first + 1] - corners[first]
    known = np.flatnonzero((np.abs(points) < 1e12).all(axis=1))
    reach = np.hypot(*steps.T) / 2 + RADIUS
    pieces: list[list[int]] = [[] for _ in points]
    for piece, near in enumerate(KDTree(points[known]).query_ball_point(starts + steps / 2, reach)):
        for station in near:
            pieces[known[station]].append(piece)
    return [
        _nearby(point, links[some], starts[some], steps[some])
        for point, some in zip(points, pieces, strict=True)
    ]


def _nearby(point: Floats, links: Ints, starts: Floats, steps: Floats) -> Nearby:
    along = ((point - starts) * steps).sum(axis=1) / (steps**2).sum(axis=1)
    feet = starts + along.clip(0, 1)[:, None] * steps
    return Nearby(links, np.hypot(*(point - feet).T), np.degrees(np.arctan2(*steps.T)))


def _choose(sites: Table, index: int, nearby: Nearby) -> tuple[int, int]:
    text = sites.text("direction")[index] if "direction" in sites else ""
    word = re.sub(r"[\s_-]", "", text.lower())
    bearing = np.nan if word in ("", *BOTH_WAYS) else _bearing(text, word)
    if bearing is None:
        cause = f"direction is {quoted(text)}, but must be degrees, N, NE, E and so on, or both"
        raise sites.error(index, cause)
    piece = nearby.best(bearing, MAX_ANGLE)
    if piece is None:
        return -1, -1
    back = nearby.best(nearby.bearings[piece] + 180, 180 - OPPOSITE) if np.isnan(bearing) else None
    if back is None or nearby.links[back] == nearby.links[piece]:
        return nearby.links[piece], -1
    if not word:
        raise sites.error(index, "the road here is two-way. Give a direction, such as N, or both")
    return nearby.links[piece], nearby.links[back]


def _bearing(text: str, word: str) -> float | None:
    """Degrees clockwise from north, of a number or a word such as NB or south-eastbound."""
    number = parse_number(text.replace(",", ".").removesuffix("°"), ".")
    if number is not None:
        return number if abs(number) <= 360 else None
    return COMPASS.get(re.sub("orth|outh|ast|est|bound$|b$", "", word))
