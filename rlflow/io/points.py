"""Reads GPS points from a table, a GPX or PLT file, or a folder of them."""

import logging
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from rlflow.core import InputError
from rlflow.core.arrays import Bools, Floats, Ints, Texts, offsets
from rlflow.core.periods import DAY, Period
from rlflow.core.points import Points
from rlflow.io.table import Table
from rlflow.io.table.cells import quoted
from rlflow.io.table.columns import Mapped
from rlflow.io.table.selection import times_for
from rlflow.io.table.times import is_clock, refuse_days_in_trips, with_dates
from rlflow.io.tracks.folders import read_folder
from rlflow.io.tracks.layouts import holds_points, read_positions
from rlflow.io.tracks.lines import travelled
from rlflow.io.tracks.positions import Positions
from rlflow.io.trips.keys import warn_of_hidden_key
from rlflow.io.trips.options import TripOptions
from rlflow.io.trips.tables import ORDER_COLUMNS

__all__ = ["holds_points", "read_points"]

logger = logging.getLogger(__name__)

USED = ("trip_id", "time", "end_time", "date", "vehicle_class", "track_segment")
STATES = (
    "occupied",
    "occupancy",
    "open_status",
    "hired",
    "ignition",
    "segment",
    "leg",
    "leg_id",
    "mode",
)


def read_points(
    path: str | Path,
    *,
    period: Period | None = None,
    vehicle_class: str | None = None,
    columns: Mapped | None = None,
    options: TripOptions | None = None,
) -> Points:
    """Read points track by track, in the order of time and without exact duplicates.

    Args:
        path: GPX, PLT, a table with a row for each point or for each track, or a folder of them.
        period: the times at which the wanted trips start. All points are kept, since a trip may
            end later, and ``Points.in_period`` marks those within it.
        vehicle_class: the class of the wanted points, or several joined by ``+``.
        columns: the file's names for our columns, such as ``{"trip_id": "Wagen+Fahrt"}``.
        options: what the file does not say of its times and coordinates.
    """
    path = Path(path)
    given = (period or Period(), vehicle_class, columns or {}, options or TripOptions())
    read = partial(_read_file, *given)
    return read_folder(path, read) if path.is_dir() else read(path)


def _read_file(
    period: Period, vehicle_class: str | None, mapped: Mapped, options: TripOptions, path: Path
) -> Points:
    found = read_positions(path, mapped, vehicle_class, options)
    table, xy = found.table, found.xy
    table.note_unused([*USED, *ORDER_COLUMNS])
    track, ids = _tracks(table)
    times, in_period, ahead = _times(table, track, period)
    if found.line is not None:
        times = _along_lines(found, times, period, options.interval)
    elif options.interval is not None and np.isnan(times).all():
        times = options.interval * pd.Series(track).groupby(track).cumcount().to_numpy()
    warn_of_hidden_key(table, track, times, USED)
    order = _usable_rows(table, track, xy, times)
    if not order.size:
        raise InputError("no row has coordinates", path)
    sizes = np.bincount(track[order], minlength=len(ids))
    if (single := np.flatnonzero(sizes == 1)).size:
        message = "%s: tracks have only one point (%d in all, first %s)"
        logger.warning(message, path, len(single), quoted(ids[single[0]]))
    return Points(
        xy[order],
        times[order],
        offsets(sizes[sizes > 0]),
        ids[sizes > 0],
        found.geographic,
        None if in_period is None else in_period[order],
        _breaks(table, track, order),
        found.labelled,
        None if ahead is None else ahead[order],
    )


def _tracks(table: Table) -> tuple[Ints, Texts]:
    if "trip_id" not in table:
        logger.info("%s: there is no column trip_id, so all points are one track", table.path)
        return np.zeros(len(table), dtype=np.int64), np.array(["1"], dtype=object)
    return pd.factorize(table.ids("trip_id"))


def _times(table: Table, track: Ints, period: Period) -> tuple[Floats, Bools | None, Floats | None]:
    """Each row's time, whether that is in the period if the period leaves any time out, and how
    far the local clock is ahead of it."""
    if not any(table.optional("time")):
        logger.info("%s: there are no times, so points keep their sequence", table.path)
        if period.selects:
            logger.warning("%s: there are no times, so all rows count for %s", table.path, period)
        return np.full(len(table), np.nan), None, None
    table = with_dates(table, "time")
    read = times_for(period, table, "time")
    in_period = period.holds(read.local) if period.selects else None
    if in_period is not None and not in_period.any():
        raise InputError(f"no row is in the period {period}", table.path)
    times, by_track = read.absolute, pd.Series(read.absolute).groupby(track)
    if is_clock(table, "time"):
        overnight = times - by_track.transform("first").to_numpy() < -DAY / 2
        # A whole day's rows, shuffled or backwards, have such times too.
        later = pd.Series(times + DAY * overnight).groupby(track)
        brief = later.transform("max") - later.transform("min") < DAY / 2
        overnight &= brief.to_numpy() | (np.bincount(track, later.diff() < 0) == 0)[track]
        table.warn(overnight, "took times to be on the next day, as their track passes midnight")
        return times + DAY * overnight, in_period, None
    refuse_days_in_trips(table, times, track)
    ahead = read.local - read.absolute
    return times, in_period, ahead if np.nan_to_num(ahead).any() else None


def _along_lines(found: Positions, times: Floats, period: Period, interval: float | None) -> Floats:
    """The times of points whose row gives only the time of its first, and perhaps of its last."""
    table, line, from_start = found.table, found.line, found.from_start
    assert line is not None
    assert from_start is not None
    if not (from_start.any() or np.isnan(times).all()):
        return times
    if interval is not None:
        return np.nan_to_num(times) + interval * (
            np.arange(len(line)) - np.searchsorted(line, line)
        )
    if not from_start.any():
        return times
    if "end_time" not in table:
        logger.warning(
            "%s: a track has a time only for its start, so its points have none. "
            "If they are evenly spaced in time, give the seconds as trip_options.interval",
            table.path,
        )
        return np.full(len(times), np.nan)
    lasting = times_for(period, with_dates(table, "end_time"), "end_time").absolute - times
    lasting += DAY * (is_clock(table, "end_time") & (lasting < -DAY / 2))
    table.refuse(lasting < 0, lambda _: "the track ends before it starts")
    logger.info("%s: each track is taken to run at a constant speed until end_time", table.path)
    return times + lasting * travelled(found.xy, line, found.geographic)


def _breaks(table: Table, track: Ints, order: Ints) -> Bools | None:
    """The points before which the file marks a break in their track."""

    def changes(column: str) -> Bools:
        values = table.text(column)[order]
        return np.append(False, (values[1:] != values[:-1]) & (np.diff(track[order]) == 0))

    for name in (name for name in STATES if name in table):
        what = f"{name} changes within tracks. To end a trip there, set trip_columns.track_segment"
        table.warn(np.isin(np.arange(len(table)), order[changes(name)]), f"{what}={name}")
    if "track_segment" in table and (breaks := changes("track_segment")).any():
        return breaks
    return None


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
    if not timed.any() and (column := table.first_of(*ORDER_COLUMNS)):
        rank = table.numbers(column)
        table.refuse(np.isnan(rank), lambda _: f"{column} is empty")
        return rows[np.lexsort((rank[rows], track[rows]))]
    as_written = rows[np.argsort(track[rows], kind="stable")]
    order = rows[np.lexsort((times[rows], track[rows]))]
    moved = np.isin(np.arange(len(table)), order[order != as_written])
    table.warn(moved, "put rows in the order of their times")
    return order
