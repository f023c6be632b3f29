"""Leaves out rows that are not counts: unwanted ones, flagged ones, and lines of totals."""

import logging
import re
from collections.abc import Callable, Collection, Mapping

import numpy as np
import pandas as pd

from rlflow.core import InputError, Network
from rlflow.core.arrays import Bools
from rlflow.io.counts.distinct import combine
from rlflow.io.counts.names import PLACE, TIMES, TOTALS, bare
from rlflow.io.counts.options import column_setting, setting
from rlflow.io.ids import without_zero_fraction
from rlflow.io.table import Table
from rlflow.io.table.cells import column_key, quoted
from rlflow.io.table.columns import Mapped
from rlflow.io.table.selection import keep_rows

logger = logging.getLogger(__name__)

NO, YES = {"0", "false", "no", "n", "f"}, {"1", "true", "yes", "y", "t"}
BAD = {"invalid", "error", "fault", "faulty", "failed", "missing", "offline", "bad", "rejected"}
FLAGS = {
    **dict.fromkeys(("valid", "is_valid"), NO | BAD),
    **dict.fromkeys(("invalid", "faulty", "is_missing", "upper_bound_flag"), YES),
    **dict.fromkeys(("status", "quality", "flag", "quality_flag", "validity"), BAD),
    "error": {"true", "yes", "s"},
    "etat_arc": {"invalide"},
    "measurement_type": {"production", "attraction", "od", "path"},
}
GRADES = ("status", "quality", "flag", "quality_flag", "validity", "error", "observed")
SPLITS_A_SITE = re.compile(
    r"^(carriageway|approach|side|leg|movement|bound|mode|fahrbahn|calzada)(_id|_no|_code)?$"
    r"|(^|_)(direction|dir|richtung)(_|$)"
)
SUMMARIES = TOTALS | {"average", "avg", "mean", "subtotal", "dailytotal", "daytotal", "mittelwert"}


def marked(table: Table, column: str, test: Callable[[str], bool]) -> Bools:
    """Whether each cell of a column passes a test."""
    codes, cells = pd.factorize(table.text(column))
    return np.array([*map(test, cells)], dtype=bool)[codes]


def keep_where(table: Table, where: Mapping[str, str]) -> Table:
    """The rows that have one of the wanted values in each of these columns."""
    for column, choice in where.items():
        if column not in table:
            raise InputError(f"where.{column} is set, but there is no such column", table.path)
        wanted = {_plain(value) for value in (str(choice), *str(choice).split("+"))}
        chosen = marked(table, column, lambda cell, wanted=wanted: _plain(cell) in wanted)  # type: ignore[misc]
        found = "" if chosen.any() else f" (there are: {_some(table, column)})"
        table = keep_rows(table, chosen, f"{column}={choice}{found}")
    return table


def without_flagged(table: Table, chosen: Collection[str], mapped: Mapped) -> Table:
    """Leave out what the file itself calls no valid count, unless the user chose by that column."""
    free = table.others([*chosen, *mapped.values()])
    for column in filter(FLAGS.__contains__, free):
        bad = marked(table, column, lambda cell, bad=FLAGS[column]: cell.lower() in bad)  # type: ignore[misc]
        if bad.any():
            table.warn(
                bad, f"left out rows whose {column} is {quoted(table.text(column)[bad.argmax()])}"
            )
            table = table.select(~bad)
    if not len(table):
        raise InputError("the table has no counts that it calls valid", table.path)
    for column in filter(GRADES.__contains__, free):
        if 1 < len(grades := pd.Series(table.text(column)).value_counts()) <= 12:
            message = "%s: rows differ in %s (%s), and all were kept. To choose, give %s"
            choice = setting(f"where.{column}", grades.index[0])
            logger.warning(message, table.path, column, _some(table, column), choice)
    for flag in free:  # BASt writes a failed hour as 0, with a letter beside it
        if flag.startswith("k_") and flag[2:] in table and "zst" in table:
            failed = marked(table, flag, {"a", "d", "x"}.__contains__)
            table = table.assign(**{flag[2:]: np.where(failed, "", table.text(flag[2:]))})
    return table


def note_hidden_parts(table: Table, used: Collection[str]) -> None:
    """Warn of a column that may split a site, though no two of its rows have the same time."""
    for column in filter(SPLITS_A_SITE.search, table.others(used)):
        site = combine(table, *PLACE, "station", "direction", "lane", "vehicle_class")
        kinds = pd.Series(combine(table, column)).groupby(site).transform("nunique").to_numpy()
        advice = f"If it is a direction, give {column_setting('direction', column)}"
        table.warn(kinds > 1, f"rows of one site differ in {column}, which is not used. {advice}")


def without_summaries(table: Table, network: Network) -> Table:
    """Leave out lines such as "Total" that stand in the place of a site or a time."""
    lines = np.zeros(len(table), dtype=bool)
    links = set(network.link_ids)
    for column in filter(table.__contains__, ("link_id", "station", "lon", "x", *TIMES)):
        ids = links if column_key(column) == "linkid" else set()
        found = marked(table, column, lambda cell, ids=ids: _is_summary(cell) and cell not in ids)  # type: ignore[misc]
        if column != "station" or "link_id" not in table:
            lines |= found
    if lines.all() or not lines.any():
        return table
    table.warn(lines, "left out lines of totals or means")
    return table.select(~lines)


def _is_summary(cell: str) -> bool:
    return cell[:1].isalpha() and bare(cell) in SUMMARIES


def _plain(value: str) -> str:
    return re.sub(r"[ t]00:00:00$", "", without_zero_fraction(value.strip().lower()))


def _some(table: Table, column: str) -> str:
    return ", ".join(map(quoted, pd.unique(table.text(column))[:8]))
