"""The shapes of a GMNS network's links."""

from pathlib import Path

import numpy as np

from rlflow.core import Nodes, Shapes
from rlflow.core.arrays import Floats, offsets
from rlflow.io.ids import find_ids, refuse_repeats
from rlflow.io.roads.wkt import parse_line
from rlflow.io.table import Table, read_table
from rlflow.io.table.cells import quoted


def read_shapes(
    links: Table, geometry_file: Path | None, ends: tuple[Floats, Floats]
) -> list[Floats] | None:
    """The line of each record, from its first node to its second. ``None`` if no record has one.

    ``ends`` holds the coordinates of those nodes. A record without a shape is straight.
    """
    lines = wkt_lines(links)
    if geometry_file is not None and "geometry_id" in links:
        shared = _shared_lines(links, geometry_file)
        lines = [other if own is None else own for own, other in zip(lines, shared, strict=True)]
    if all(line is None for line in lines):
        return None
    flags = links.numbers("dir_flag") if "dir_flag" in links else np.zeros(len(links))
    return [oriented(*record) for record in zip(lines, flags, *ends, strict=True)]


def end_points(nodes: Nodes | None, size: int) -> tuple[Floats, Floats]:
    """Where each link starts and ends, NaN where that is unknown."""
    if nodes is None or nodes.xy is None:
        return np.full((size, 2), np.nan), np.full((size, 2), np.nan)
    return nodes.xy[nodes.tail], nodes.xy[nodes.head]


def join_lines(lines: list[Floats]) -> Shapes:
    """The lines as one array."""
    return Shapes(np.concatenate(lines), offsets([len(line) for line in lines]))


def wkt_lines(table: Table) -> list[Floats | None]:
    """The column ``geometry``, with ``None`` for an empty cell."""
    texts = table.optional("geometry")
    lines = [parse_line(text) for text in texts]
    blank = np.array([not text or text.upper().endswith(("EMPTY", "NULL")) for text in texts], bool)
    table.refuse(
        np.array([line is None for line in lines], dtype=bool) & ~blank,
        lambda i: f"geometry {quoted(texts[i])} is not a WKT LINESTRING of two or more points",
    )
    return lines


def _shared_lines(links: Table, path: Path) -> list[Floats | None]:
    table = read_table(path, ["geometry_id", "geometry"])
    refuse_repeats(table, table.ids("geometry_id"), "geometry_id")
    wanted = links.text("geometry_id")
    found = find_ids(table.text("geometry_id"), wanted, links.path)
    links.warn((found < 0) & (wanted != ""), f"ignored a geometry_id that is not in {path.name}")
    lines = wkt_lines(table)
    return [lines[place] if place >= 0 else None for place in found]


def oriented(line: Floats | None, flag: float, start: Floats, end: Floats) -> Floats:
    """A line from start to end. A flag of 1 or -1 says how it is drawn, else its tips do."""
    if line is None:
        return np.stack([start, end])
    if flag in (1, -1):
        return line[:: int(flag)]
    as_drawn, turned = (np.abs(line[ends] - [start, end]).sum() for ends in ([0, -1], [-1, 0]))
    return line[::-1] if turned < as_drawn else line
