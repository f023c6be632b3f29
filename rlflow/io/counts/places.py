"""Finds the link of a count that is placed by two nodes, or by coordinates and a direction."""

import logging
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy  # loads scipy.spatial, which is slow, on first use

from rlflow.core import InputError, Network, Shapes
from rlflow.core.arrays import Bools, Floats, Ints
from rlflow.io.counts.directions import BOTH, OPPOSITE, UNKNOWN, angle, ask_meaning, reverse_links
from rlflow.io.counts.distinct import distinct, texts
from rlflow.io.counts.options import CountOptions, setting
from rlflow.io.counts.sites import NothingCountedError
from rlflow.io.ids import require_ids, require_nodes
from rlflow.io.roads.projection import (
    WGS84,
    checked_crs,
    crs_in_use,
    in_metres,
    like_degrees,
    transform,
)
from rlflow.io.table import Table

logger = logging.getLogger(__name__)

COLUMNS = ("to_node_id", "lon", "lat", "x", "y", "direction")
RADIUS = CountOptions.radius
MEDIAN = 100.0  # metres from a station to the far carriageway of a divided road
MAX_ANGLE = 75.0  # degrees between a stated direction and its link's, as "north" is rough
METRES_PER_DEGREE = 0.1  # what a degree of misalignment weighs against distance
ROAD = ("ref", "name", "facility_type", "highway")  # what two carriageways have in common


@dataclass(frozen=True, eq=False)
class Nearby:
    """The pieces of links around a station."""

    links: Ints
    distances: Floats
    bearings: Floats

    def best(
        self, bearing: float, max_angle: float, radius: float = RADIUS, among: Bools | None = None
    ) -> int | None:
        """The piece that fits a bearing best. NaN fits all."""
        angles = np.nan_to_num(angle(self.bearings, bearing))
        fit = (angles <= max_angle) & (self.distances <= radius)
        fits = np.flatnonzero(fit if among is None else fit & among)
        costs = (self.distances + METRES_PER_DEGREE * angles)[fits]
        return int(fits[costs.argmin()]) if fits.size else None


def between_nodes(table: Table, network: Network) -> Ints:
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


def locate(sites: Table, headings: Floats, network: Network, options: CountOptions) -> Ints:
    """The one or two links of each site: (num_sites, 2), -1 for none."""
    if network.shapes is None or not np.isfinite(network.shapes.points).all(axis=1).any():
        raise InputError("counts have coordinates, but the network has none", sites.path)
    sites.refuse(
        headings <= UNKNOWN, lambda i: ask_meaning(sites, i, "degrees, N, NE, E and so on, or both")
    )
    names = ("lon", "lat") if "lon" in sites and (network.crs or "x" not in sites) else ("x", "y")
    source = WGS84 if names[0] == "lon" else checked_crs(options.crs or "", None, sites.path)
    if source and network.crs is None:
        code = WGS84 if like_degrees(network.shapes) else "EPSG:CODE"
        what = "longitude and latitude" if source == WGS84 else f"coordinates in {source}"
        cause = f"counts have {what}, but the network has no projection. Set its crs"
        cause += f", as with data.network_options.crs={code}"
        raise InputError(cause, sites.path)
    crs = crs_in_use(network.crs, network.shapes)
    codes, places = distinct(sites.assign(direction=texts(map(str, headings))), *names, "direction")
    if source == WGS84:  # degrees have no thousands
        places = places.assign(**{x: texts(map(_with_point, places.text(x))) for x in names})
    points, reach = places.points(*names), max(MEDIAN, options.radius)
    around = _surroundings(points, source, network.shapes, crs, reach)
    chooser = _Chooser(places, network, options.radius, reverse_links(network))
    links = np.array([chooser.links(i, nearby) for i, nearby in enumerate(around)])
    within = f"within {options.radius:g} m"
    if (lost := links[:, 0] < 0).all():
        swapped = _surroundings(points[:, ::-1], source, network.shapes, crs, reach)
        hint = f"To look further, give {setting('radius', 100)}"
        if any(nearby.best(np.nan, 180) is not None for nearby in swapped):
            hint = "Swapped coordinates would fit"
        elif source is None and crs is not None:
            hint = f"If x and y are not in the network's crs, give {setting('crs', 'EPSG:CODE')}"
        cause = f"no station is {within} of a link in its direction. {hint}"
        raise NothingCountedError(cause, sites.path, int(sites.rows[0]))
    places.warn(lost, f"left out stations with no link in their direction {within}")
    chooser.report()
    logger.info("%s: %d stations were put on their nearest links", sites.path, (~lost).sum())
    return links[codes]


