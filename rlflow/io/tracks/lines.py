"""From a row for each track to a row for each point."""

import logging
import re

import numpy as np
import pandas as pd

from rlflow.core.arrays import Bools, Floats, Ints, Texts
from rlflow.io.table import Table
from rlflow.io.table.times import SINCE_1970
from rlflow.io.tracks.cells import Vertices

logger = logging.getLogger(__name__)


def point_rows(table: Table, vertices: Vertices, unit_given: bool) -> tuple[Table, Bools]:
    """Each point's row, and whether its time is only that of its track's start."""
    sizes = np.bincount(vertices.record, minlength=len(table))
    table.warn(sizes == 0, "left out rows that hold no point")
    if sizes.max() == 1:
        return table.select(vertices.record), np.zeros(len(vertices.xy), dtype=bool)
    if "missing_data" in table:
        marked = np.array([text.lower() in ("true", "1") for text in table.text("missing_data")])
        table.warn(marked, "missing_data says that tracks lack points, but not where")
    points = table.assign(trip_id=_track_ids(table, vertices, sizes)).select(vertices.record)
    if vertices.after_break.any():
        points = points.assign(
            track_segment=_texts(np.cumsum(vertices.after_break, dtype=np.int64))
        )
    further = vertices.last[~np.isnan(vertices.last)]
    if further.size and (further.min() > SINCE_1970 or (unit_given and "time" not in table)):
        logger.info("%s: read the last number of each point as its time", table.path)
        return points.assign(time=_texts(vertices.last)), np.zeros(len(points), dtype=bool)
    if further.size:
        message = "%s: only two numbers of each point are used. If its last is a time, set %s"
        logger.info(message, table.path, "trip_options.time_unit")
    if (listed := _listed_times(table, sizes)) is not None:
        return points.assign(time=listed), np.zeros(len(points), dtype=bool)
    return points, points.optional("time") != ""


def travelled(xy: Floats, record: Ints, geographic: bool) -> Floats:
    """The share of its row's length that lies before each point."""
    steps = np.diff(xy, axis=0, prepend=xy[:1])
    if geographic:
        steps[:, 0] *= np.cos(np.radians(xy[:, 1]))
    lengths = np.nan_to_num(np.hypot(*steps.T)) * (np.diff(record, prepend=-1) == 0)
    passed = pd.Series(lengths).groupby(record).cumsum()
    return (passed / passed.groupby(record).transform("last")).fillna(0).to_numpy()


def _track_ids(table: Table, vertices: Vertices, sizes: Ints) -> Texts:
    """A row is a track, unless it goes on from the end of the row above and has the same id."""
    if "trip_id" not in table:
        return _texts(np.arange(len(table)) + 1)
    ids, ends = table.ids("trip_id"), np.cumsum(sizes)
    xy = np.append(vertices.xy, [[np.nan, np.nan]], axis=0)
    goes_on = (ids[1:] == ids[:-1]) & (xy[ends[:-1] - 1] == xy[ends[:-1]]).all(axis=1)
    number = pd.Series(np.append(True, ~goes_on)).groupby(ids).cumsum().to_numpy()
    table.warn(number > 1, "rows that repeat a trip_id are tracks of their own")
    return np.where(number > 1, ids + " (" + _texts(number) + ")", ids)


def _listed_times(table: Table, sizes: Ints) -> Texts | None:
    """The time of each point, if the cells of ``time`` are lists."""
    cells = table.optional("time")
    lists = [re.split(r"\s*[,;|]\s*", re.sub(r"""[\[\]{}'"]""", "", text)) for text in cells]
    lengths = np.array([len(times) for times in lists])
    if not ((lengths > 1) & ((lengths == sizes) | (lengths > 2))).any():
        return None  # one comma may stand in a date, or be a decimal mark
    table.refuse(
        (lengths != sizes) & (sizes > 0),
        lambda i: f"the track has {sizes[i]} points, but {lengths[i]} times",
    )
    times = [time for row, size in zip(lists, sizes, strict=True) for time in row[:size]]
    return np.array(times, dtype=object)


def _texts(values: Floats | Ints) -> Texts:
    codes, distinct = pd.factorize(values)
    return np.array([*map(str, distinct.tolist()), ""], dtype=object)[codes]
