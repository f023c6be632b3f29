"""What GMNS's schema asks of the tables that we write, and how our own values survive it.

A value that the schema rules out moves to a column ``NAME_as_given``. A required value that we
lack is made up, and marked in a column ``NAME_filled_in``. Reading undoes both.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rlflow.core.arrays import Bools, Texts
from rlflow.io.table import Table

AS_GIVEN, FILLED_IN = "_as_given", "_filled_in"


class Range(NamedTuple):
    """The numbers that a field may hold."""

    low: float = -np.inf
    high: float = np.inf
    whole: bool = False


Fields = Mapping[str, Range | tuple[str, ...]]
LINK_FIELDS: Fields = {
    **dict.fromkeys(("length", "capacity", "row_width"), Range(0)),
    **{"grade": Range(-100, 100), "free_speed": Range(0, 200), "toll": Range()},
    "lanes": Range(0, 1e6, whole=True),
    "bike_facility": (
        *("unseparated bike lane", "buffered bike lane", "separated bike lane", "shared lane"),
        *("counter-flow bike lane", "paved shoulder", "shared use path", "other", "none"),
        "off-road unpaved trail",
    ),
    "ped_facility": ("unknown", "none", "shoulder", "sidewalk", "offstreet_path"),
    "parking": ("unknown", "none", "parallel", "angle", "other"),
}
MOVEMENT_FIELDS: Fields = {
    **dict.fromkeys(("penalty", "capacity"), Range()),
    "type": ("left", "right", "uturn", "thru", "merge", "diverge"),
    "ctrl_type": (
        *("no_control", "yield", "stop", "stop_2_way", "stop_4_way"),
        *("signal", "signal_with_RTOR"),
    ),
}


def conforming(table: pd.DataFrame, fields: Fields) -> pd.DataFrame:
    """The table with only such values in these fields as they allow."""
    for name, allowed in fields.items():
        if name not in table:
            continue
        values = table[name]
        given = (values.notna() & (values != "")).to_numpy()
        if not isinstance(allowed, Range):
            table = set_aside(table, name, given & ~values.isin(allowed).to_numpy(), "")
            table[name] = table[name].fillna("")
            continue
        numbers = pd.to_numeric(values, errors="coerce").to_numpy(np.float64)
        nearest = np.clip(numbers, allowed.low, allowed.high)
        nearest = np.floor(nearest + 0.5) if allowed.whole else nearest
        table = set_aside(table, name, given & (nearest != numbers), "")
        table[name] = pd.array(nearest, dtype="Int64") if allowed.whole else nearest
    return table


def set_aside(table: pd.DataFrame, name: str, bad: Bools, instead: str | Texts) -> pd.DataFrame:
    """The table with the bad values of a column moved to a column of their own."""
    if not bad.any():
        return table.copy()
    values = table[name].astype(object)
    return table.assign(**{name: values.mask(bad, instead), name + AS_GIVEN: values.where(bad)})


def filled(table: pd.DataFrame, name: str, lacking: ArrayLike, values: ArrayLike) -> pd.DataFrame:
    """The table with values made up where a required column lacks them."""
    if not np.any(lacking):
        return table
    marks = np.where(lacking, "true", "")
    return table.assign(**{name: np.where(lacking, values, table[name]), name + FILLED_IN: marks})


def as_read(table: Table) -> Table:
    """A table as it was before it was made to conform."""
    for suffix in (FILLED_IN, AS_GIVEN):
        for column in table.columns:
            if (name := column.removesuffix(suffix)) == column or name not in table.cells:
                continue
            marks, cells = table.text(column), dict(table.cells)
            cells[name] = np.where(marks == "", cells[name], marks if suffix == AS_GIVEN else "")
            del cells[column]
            if name in ("x_coord", "y_coord") and not any(cells[name]):
                del cells[name]
            table = Table(table.path, table.rows, cells, table.separator)
    return table
