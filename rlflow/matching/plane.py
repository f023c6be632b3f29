"""Brings a network and points into one plane, in metres."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from rlflow.core import InputError, Network, Shapes
from rlflow.core.arrays import Floats
from rlflow.core.layout import has_map
from rlflow.core.points import Points
from rlflow.io.roads.projection import WGS84

logger = logging.getLogger(__name__)

LONGEST_IN_DEGREES = 0.1  # no typical link is this short in metres, or this long in degrees
MARGIN = 200.0  # metres around a network within which a point still lies on it
FAR = 1e9  # where a point goes that a projection cannot place

Transform = Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class Plane:
    """The links in metres, and the way there for the points."""

    shapes: Shapes
    place: Transform


def common_plane(network: Network, geographic: bool) -> Plane:
    """The plane for points in longitude and latitude, or else in the network's coordinates.

    A projected network is projected again, since its unit may be feet or Mercator's "metres".
    """
    shapes = network.shapes
    if shapes is None or not has_map(network):
        raise InputError("the network has no coordinates, and map matching needs them")
    crs = network.crs or _assumed_crs(shapes, geographic)
    if crs is None:
        return Plane(shapes, np.array)
    to_degrees = _to_degrees(crs)
    degrees = to_degrees(shapes.points)
    known = degrees[np.isfinite(degrees).all(axis=1)]
    if not len(known):
        raise InputError(f"the network's coordinates do not fit its projection, {crs}")
    to_metres = _local_projection(*np.quantile(known, 0.5, axis=0, method="lower"))

    def place(xy: Floats) -> Floats:
        metres = to_metres(xy if geographic else to_degrees(xy))
        return np.where(np.isfinite(metres), metres, FAR)

    metres = to_metres(degrees)
    return Plane(Shapes(np.where(np.isfinite(metres), metres, np.nan), shapes.ptr), place)


def oriented(network: Network, points: Points) -> Points:
    """Points whose file does not label its coordinates, as they best lie on the network."""
    if points.labelled or network.shapes is None:
        return points
    geographic = points.geographic and bool(network.crs or _in_degrees(network.shapes))
    plane = common_plane(network, geographic)
    corners = plane.shapes.points[~np.isnan(plane.shapes.points).any(axis=1)]
    low, high = corners.min(axis=0) - MARGIN, corners.max(axis=0) + MARGIN
    # A folder may hold degrees in both orders. On a plane, a track could fit swapped by chance.
    group = points.track_of_point * geographic
    as_given, swapped = (
        np.bincount(group, ((xy >= low) & (xy <= high)).all(axis=1))
        for xy in (plane.place(points.xy), plane.place(points.xy[:, ::-1]))
    )
    xy = np.where((swapped > 2 * as_given)[group, None], points.xy[:, ::-1], points.xy)
    message = "the coordinates have no labels. To lie on the network, the first point is %s"
    logger.info(message, ("lon {}, lat {}" if geographic else "x {}, y {}").format(*xy[0]))
    return replace(points, xy=xy, geographic=geographic, labelled=True)


def _in_degrees(shapes: Shapes) -> bool:
    chords = np.hypot(*(shapes.points[shapes.ptr[1:] - 1] - shapes.points[shapes.ptr[:-1]]).T)
    chords = chords[chords > 0]
    in_range = not (np.abs(shapes.points) > [360, 90]).any()
    return bool(in_range and chords.size and np.median(chords) < LONGEST_IN_DEGREES)


def _assumed_crs(shapes: Shapes, geographic: bool) -> str | None:
    if _in_degrees(shapes):
        logger.warning("the network has no projection, but was taken as longitude and latitude")
        return WGS84
    if geographic:
        raise InputError(
            "the points are longitude and latitude, but the network has no projection to convert "
            "them with. Declare one (in GMNS, crs in config.csv), or give the points as x and y"
        )
    logger.info("the network has no projection, so its coordinates are taken as metres")
    return None


def _to_degrees(crs: str) -> Transform:
    import pyproj  # slow to import

    if crs == WGS84:
        return np.array
    try:
        transformer = pyproj.Transformer.from_crs(crs, WGS84, always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(f"the projection {crs} has no longitude and latitude") from None
    return _on_rows(transformer.transform)


def _local_projection(lon: float, lat: float) -> Transform:
    """Stereographic: 500 km from its centre, lengths are off by 0.15%."""
    import pyproj

    pipeline = f"+proj=sterea +lon_0={lon:.6f} +lat_0={lat:.6f} +ellps=WGS84"
    return _on_rows(pyproj.Transformer.from_pipeline(pipeline).transform)


def _on_rows(transform: Callable[..., tuple[Floats, Floats]]) -> Transform:
    # Lists, since pyproj would take an array of one value for a scalar.
    return lambda xy: np.column_stack(transform(*(xy.T if len(xy) > 1 else xy.T.tolist())))