def _with_point(cell: str) -> str:
    whole, mark, fraction = cell.replace(",", ".").partition(".")
    return (
        f"{whole}.{fraction}0"
        if mark and len(fraction) == 3 and fraction.isdigit()
        else whole + mark + fraction
    )


def _surroundings(
    points: Floats, source: str | None, shapes: Shapes, crs: str | None, radius: float
) -> list[Nearby]:
    if source is not None and crs is not None:
        points = transform(points, source, crs)
    centre = shapes.points[np.isfinite(shapes.points).all(axis=1).argmax()]
    corners, points = in_metres(shapes.points, crs, centre), in_metres(points, crs, centre)
    first = np.delete(np.arange(len(corners)), shapes.ptr[1:] - 1)
    first = first[np.hypot(*(corners[first + 1] - corners[first]).T) > 0]
    links = np.searchsorted(shapes.ptr, first, side="right") - 1
    starts, steps = corners[first], corners[first + 1] - corners[first]
    known = np.flatnonzero((np.abs(points) < 1e12).all(axis=1))
    reach = np.hypot(*steps.T) / 2 + radius
    pieces: list[list[int]] = [[] for _ in points]
    for piece, near in enumerate(
        scipy.spatial.KDTree(points[known]).query_ball_point(starts + steps / 2, reach)
    ):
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


class _Chooser:
    """Chooses each station's links, and gathers what the user should know of the choices."""

    def __init__(self, places: Table, network: Network, radius: float, reverse: Ints) -> None:
        self.places, self.network, self.radius, self.reverse = places, network, radius, reverse
        attributes = network.link_attributes
        self.roads = [attributes[name].to_numpy() for name in ROAD if name in attributes]
        self.notes: dict[str, list[tuple[int, str]]] = {}

    def links(self, index: int, nearby: Nearby) -> tuple[int, int]:
        heading = float(self.places.text("direction")[index])
        if heading >= 0:
            return self._one_way(index, nearby, heading), -1
        piece = nearby.best(np.nan, 180, self.radius)
        if piece is None:
            return -1, -1
        link, back = nearby.links[piece], self._way_back(nearby, piece)
        twin = self.reverse[link] if self.reverse[link] in nearby.links else -1
        close = twin >= 0 or (back is not None and nearby.distances[back] <= self.radius)
        if heading != BOTH and close:
            cause = "the road here is two-way. Give a direction, such as N, or both: "
            raise self.places.error(index, cause + setting("given.direction", "both"))
        if twin >= 0:
            return link, twin
        if back is None:
            if heading == BOTH:
                self._note(
                    "stations for both directions found only a one-way link", index, nearby, piece
                )
            return link, -1
        if heading != BOTH:
            what = "stations without a direction count one carriageway, and not the opposite one"
            self._note(what, index, nearby, back)
            return link, -1
        if not close:
            self._note("stations count a carriageway across a wide median too", index, nearby, back)
        return link, nearby.links[back]

    def report(self) -> None:
        for what, cases in self.notes.items():
            marked = np.isin(np.arange(len(self.places)), [index for index, _ in cases])
            self.places.warn(marked, f"{what}, such as {cases[0][1]}")

    def _one_way(self, index: int, nearby: Nearby, heading: float) -> int:
        piece = nearby.best(heading, MAX_ANGLE, self.radius)
        if piece is None:  # agencies give both directions the coordinates of one
            other = nearby.best(heading + 180, MAX_ANGLE, self.radius)
            if other is None or (piece := self._way_back(nearby, other)) is None:
                return -1
            self._note("stations count the carriageway across a wide median", index, nearby, piece)
        return int(nearby.links[piece])

    def _way_back(self, nearby: Nearby, piece: int) -> int | None:
        """The other carriageway: a one-way link, of the same road if it is far away."""
        link, bearing = nearby.links[piece], nearby.bearings[piece] + 180
        one_way = (self.reverse[nearby.links] < 0) & (nearby.links != link)
        alike = one_way.copy()
        for values in self.roads:
            if values[link] != "" and not pd.isna(values[link]):
                alike &= values[nearby.links] == values[link]
        back = nearby.best(bearing, 180 - OPPOSITE, max(MEDIAN, self.radius), alike)
        return nearby.best(bearing, 180 - OPPOSITE, self.radius, one_way) if back is None else back

    def _note(self, what: str, index: int, nearby: Nearby, piece: int) -> None:
        name = self.network.link_name(nearby.links[piece])
        example = f"link {name}, {nearby.distances[piece]:.0f} m away"
        self.notes.setdefault(what, []).append((index, example))
