"""The settings that would most likely read a file that is refused."""

import re

import numpy as np
import pandas as pd

from rlflow.core import Network
from rlflow.io.counts.names import CLASS, USUAL
from rlflow.io.counts.options import column_setting, setting
from rlflow.io.counts.wide import NO_COUNT, SAMPLE, holds_numbers
from rlflow.io.ids import find_ids
from rlflow.io.table import Table
from rlflow.io.table.cells import column_name
from rlflow.io.table.dialect import lacks_header

NO_HEADER = (
    f"If the file has no header, name its columns: {setting('header', '[link_id,begin,count]')}"
)
ENDS = re.compile(r"(^|_)(end|ending|to|until|bis|fin|hasta)(_|$)")
# What the cells of a column look like, for each of our names.
CELLS = {
    "direction": re.compile(r"[nsew]b|(north|south|east|west)[ -]?bound", re.I),
    "begin": re.compile(r".*\d:\d\d.*"),
    "date": re.compile(r"\d+[-/.]\w+[-/.]\d+"),
    "year": re.compile(r"(19|20)\d\d"),
    "minute": re.compile(r"0?0|15|30|45"),
}


def kind_of(table: Table, column: str) -> str | None:
    """Our name for a column, going by its cells."""
    cells = [cell for cell in pd.unique(table.text(column)[:SAMPLE]) if cell]
    for name, pattern in CELLS.items():
        if cells and all(map(pattern.fullmatch, cells)):
            return "end" if name == "begin" and ENDS.search(column) else name
    return "vehicle_class" if any(CLASS.fullmatch(column_name(x)) for x in cells[:20]) else None


def share_of_links(table: Table, column: str, network: Network) -> float:
    """Of a column's different cells."""
    return float(np.mean(find_ids(network.link_ids, pd.unique(table.text(column))) >= 0))


def _link_column(table: Table, names: list[str], network: Network) -> str | None:
    top = table.select(np.arange(min(len(table), SAMPLE)))
    return next((name for name in names[:30] if share_of_links(top, name, network) > 0.5), None)


def ask_for_count(table: Table, network: Network) -> str:
    """The likeliest column has the most different whole numbers."""
    cause = f"there is no column count. The header has {', '.join(table.columns[:14])}"
    if lacks_header([name.replace("_", ".") for name in table.columns]):
        return f"{cause}. {NO_HEADER}"
    free, likely = table.others(USUAL), {}
    placed = table.first_of("link_id", "station", "lon", "x", "to_node_id", "point")
    if not placed and (link := _link_column(table, free, network)):
        likely["link_id"] = link
    for name in free:
        if (kind := kind_of(table, name)) in ("begin", "end", "date") and kind not in table:
            likely.setdefault(str(kind), name)
    numeric = [name for name in free if name not in likely.values() and holds_numbers(table, name)]
    numeric = [name for name in numeric if not NO_COUNT.search(name.lstrip("v"))] or numeric
    if not numeric:
        return f"{cause}. If each row is one vehicle, give {setting('given.count', 1)}"
    likely["count"] = max(
        numeric, key=lambda x: len({*filter(str.isdigit, table.text(x)[:SAMPLE])})
    )
    advice = "Most likely: " + " ".join(column_setting(*pair) for pair in likely.items())
    if len(numeric) > 1:
        advice += (
            ". Join several with +, and say what they differ by, as with "
            f"{setting('across', 'lane')}"
        )
    return f"{cause}. {advice}"


def ask_for_place(table: Table, source: Table, network: Network, origins: dict[str, str]) -> str:
    cause = "there is no column link_id, and there are no nodes or coordinates"
    sites = f"a table of each station's link_id or coordinates with {setting('sites', 'PATH')}"
    station = origins.get("station", "station")
    free = [station] * (station in source) + source.others([*USUAL, *origins.values()])
    if link := _link_column(source, free, network):
        return f"{cause}. If {link} holds links, give {column_setting('link_id', link)}"
    if "station" in table and len(set(table.text("station"))) > 1:
        return f"{cause}. {station} names stations: give {sites}"
    return (
        f"{cause}. If the file is of one site, give {setting('given.link_id', 'ID')}. "
        f"Otherwise give {column_setting('link_id', 'COLUMN')}, or {sites}"
    )
