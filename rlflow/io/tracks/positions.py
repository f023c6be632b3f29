"""The coordinates that a file gives, as degrees or on the network's plane."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from rlflow.core import InputError
from rlflow.core.arrays import Bools, Floats, Ints
from rlflow.io.roads.projection import WGS84, checked_crs
from rlflow.io.table import Table

STRAY = 0.05  # the share of points with impossible degrees that is no fault of the columns
LONGEST_STEP = 0.1  # degrees: a track that mostly jumps farther is in metres


@dataclass(frozen=True, eq=False)
class Positions:
    """A position for each record of a table."""

    table: Table
    xy: Floats
    geographic: bool
    labelled: bool = True  # whether the file says what its coordinates are
    line: Ints | None = None  # where a row holds a whole track, that row's number
    from_start: Bools | None = None  # there, whether the time is that of the row's first point


def placed(found: Positions, crs: str | None) -> Positions:
    """In degrees if the projection is known, or if unlabelled numbers look like degrees."""
    xy, path = found.xy, found.table.path
    if crs is not None:
        if (crs := checked_crs(crs, None, path)) is None:
            return replace(found, labelled=True)
        return in_degrees(
            replace(found, xy=_degrees(xy, crs, path), geographic=True, labelled=True)
        )
    known = xy[~np.isnan(xy).any(axis=1)]
    if found.labelled or not len(known):
        return found
    first, second = np.median(np.abs(known), axis=0)
    steps = np.abs(np.diff(known, axis=0)).max(axis=1)
    if max(first, second) > 180 or min(first, second) > 90:
        return found
    if steps.size and np.median(steps) > LONGEST_STEP and found.line is not None:
        return found
    return in_degrees(replace(found, xy=xy[:, ::-1] if second > 90 else xy, geographic=True))


def _degrees(xy: Floats, crs: str, path: Path) -> Floats:
    import pyproj  # slow to import

    try:
        transformer = pyproj.Transformer.from_crs(crs, WGS84, always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(f"the projection {crs} has no longitude and latitude", path) from None
    degrees = np.column_stack(transformer.transform(*xy.T.tolist()))
    return np.where(np.isnan(xy), np.nan, degrees)


def in_degrees(found: Positions) -> Positions:
    """Check that the positions are longitude and latitude."""
    xy = found.xy
    swapped = not (np.abs(xy) > [90, 180]).any()
    hint = "Swapped columns would fit" if swapped else "If not in degrees, name the columns x and y"
    outside = (np.abs(xy) > [360, 90]).any(axis=1)
    if outside.mean() <= STRAY:  # as a receiver writes when it has no fix
        found.table.warn(outside, "took coordinates that lie off the globe as missing")
        return replace(found, xy=np.where(outside.reshape(-1, 1), np.nan, xy))
    found.table.refuse(
        outside,
        lambda i: f"{xy[i, 0]}, {xy[i, 1]} is no longitude and latitude. {hint}",
    )
    return found
