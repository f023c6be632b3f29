"""Logs of number-plate sightings, cut into trips from sensor to sensor."""

import logging
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from rlflow.core import InputError, Trips
from rlflow.core.arrays import Floats, Ints, Texts, offsets
from rlflow.core.errors import check_setting
from rlflow.io.table import Table, read_table
from rlflow.io.table.columns import Mapped, read_columns
from rlflow.io.table.times import read_times, refuse_spreadsheet_days, with_dates
from rlflow.io.trips.keys import note_lookalikes, one_spelling
from rlflow.io.trips.stamps import with_plain_times

VEHICLE = ("vehicle_id", "vehicle", "car_id", "plate")
SENSOR = ("sensor_id", "sensor", "gate_name", "camera_id", "camera")
TIME = ("time", "timestamp", "datetime")

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Sightings:
    """Trips whose "links" are indices into ``sensor_ids``, with the time of each sighting."""

    sensor_ids: Texts
    trips: Trips


def read_sightings(
    path: str | Path, max_gap: float = 1800.0, min_sightings: int = 6, columns: Mapped | None = None
) -> Sightings:
    """Read ``vehicle_id,sensor_id,time``, in any order of rows. See ``cut_into_trips``.

    ``columns`` has the file's names for these three, and for ``date``.
    """
    table, sensor, vehicle_ids, times = read_log(path, columns)
    sensors, sensor_ids = pd.factorize(table.ids(sensor), sort=True)
    note_lookalikes(sensor_ids, "sensors", table.path)
    trips = cut_into_trips(vehicle_ids, sensors, times, max_gap, min_sightings)
    if not len(trips):
        raise InputError(
            f"no vehicle has {min_sightings} sightings with at most {max_gap:g} s between them. "
            "Try a lower min_sightings or a larger max_gap",
            path,
        )
    return Sightings(sensor_ids, trips)


def read_log(path: str | Path, columns: Mapped | None = None) -> tuple[Table, str, Texts, Floats]:
    """The table, the name of its column of sensors, and each row's vehicle and time."""
    usual = {names[0]: names[1:] for names in (VEHICLE, SENSOR, TIME)}
    if columns:
        table = read_columns(path, list(usual), {**usual, "date": ()}, columns)
    else:
        table = read_table(path, [VEHICLE, SENSOR, TIME])
    if not len(table):
        raise InputError("the table has no sightings", path)
    vehicle, sensor, time = (str(table.first_of(*names)) for names in (VEHICLE, SENSOR, TIME))
    table.note_unused([vehicle, sensor, time, "date", "from_node_id"])
    times = read_times(with_dates(with_plain_times(table, time), time), time)
    table.refuse(np.isnan(times), lambda _: f"{time} is empty")
    refuse_spreadsheet_days(table, time, times)
    return table, sensor, one_spelling(table, vehicle), times


def cut_into_trips(
    vehicle_ids: Texts, sensors: Ints, times: Floats, max_gap: float, min_sightings: int
) -> Trips:
    """Start a new trip after ``max_gap`` seconds unseen, and leave out the short trips.

    Sightings in a row at one sensor are one, at the time of the first. A trip's id is its
    vehicle's, then ``#`` and its number.
    """
    check_setting("max_gap", max_gap, max_gap > 0, "above 0 seconds")
    check_setting("min_sightings", min_sightings, min_sightings > 0, "1 or more")
    vehicles, names = pd.factorize(vehicle_ids)
    order = np.lexsort((times, vehicles))
    vehicles, sensors, times = vehicles[order], sensors[order], times[order]
    starts = np.r_[True, (np.diff(vehicles) != 0) | (np.diff(times) > max_gap)]
    kept = starts | np.r_[True, np.diff(sensors) != 0]
    if not kept.all():
        logger.info("%d repeated sightings at one sensor were merged", (~kept).sum())
    owners = pd.Series(names[vehicles[starts]])
    ids = (owners + "#" + (owners.groupby(owners).cumcount() + 1).astype(str)).to_numpy(object)
    sizes = np.bincount(np.cumsum(starts)[kept] - 1)
    every = Trips(sensors[kept], offsets(sizes), np.ones(len(ids)), ids, times[kept])
    short = sizes < min_sightings
    if short.any():
        logger.warning(
            "%d of %d trips, such as %s, have fewer than %d sightings and were left out",
            *(short.sum(), len(ids), ids[short][0], min_sightings),
        )
    return replace(every.select(~short), dropped=float(short.sum()))
