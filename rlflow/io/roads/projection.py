"""The projection that a network declares for its coordinates."""

import logging
import warnings
from pathlib import Path

import numpy as np

from rlflow.core import InputError, Shapes
from rlflow.core.arrays import Floats
from rlflow.io.ids import without_zero_fraction
from rlflow.io.table.cells import quoted

logger = logging.getLogger(__name__)

PLANE, WGS84 = "plane", "EPSG:4326"
LONGEST_IN_DEGREES = 0.1  # no typical link is this short in metres, or this long in degrees
# The EPSG codes of the parameters that move a projection's origin.
EASTINGS, NORTHINGS = (8806, 8816, 8826), (8807, 8817, 8827)


def checked_crs(declared: str, points: Floats | None, path: Path) -> str | None:
    """A declared projection in its usual spelling, such as ``EPSG:4326``, or ``None``."""
    if declared.lower() == PLANE:
        return None
    if not declared:
        if points is not None:
            message = (
                "%s: no projection is declared, so coordinates are taken as x and y on a plane"
            )
            logger.info(message, path)
        return None
    import pyproj

    try:
        crs = pyproj.CRS.from_user_input(without_zero_fraction(declared))
    except pyproj.exceptions.CRSError:
        cause = f"the crs {quoted(declared)} is unknown. Give a code such as EPSG:4326, or plane"
        raise InputError(cause, path) from None
    if crs.is_geographic and points is not None:
        outside = (np.abs(points) > [360, 90]).any(axis=1)
        if outside.any():
            x, y = points[outside.argmax()]
            cause = (
                f"the crs {quoted(declared)} needs longitude and latitude, but a point is {x}, {y}"
            )
            raise InputError(cause, path)
    if crs.geodetic_crs is None:  # a local grid, such as a GeoPackage's undefined system
        return checked_crs("", points, path)
    authority = crs.to_authority(min_confidence=100)
    if authority == ("OGC", "CRS84"):  # the same system, since x is always the longitude here
        return WGS84
    return ":".join(authority) if authority else declared


def shifted_crs(crs: str, east: float, north: float, path: Path) -> str | None:
    """The projection whose coordinates are larger by these metres, if it can be written."""
    import pyproj

    if east == north == 0:
        return crs
    description = pyproj.CRS(crs).to_json_dict()
    conversion, moved = description.get("conversion", {}), 0
    for parameter in conversion.get("parameters", []):
        code = parameter.get("id", {}).get("code")
        if code in EASTINGS + NORTHINGS and parameter["unit"] == "metre":
            parameter["value"] += east if code in EASTINGS else north
            moved += 1
    if moved != 2 or not np.isfinite([east, north]).all():
        logger.warning("%s: ignored the projection, which cannot take the network's offset", path)
        return None
    for part in (description, conversion):  # a name or a code would bring the old origin back
        part.pop("id", None)
        part["name"] = "unknown"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # that this short form drops names
        return pyproj.CRS.from_json_dict(description).to_proj4()


def like_degrees(shapes: Shapes) -> bool:
    """Whether coordinates without a projection can only be longitude and latitude."""
    chords = np.hypot(*(shapes.points[shapes.ptr[1:] - 1] - shapes.points[shapes.ptr[:-1]]).T)
    chords = chords[chords > 0]
    in_range = not (np.abs(shapes.points) > [360, 90]).any()
    return bool(in_range and chords.size and np.median(chords) < LONGEST_IN_DEGREES)


def crs_in_use(crs: str | None, shapes: Shapes) -> str | None:
    """The declared projection, else longitude and latitude if the shapes look so."""
    if crs is None and like_degrees(shapes):
        logger.warning("the network has no projection, but was taken as longitude and latitude")
        return WGS84
    return crs


def transform(points: Floats, source: str, target: str) -> Floats:
    """Points in another projection. x is the longitude or the easting in both."""
    import pyproj

    transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
    # As lists, since pyproj takes an array of one point for a number.
    return np.array(transformer.transform(*points.T.tolist()), dtype=np.float64).T


def lon_lat(points: Floats, crs: str) -> Floats:
    """Points as longitude and latitude."""
    return points if crs == WGS84 else transform(points, crs, WGS84)


def in_metres(points: Floats, crs: str | None, centre: Floats) -> Floats:
    """Metres east and north of a centre. Without a projection, the points as they are."""
    if crs is None:
        return points
    lon, lat = lon_lat(centre[None], crs)[0]
    if not np.isfinite([lon, lat]).all():
        raise InputError(f"the point {centre[0]}, {centre[1]} is outside the crs {quoted(crs)}")
    return transform(points, crs, f"+proj=aeqd +lon_0={lon} +lat_0={lat} +datum=WGS84")
