"""The usual names of columns, and the user's own."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from rlflow.core import InputError
from rlflow.core.errors import check_choice
from rlflow.io.table.cells import column_key, quoted
from rlflow.io.table.dialect import Required
from rlflow.io.table.table import Table, read_table

logger = logging.getLogger(__name__)

Usual = Mapping[str, tuple[str, ...]]  # our name for a column, and its other names in order
Mapped = Mapping[str, str]  # our name for a column, and the name in the user's file

LINK = ("edge_id", "link", "edge", "segment_id", "road_id")
LON, LAT = ("longitude", "lng", "long"), ("latitude",)
TIME = ("time", "timestamp", "datetime")
VEHICLE_CLASS = ("vehicle_type", "veh_class", "veh_type", "vclass", "vtype", "class")
ENDS = ("from_node_id", "to_node_id")
END_PAIRS = (
    ("from_node_", "to_node_id"),  # a Shapefile cuts names to ten characters
    ("from_node", "to_node"),
    ("from_id", "to_id"),
    ("from", "to"),
    ("u", "v"),
    ("source", "target"),
    ("a_node", "b_node"),
    ("f_node", "t_node"),
    ("start_node", "end_node"),
    ("init_node", "term_node"),
    ("a", "b"),
)


def read_columns(
    path: str | Path, required: Required, usual: Usual, mapped: Mapped | None = None
) -> Table:
    """Read a table, and give its columns our names."""
    mapped = mapped or {}

    def spellings(need: str | tuple[str, ...]) -> tuple[str, ...]:
        names = (need,) if isinstance(need, str) else need
        chosen = tuple(mapped[name] for name in names if name in mapped)
        return chosen or (*names, *(other for name in names for other in usual.get(name, ())))

    table = read_table(path, [spellings(need) for need in required])
    for need in required:  # one choice under its own name rules out guessing at the others
        if not isinstance(need, str) and any(name in table or name in mapped for name in need):
            usual = {**usual, **dict.fromkeys(need, ())}
    return rename(table, usual, mapped)


def rename(table: Table, usual: Usual, mapped: Mapped | None = None) -> Table:
    """Give our names first to the mapped columns, and then to those with a usual name."""
    sources = sources_of(table, usual, mapped)
    if guessed := [name for name in sources if name not in (mapped or {})]:
        pairs = ", ".join(f"{sources[name]} as {name}" for name in guessed)
        logger.info("%s: read the columns %s", table.path, pairs)
    cells = {name: table.cells[name] for name in table.others([*sources, *sources.values()])}
    return replace(table, cells=cells | {name: table.text(old) for name, old in sources.items()})


def sources_of(table: Table, usual: Usual, mapped: Mapped | None = None) -> dict[str, str]:
    """Our name for each column that ``rename`` changes, and the table's."""
    sources = dict(mapped or {})
    for name, source in sources.items():
        check_choice("a key of columns", name, usual)
        if source not in table:
            found = ", ".join(table.columns[:20])
            cause = f"there is no column {quoted(source)} for {name}. The columns are {found}"
            raise InputError(cause, table.path)
    taken = {column_key(source) for source in sources.values()}
    guessed = {}
    for name, others in usual.items():
        free = [one for one in (name, *others) if one in table and column_key(one) not in taken]
        if name not in sources and free and free[0] != name:
            guessed[name] = free[0]
            taken.add(column_key(free[0]))
    return sources | guessed


def name_ends(table: Table) -> Table:
    """Give our names to the end nodes of links. One such name alone could mean something else."""
    for pair in END_PAIRS:
        if ENDS[0] not in table and all(name in table for name in pair):
            return rename(table, {name: (other,) for name, other in zip(ENDS, pair, strict=True)})
    return table
