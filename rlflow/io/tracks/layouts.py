"""Finds the layout of a file of GPS points, and gives its positions with a table of the rest."""

import logging
import re
from pathlib import Path

import numpy as np
import pandas as pd

from rlflow.core import InputError
from rlflow.io.gpx import gpx_table
from rlflow.io.table import Table, read_table
from rlflow.io.table.columns import LAT, LON, TIME, VEHICLE_CLASS, Mapped
from rlflow.io.table.decoding import HEAD, read_bytes
from rlflow.io.table.dialect import NO_HEADER
from rlflow.io.table.markup import is_xml, root_tag
from rlflow.io.table.selection import select_class
from rlflow.io.tracks.cells import read_vertices
from rlflow.io.tracks.headerless import guess_columns, is_plt, plt_table
from rlflow.io.tracks.lines import point_rows
from rlflow.io.tracks.positions import Positions, in_degrees, placed
from rlflow.io.trips import read
from rlflow.io.trips.keys import (
    DATES,
    PERSON,
    TRIP,
    VEHICLE,
    has_dates,
    read_keyed,
    with_whole_keys,
)
from rlflow.io.trips.options import TripOptions
from rlflow.io.trips.stamps import with_stated_times
from rlflow.io.trips.tables import FORMS

logger = logging.getLogger(__name__)

DEVICE = ("device_id", "unit_id", "imei")
USUAL = {
    "trip_id": (
        *("track_id", "trajectory_id", "traj_id", "track_fid", "trip", *TRIP, "order_id"),
        *(*VEHICLE[:2], DEVICE[0], "id", *VEHICLE[2:], *DEVICE[1:], *PERSON),
    ),
    "lon": (*LON, "gps_lon", "gps_longitude", "longitude_deg", "lon_deg"),
    "lat": (*LAT, "gps_lat", "gps_latitude", "latitude_deg", "lat_deg"),
    "x": ("x_coord", "easting"),
    "y": ("y_coord", "northing"),
    "time": (
        *(*TIME, "t", "gps_time", "ts", "unix_time", "utc_time", "time_utc", "timestamp_utc"),
        *("captured_timestamp", "capture_date", "recorded_at"),
    ),
    "date": (),
    "vehicle_class": VEHICLE_CLASS,
    "track_segment": ("track_seg_id", "track_segment_id", "trkseg"),
}
SHAPES = ("geom", "the_geom", "wkt", "polyline", "linestring", "coordinates", "coords", "points")
IN_CELLS = {
    name: others for name, others in USUAL.items() if name not in ("lon", "lat", "x", "y")
} | {
    "geometry": (*SHAPES, "trajectory", "track", "trace", "position", "location", "point"),
    "time": (*USUAL["time"], "times", "timestamps", "start_time", "departure_time"),
    "end_time": ("arrival_time",),
}
AXES = (("lon", "x"), ("lat", "y"))
PAIRS = (("lon", "lat"), ("x", "y"))
COORDINATES = tuple(tuple(one for name in axis for one in (name, *USUAL[name])) for axis in AXES)
OWNERS = (*VEHICLE, *DEVICE, *PERSON)
LINE_START = re.compile(r"(SRID=\d+;)?(MULTI)?LINESTRING|\[\s*[\[(]\s*-?\d+\.\d", re.I)


def holds_points(path: str | Path, columns: Mapped | None = None) -> bool:
    """Whether a path is a folder, GPX, PLT, or a table with coordinates and no link or node ids."""
    path, mapped = Path(path), set(columns or ())
    if path.is_dir() or is_plt(head := read_bytes(path, HEAD)):
        return True
    if is_xml(head):
        return root_tag(read_bytes(path), path) == "gpx"
    if mapped & {*FORMS, *AXES[0], *AXES[1], "geometry"}:
        return mapped.isdisjoint(FORMS)
    if _drawn_path(path, head):
        return True
    try:
        table = read_table(
            path, [(*axis, "geometry", *IN_CELLS["geometry"]) for axis in COORDINATES]
        )
    except InputError as error:
        if not _lacks_column(error):
            raise
        return error.cause.endswith(NO_HEADER) and guess_columns(path) is not None
    if all(table.first_of(*axis) for axis in COORDINATES):
        return table.first_of(*FORMS) is None
    return table.first_of(*FORMS, *(one for form in FORMS for one in read.USUAL[form])) is None


