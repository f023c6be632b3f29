"""The period and the vehicle class of each row of a matrix, and the choice among them."""

import logging
import re
from dataclasses import replace

import numpy as np
import pandas as pd

from rlflow.core import InputError, Period, Strata
from rlflow.core.arrays import Floats, Texts
from rlflow.core.periods import DAY
from rlflow.io.table import Table
from rlflow.io.table.columns import VEHICLE_CLASS
from rlflow.io.table.selection import keep_rows, select_class
from rlflow.io.table.times import local_times

logger = logging.getLogger(__name__)

PERIODS = ("period", "time_period", "demand_period", "time_day", "time_of_day", "tod")
SPANS = (("begin", "end"), ("start", "end"), ("start_time", "end_time"), ("from_time", "to_time"))
CLASSES = ("vehicle_class", *VEHICLE_CLASS, "agent_type", "mode")
STRATUM_COLUMNS = (*PERIODS, *(name for span in SPANS for name in span), "hour", *CLASSES)
ALL_VEHICLES = ("all", "total")
# 07:00-09:00, 7-9, 0700_0900, and GMNS's 01111100_0700_0900
WINDOW = re.compile(r"(?:[01]{7,8}_)?(\d\d??)(?::?([0-5]\d))?\s*[-–_]\s*(\d\d??)(?::?([0-5]\d))?")


def period_names(table: Table) -> Texts:
    """Each row's period if it is only a name, such as AM, and else an empty text."""
    column = table.first_of(*PERIODS)
    if column is None or _windows(table) is not None:
        return np.full(len(table), "", dtype=object)
    return table.text(column)


def select_strata(
    table: Table, volumes: Floats, period: Period, vehicle_class: str | None
) -> tuple[Table, Floats, Strata | None]:
    """The rows of this period and class. One that lies partly in the period gives that part."""
    table = table.assign(position=np.arange(len(table)).astype(object))
    if column := table.first_of(*CLASSES):
        table = table.assign(vehicle_class=table.text(column))
    table = select_class(table, vehicle_class)
    total = pd.Series(table.optional("vehicle_class")).str.lower().isin(ALL_VEHICLES).to_numpy()
    if total.any() and not total.all():
        table.warn(~total, "left out single classes, as other rows give all vehicles")
        table = table.select(total)
    elif column is None and _windows(table) is None and not period.selects:
        return table, volumes, None
    table, begin, end, share = _in_period(table, period)
    classes = np.where(total.any(), "", table.optional("vehicle_class"))
    strata = Strata(begin % DAY, begin % DAY + end - begin, classes)
    _note_several(table, strata)
    plain = np.isnan(begin).all() and not any(classes)
    return table, share * volumes[table.text("position").astype(int)], None if plain else strata


def _in_period(table: Table, period: Period) -> tuple[Table, Floats, Floats, Floats]:
    """The rows that overlap the period, the overlap's ends, and its share of each row."""
    if (windows := _windows(table, period.time_zone)) is None:
        if period.selects and table.first_of(*PERIODS) is None:
            logger.warning("%s: there are no times, so all trips count for %s", table.path, period)
        return table, *np.full((2, len(table)), np.nan), np.ones(len(table))  # type: ignore[return-value]
    begin, end = windows
    table.refuse(np.isnan(end - begin), lambda _: "the period is empty, unlike in other rows")
    end = np.where(end <= begin, end + DAY, end)
    valid = (end > begin + 0.5) & (end <= begin + DAY)
    table.refuse(~valid, lambda _: "the period must end after it begins, and within a day")
    period = period if begin.max() > 365 * DAY else replace(period, days=[])
    inside = period.seconds_within(begin, end)
    chosen = inside > 0
    whole = chosen & (inside == end - begin)
    if period.selects and (outer := chosen & ~whole).any() and whole.any():
        # A day's total beside the period's own rows adds nothing to them.
        chosen &= ~(outer & (begin <= begin[whole].min()) & (end >= end[whole].max()))
    if period.selects:
        table = keep_rows(table, chosen, f"the period {period}")
    begin, end, inside, whole = begin[chosen], end[chosen], inside[chosen], whole[chosen]
    _refuse_overlaps(table, begin, end)
    table.warn(~whole, f"rows that lie partly in {period} give that share of their trips")
    share = inside / (end - begin)
    begin[~whole] = [period.next_start(time) for time in begin[~whole]]
    return table, begin, begin + inside, share


def _windows(table: Table, time_zone: str | None = None) -> tuple[Floats, Floats] | None:
    """Each row's begin and end in local seconds, if the table gives them."""
    for span in SPANS:
        if span[0] in table and span[1] in table:
            begin, end = (local_times(table, name, time_zone).local for name in span)
            hours = np.nanmax(end, initial=0) <= 24 and ":" not in "".join(table.text(span[1])[:9])
            return (3600 * begin, 3600 * end) if hours else (begin, end)
    if "hour" in table:
        hour = table.amounts("hour")
        table.refuse(
            hour >= 24, lambda _: "hour must be from 0 to 23, for the hour that begins then"
        )
        return 3600 * hour, 3600 * (hour + 1)
    if (column := table.first_of(*PERIODS)) is None or not len(table):
        return None
    codes, texts = pd.factorize(table.text(column))
    if not all(matches := [WINDOW.fullmatch(text) for text in texts]):
        return None
    parts = np.array([match.groups("0") for match in matches if match], dtype=np.float64)
    begin, end = (parts.reshape(-1, 2, 2) @ [3600, 60])[codes].T
    return begin, end


def _refuse_overlaps(table: Table, begin: Floats, end: Floats) -> None:
    frame = pd.DataFrame({"class": table.optional("vehicle_class"), "begin": begin, "end": end})
    spans = frame.drop_duplicates().sort_values(["class", "begin"])
    clash = spans["begin"] < spans.groupby("class")["end"].shift()
    if clash.any():
        raise InputError(
            "this row's period overlaps another, so their trips may be the same ones. "
            "Choose a period with data.period=07:00-09:00, or leave one of them out of the file",
            table.path,
            int(table.rows[clash.idxmax()]),
        )


def _note_several(table: Table, strata: Strata) -> None:
    periods = len(np.unique(strata.begin))
    classes = sorted(set(strata.vehicle_class))
    message = "%s: there are %s. A result for all of them is of their sum: %s chooses one"
    if periods > 1:
        logger.warning(message, table.path, f"{periods} periods", "data.period=07:00-09:00")
    if len(classes) > 1:
        names = ", ".join(name or "(none)" for name in classes[:10])
        logger.warning(message, table.path, f"the classes {names}", "data.vehicle_class=NAME")
