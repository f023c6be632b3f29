"""Reads GPS points from a table or a GPX file."""

import logging
from pathlib import Path

import numpy as np
import pandas as pd

from rlflow.core import InputError
from rlflow.core.arrays import Bools, Floats, Ints, Texts, offsets
from rlflow.core.periods import DAY, Period
from rlflow.core.points import Points
from rlflow.io.gpx import gpx_table
from rlflow.io.table import Table, read_table
from rlflow.io.table.cells import quoted
from rlflow.io.table.columns import LAT, LON, TIME, VEHICLE_CLASS, Mapped, read_columns
from rlflow.io.table.decoding import HEAD, read_bytes
from rlflow.io.table.markup import is_xml, root_tag
from rlflow.io.table.selection import select_class, times_for
from rlflow.io.table.times import is_clock, refuse_days_in_trips, with_dates
from rlflow.io.trips.tables import FORMS

logger = logging.getLogger(__name__)

USUAL = {
    "trip_id": ("track_id", "trajectory_id", "traj_id", "vehicle_id", "taxi_id", "device_id", "id"),
    "lon": LON,
    "lat": LAT,
    "x": ("x_coord", "easting"),
    "y": ("y_coord", "northing"),
    "time": (*TIME, "t"),
    "date": (),
    "vehicle_class": VEHICLE_CLASS,
}
AXES = (("lon", "x"), ("lat", "y"))
COORDINATES = tuple(tuple(one for name in axis for one in (name, *USUAL[name])) for axis in AXES)


def holds_points(path: str | Path, columns: Mapped | None = None) -> bool:
    """Whether a file is GPX, or a table with coordinates and without link or node ids."""
    path, mapped = Path(path), set(columns or ())
    if is_xml(read_bytes(path, HEAD)):
        return root_tag(read_bytes(path), path) == "gpx"
    if mapped & {*FORMS, *AXES[0], *AXES[1]}:
        return mapped.isdisjoint(FORMS)
    try:
        return read_table(path, COORDINATES).first_of(*FORMS) is None
    except InputError as error:
        if error.cause.startswith("there is no column"):
            return False
        raise


def read_points(
    path: str | Path,
    *,
    period: Period | None = None,
    vehicle_class: str | None = None,
    columns: Mapped | None = None,
) -> Points:
    """Read points track by track, in the order of time and without exact duplicates.

    Args:
        path: GPX, or a table with ``trip_id,lon,lat,time`` or ``trip_id,x,y,time``.
        period: the times at which the wanted trips start. All points are kept, since a trip may
            end later, and ``Points.in_period`` marks those within it.
        vehicle_class: the class of the wanted points, or several joined by ``+``.
        columns: the file's names for our columns, such as ``{"trip_id": "Wagen"}``.
    """
    path = Path(path)
    if is_xml(read_bytes(path, HEAD)):
        table = gpx_table(read_bytes(path), path)
    else:
        table = read_columns(path, AXES, USUAL, columns)
    if not len(table):
        raise InputError("the file has no points", path)
    table = select_class(table, vehicle_class)
    xy, geographic = _coordinates(table, columns or {})
    track, ids = _tracks(table)
    times, in_period = _times(table, track, period or Period())
    order = _usable_rows(table, track, xy, times)
    if not order.size:
        raise InputError("no row has coordinates", path)
    sizes = np.bincount(track[order], minlength=len(ids))
    if (single := np.flatnonzero(sizes == 1)).size:
        message = "%s: tracks have only one point (%d in all, first %s)"
        logger.warning(message, path, len(single), quoted(ids[single[0]]))
    marks = None if in_period is None else in_period[order]
    present = sizes > 0
    return Points(xy[order], times[order], offsets(sizes[present]), ids[present], geographic, marks)


def _coordinates(table: Table, mapped: Mapped) -> tuple[Floats, bool]:
    """The positions, and whether they are longitude and latitude."""
    geographic = "lon" in table and "lat" in table and "x" not in mapped
    if not (geographic or ("x" in table and "y" in table)):
        raise InputError("the coordinates must be lon and lat, or x and y", table.path)
    names = ("lon", "lat") if geographic else ("x", "y")
    table.note_unused([*names, "trip_id", "time", "date", "vehicle_class"])
    xy = np.stack([table.numbers(name) for name in names], axis=1)
    table.refuse(np.isinf(xy).sum(axis=1) > 0, lambda _: "a coordinate is infinite")
    if geographic:
        _check_degrees(table, xy)
    return xy, geographic


def _check_degrees(table: Table, xy: Floats) -> None:
    swapped = not (np.abs(xy) > [90, 180]).any()
    hint = "Swapped columns would fit" if swapped else "If not in degrees, name the columns x and y"
    table.refuse(
        (np.abs(xy) > [360, 90]).sum(axis=1) > 0,
        lambda i: f"{xy[i, 0]}, {xy[i, 1]} is no longitude and latitude. {hint}",
    )


def _tracks(table: Table) -> tuple[Ints, Texts]:
    if "trip_id" not in table:
        logger.info("%s: there is no column trip_id, so all points are one track", table.path)
        return np.zeros(len(table), dtype=np.int64), np.array(["1"], dtype=object)
    return pd.factorize(table.ids("trip_id"))


def _times(table: Table, track: Ints, period: Period) -> tuple[Floats, Bools | None]:
    """Each row's time, and whether that is in the period if the period leaves any time out."""
    if not any(table.optional("time")):
        logger.info("%s: there are no times, so points keep the file's order", table.path)
        if period.selects:
            logger.warning("%s: there are no times, so all rows count for %s", table.path, period)
        return np.full(len(table), np.nan), None
    table = with_dates(table, "time")
    read = times_for(period, table, "time")
    in_period = period.holds(read.local) if period.selects else None
    if in_period is not None and not in_period.any():
        raise InputError(f"no row is in the period {period}", table.path)
    times, by_track = read.absolute, pd.Series(read.absolute).groupby(track)
    if is_clock(table, "time"):
        overnight = times - by_track.transform("first").to_numpy() < -DAY / 2
        table.warn(overnight, "took times to be on the next day, as their track passes midnight")
        return times + DAY * overnight, in_period
    refuse_days_in_trips(table, times, track)
    return times, in_period


def _usable_rows(table: Table, track: Ints, xy: Floats, times: Floats) -> Ints:
    """The records to keep, in their order."""
    timed = ~np.isnan(times)
    no_place = np.isnan(xy.sum(axis=1))
    no_time = ~timed & (np.bincount(track, timed) > 0)[track] & ~no_place
    values = pd.DataFrame({"track": track, "time": times, "x": xy[:, 0], "y": xy[:, 1]})
    repeated = values.duplicated().to_numpy() & timed & ~no_place
    table.warn(no_place, "left out points without coordinates")
    table.warn(no_time, "left out points without a time")
    table.warn(repeated, "left out exact duplicates")
    rows = np.flatnonzero(~(no_place | no_time | repeated))
    as_written = rows[np.argsort(track[rows], kind="stable")]
    order = rows[np.lexsort((times[rows], track[rows]))]
    moved = np.isin(np.arange(len(table)), order[order != as_written])
    table.warn(moved, "put rows in the order of their times")
    return order