def read_positions(
    path: Path, mapped: Mapped, vehicle_class: str | None, options: TripOptions
) -> Positions:
    """The positions of one class in a file of any layout."""
    table, labelled = _table(path, mapped)
    if not len(table):
        raise InputError("the file has no points", path)
    table = select_class(table, vehicle_class)
    if "geometry" in table and not labelled:
        return _in_cells(table, mapped, options)
    geographic = "lon" in table and "lat" in table and "x" not in mapped
    if not (geographic or ("x" in table and "y" in table)):
        raise InputError("the coordinates must be lon and lat, or x and y", path)
    xy = np.stack([table.numbers(name) for name in PAIRS[not geographic]], axis=1)
    table.refuse(np.isinf(xy).any(axis=1), lambda _: "a coordinate is infinite")
    table = table.without(*PAIRS[not geographic])
    found = Positions(_keyed(table, mapped, options), xy, geographic, labelled)
    return in_degrees(found) if geographic else placed(found, options.crs)


def _table(path: Path, mapped: Mapped) -> tuple[Table, bool]:
    """The table with our names, and whether those of its coordinates are the file's own."""
    if is_xml(head := read_bytes(path, HEAD)):
        return gpx_table(read_bytes(path), path), True
    if is_plt(head):
        return plt_table(path), True
    if mapped.keys().isdisjoint(("lon", "x", "geometry")) and (name := _drawn_path(path, head)):
        mapped = {**mapped, "geometry": name}
    if "geometry" in mapped:
        return read_keyed(path, ["geometry"], IN_CELLS, mapped), False
    try:
        return read_keyed(path, AXES, USUAL, mapped), True
    except InputError as error:
        if not _lacks_column(error) or mapped.keys() & {*AXES[0], *AXES[1]}:
            raise
        refusal = error
    if refusal.cause.endswith(NO_HEADER) and (guessed := guess_columns(path)):
        guessed |= mapped
        roles = {"x": "one coordinate", "y": "the other"}
        pairs = ", ".join(f"{old} as {roles.get(name, name)}" for name, old in guessed.items())
        message = "%s: with no header row, read %s. Set trip_columns to override this"
        logger.warning(message, path, pairs)
        if "geometry" in guessed:
            return read_keyed(path, ["geometry"], IN_CELLS, guessed), False
        return read_keyed(path, AXES, USUAL, guessed), False
    try:
        return read_keyed(path, ["geometry"], IN_CELLS, mapped), False
    except InputError as error:
        if not _lacks_column(error) or "The columns are" in error.cause:
            raise
    found = refusal.cause[refusal.cause.find("The header has") :]
    cause = (
        "there is no column lon and lat, x and y, or geometry. Name them, as in trip_columns.lon="
        f"NAME, or by number, as in trip_columns.lon=column_3. {found}"
    )
    raise InputError(cause, path, refusal.row) if refusal.row else refusal


def _drawn_path(path: Path, head: bytes) -> str | None:
    """A column whose name suggests links, if it holds a line."""
    if not LINE_START.search(head.decode("ascii", "ignore")):
        return None
    try:
        table = read_table(path, [("path", "route")])
    except InputError:
        return None
    name = str(table.first_of("path", "route"))
    return name if any(map(LINE_START.match, table.text(name)[:10])) else None


def _lacks_column(error: InputError) -> bool:
    return error.cause.startswith("there is no column")


def _keyed(table: Table, mapped: Mapped, options: TripOptions) -> Table:
    """For a table with a row for each point."""
    table = with_stated_times(table, options)
    owner = table.first_of(*OWNERS) if len(table) > 1 and "trip_id" not in mapped else None
    if owner and pd.MultiIndex.from_arrays([table.text(owner), table.ids("trip_id")]).is_unique:
        logger.info("%s: the ids number the points, so %s names the tracks", table.path, owner)
        table = table.without(owner).assign(trip_id=table.text(owner))
    # With dates, the matcher's gaps keep the days of one vehicle apart.
    days = () if "time" in table and has_dates(table) else DATES
    return with_whole_keys(table, mapped, (*OWNERS, *days))


def _in_cells(table: Table, mapped: Mapped, options: TripOptions) -> Positions:
    vertices = read_vertices(table, "geometry")
    if not len(vertices.xy):
        raise InputError("the file has no points", table.path)
    whole_tracks = len(np.unique(vertices.record)) < len(vertices.record)
    if not whole_tracks:
        table = _keyed(table, mapped, options)
    elif "trip_id" in table:  # a row's times may be a list, and its day needs no midnight
        ids = with_whole_keys(table.without("time"), mapped, OWNERS)
        table = table.assign(trip_id=ids.text("trip_id"))
    table, from_start = point_rows(table, vertices, options.time_unit is not None)
    if whole_tracks:
        table = with_stated_times(table, options)
    table.refuse(np.isinf(vertices.xy).any(axis=1), lambda _: "a coordinate is infinite")
    line = vertices.record if whole_tracks else None
    found = Positions(table.without("geometry"), vertices.xy, False, False, line, from_start)
    return placed(found, options.crs or vertices.crs)
