"""The cells of a matrix file in any format, with their ends as written."""

import logging
import math
import re
from pathlib import Path

import numpy as np

from rlflow.core import InputError
from rlflow.core.arrays import Floats, Texts
from rlflow.io.matrices.omx import HDF5, choose, read_omx
from rlflow.io.matrices.square import read_square
from rlflow.io.matrices.strata import STRATUM_COLUMNS, period_names
from rlflow.io.sumo.zones import sumo_demand
from rlflow.io.table import Table, read_table
from rlflow.io.table.cells import quoted
from rlflow.io.table.decoding import HEAD, read_bytes
from rlflow.io.table.markup import is_xml
from rlflow.io.tntp.text import TntpText, is_tntp, read_tntp

logger = logging.getLogger(__name__)

ORIGINS = ("origin", "o_node_id", "o_zone_id", "orig_taz", "origin_zone", "from_zone")
DESTINATIONS = ("destination", "d_node_id", "d_zone_id", "dest_taz", "destination_zone", "to_zone")
VOLUMES = ("volume", "demand", "trips", "total")
TOTAL_TOLERANCE = 1e-3  # published totals were summed before their entries were rounded


def read_cells(path: Path, known: Texts, matrix: str | None) -> tuple[Table, Floats]:
    """A record and a volume for each cell of the chosen matrix.

    ``known`` are the ids that it may use. ``matrix`` names matrices of OMX, or else columns or
    named periods of a long table.
    """
    head = read_bytes(path, HEAD)
    if head.startswith(HDF5):
        ids, values = read_omx(read_bytes(path), path, matrix)
        row, column = np.nonzero(values)
        ends = {"o_zone_id": ids[row], "d_zone_id": ids[column]}
        return Table(path, row + 1, ends), values[row, column]
    if is_tntp(path):
        table = _tntp_table(read_tntp(path))
    elif is_xml(head):
        table = sumo_demand(read_bytes(path), path)
    else:
        table = _long_or_square(path, known, matrix)
    return _chosen(table, matrix)


def _long_or_square(path: Path, known: Texts, matrix: str | None) -> Table:
    volumes = VOLUMES + tuple(matrix.split("+") if matrix else ())
    try:
        return read_table(path, [ORIGINS, DESTINATIONS, volumes])
    except InputError as error:
        data = read_bytes(path)
        if not error.cause.startswith("there is no column") or data.startswith(b"PAR1"):
            raise
        if not error.cause.startswith("there is no column origin"):
            advice = ". data.matrix=NAME names another column of trips"
            advice = advice if "column volume" in error.cause else ""
        elif (square := read_square(data, path, known)) is not None:
            return square
        else:
            advice = ". A square matrix needs the zones' ids along its top and down its side"
        raise InputError(error.cause + advice, path, error.row) from None


def _chosen(table: Table, matrix: str | None) -> tuple[Table, Floats]:
    wanted = [name.strip() for name in matrix.split("+")] if matrix else []
    columns = [name for name in wanted if name in table] or [str(table.first_of(*VOLUMES))]
    periods = "+".join(name for name in wanted if name not in table) or None
    names = period_names(table)
    if distinct := [name for name in dict.fromkeys(names) if name]:
        table.refuse(names == "", lambda _: "the period has no name, unlike in other rows")
        table = table.select(np.isin(names, choose(distinct, periods, table.path)))
    elif periods:
        raise InputError(
            f"there is no column or period {quoted(periods)} for data.matrix", table.path
        )
    table.note_unused([*ORIGINS, *DESTINATIONS, *columns, *STRATUM_COLUMNS])
    amounts = np.stack([table.amounts(name) for name in columns])
    table.warn(np.isnan(amounts).all(axis=0), "left out pairs without a volume")
    return table, np.nansum(amounts, axis=0)


def _tntp_table(text: TntpText) -> Table:
    """One record for each ``destination : volume;`` below an ``Origin`` line."""
    origin, rows = None, []
    cells: list[str] = []
    for line, content in text.lines:
        if start := re.match(r"origin\s+(\d+)", content, re.I):
            origin, content = start[1], content[start.end() :]
        for entry in filter(str.strip, content.split(";")):
            destination, _, volume = (part.strip() for part in entry.partition(":"))
            if origin is None or not volume:
                cause = (
                    f"{quoted(entry.strip())} is not 'destination : volume' below an Origin line"
                )
                raise InputError(cause, text.path, line)
            rows.append(line)
            cells += origin, destination, volume
    columns = np.array(cells, dtype=object).reshape(-1, 3).T
    named = dict(zip(("o_node_id", "d_node_id", "volume"), columns, strict=True))
    table = Table(text.path, np.array(rows, dtype=np.int64), named)
    stated, total = text.stated("TOTAL OD FLOW"), np.nansum(table.amounts("volume"))
    if stated is not None and not math.isclose(stated, total, rel_tol=TOTAL_TOLERANCE):
        raise text.mismatch("TOTAL OD FLOW", f"the entries add up to {total:g}. Is it truncated?")
    return table
