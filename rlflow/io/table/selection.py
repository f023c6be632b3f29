"""Selects the rows of a table by time of day, day of the week and vehicle class."""

import logging

import numpy as np
import pandas as pd

from rlflow.core import InputError
from rlflow.core.arrays import Bools
from rlflow.core.periods import DAY, Period
from rlflow.io.table.columns import VEHICLE_CLASS
from rlflow.io.table.table import Table
from rlflow.io.table.times import LocalTimes, local_times

logger = logging.getLogger(__name__)


def select_rows(
    table: Table,
    period: Period | None = None,
    vehicle_class: str | None = None,
    time: str | None = "time",
    together: str | None = None,
) -> Table:
    """The rows of one period and class. A table that lacks the column for either is kept whole.

    Args:
        table: rows of trips or points.
        period: the times to keep.
        vehicle_class: the class to keep, or several joined by ``+``.
        time: the column of times.
        together: a column, such as ``trip_id``, whose rows all go by their first time.
    """
    table = select_class(table, vehicle_class)
    if period is None or not period.selects or not len(table):
        return table
    if time is None or time not in table:
        logger.warning("%s: there are no times, so all rows count for %s", table.path, period)
        return table
    times = times_for(period, table, time)
    local = times.local
    if together is not None:
        by_group = pd.Series(local).groupby(table.text(together))
        # Without dates, the least time of a trip that passes midnight is not its first.
        passes_midnight = (by_group.transform("max") - by_group.transform("min")) > DAY / 2
        as_written = passes_midnight & (not times.dated)
        local = by_group.transform("min").mask(as_written, by_group.transform("first")).to_numpy()
    table.warn(np.isnan(local), "left out rows without a time")
    return keep_rows(table, period.holds(local), f"the period {period}")


def select_class(table: Table, vehicle_class: str | None) -> Table:
    """The rows of these classes, in any letter case. A cell may list names, as in ``a|b``."""
    if vehicle_class is None:
        return table
    column = table.first_of("vehicle_class", *VEHICLE_CLASS)
    if column is None:
        message = "%s: there is no column vehicle_class, so all rows count as %s"
        logger.warning(message, table.path, vehicle_class)
        return table
    wanted = {name.strip() for name in vehicle_class.lower().split("+")}
    codes, cells = pd.factorize(table.text(column))
    chosen = np.array([not wanted.isdisjoint(cell.lower().split("|")) for cell in cells], bool)
    found = ", ".join(sorted(cells)[:10])
    return keep_rows(table, chosen[codes], f"the class {vehicle_class} (there are: {found})")


def times_for(period: Period, table: Table, column: str) -> LocalTimes:
    """A column's times on the period's clock."""
    times = local_times(table, column, period.time_zone)
    if period.days and not times.dated:
        cause = f"period.days needs dates, but {column} holds only times of day"
        raise InputError(cause, table.path)
    return times


def keep_rows(table: Table, chosen: Bools, what: str) -> Table:
    """The chosen rows, of which there must be some."""
    if not chosen.any():
        raise InputError(f"no row is in {what}", table.path)
    logger.info("%s: %d of %d rows are in %s", table.path, chosen.sum(), len(table), what)
    return table.select(chosen)
