"""Lengths on the ground, and what follows from a network's units."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from rlflow.core import Network, Shapes
from rlflow.core.arrays import Floats
from rlflow.core.link_quantities import KM_PER_HOUR, METRES, size_of
from rlflow.io.roads.projection import lon_lat

logger = logging.getLogger(__name__)

DISAGREEMENT = 1.5  # above what bends explain, and below the ratio of a mile to a kilometre


def ground_lengths(shapes: Shapes, crs: str | None) -> Floats:
    """Each line's length: in metres on the ellipsoid, or without a projection on the plane."""
    if crs is None:
        steps = np.hypot(*np.diff(shapes.points, axis=0).T)
    else:
        import pyproj

        lon, lat = lon_lat(shapes.points, crs).T
        steps = pyproj.Geod(ellps="WGS84").inv(lon[:-1], lat[:-1], lon[1:], lat[1:])[2]
    steps = np.array(steps, dtype=np.float64, ndmin=1)
    steps[shapes.ptr[1:-1] - 1] = 0  # from the end of one line to the start of the next
    return np.add.reduceat(steps, shapes.ptr[:-1])


def with_lengths(network: Network, path: Path) -> Network:
    """Measure the links, if the file gives no lengths. Given lengths are never replaced."""
    if "length" in network.link_attributes or network.shapes is None:
        return network
    unit = {} if network.crs is None else {"length": "m"}
    logger.info("%s: lengths were measured, in %s", path, "metres" if unit else "coordinate units")
    attributes = network.link_attributes.assign(length=ground_lengths(network.shapes, network.crs))
    return replace(network, link_attributes=attributes, units={**network.units, **unit})


def with_travel_times(network: Network, path: Path) -> Network:
    """Add ``free_flow_time`` in seconds, if lengths and speeds have known units."""
    metres = _converted(network, "length", METRES)
    speeds = _converted(network, "free_speed", KM_PER_HOUR)
    if metres is None or speeds is None or "free_flow_time" in network.link_attributes:
        return network
    if (lacking := np.isnan(metres) | ~(speeds > 0)).any():
        message = "%s: there is no free_flow_time, as %d links lack a length or speed, such as %s"
        logger.info(message, path, lacking.sum(), network.link_name(int(lacking.argmax())))
        return network
    attributes = network.link_attributes.assign(free_flow_time=3.6 * metres / speeds)
    units = {**network.units, "free_flow_time": "s"}
    return replace(network, link_attributes=attributes, units=units)


def check_lengths(network: Network, path: Path) -> None:
    """Warn if the lengths, in their declared unit, disagree with the links' shapes."""
    stated = _converted(network, "length", METRES)
    if stated is None or network.crs is None or network.shapes is None:
        return
    drawn = ground_lengths(network.shapes, network.crs)
    if not (both := (stated > 0) & (drawn > 0) & np.isfinite(drawn)).any():
        return
    ratio = np.median(stated[both] / drawn[both])
    if 1 / DISAGREEMENT < ratio < DISAGREEMENT:
        return
    unit = network.units["length"]
    implied = METRES[unit.strip().lower()] / ratio
    fitting = [name for name, size in METRES.items() if 0.9 < size / implied < 1.3]
    logger.warning(
        "%s: read in %s, lengths are typically %.4g times those of the links' shapes. %s",
        *(path, unit, ratio),
        f"length_unit={fitting[0]} would fit" if fitting else "Check the unit and the crs",
    )


def _converted(network: Network, name: str, sizes: dict[str, float]) -> Floats | None:
    size, values = size_of(network.units.get(name), sizes), network.link_attributes.get(name)
    if size is None or values is None or values.dtype != np.float64:
        return None
    return size * values.to_numpy()
