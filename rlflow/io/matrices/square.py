"""A matrix as a spreadsheet holds it: origins down the side, and destinations along the top."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from rlflow.core import InputError
from rlflow.core.arrays import Bools, Texts
from rlflow.io.ids import find_ids, refuse_repeats
from rlflow.io.table import Table
from rlflow.io.table.cells import column_key, quoted, unguard
from rlflow.io.table.decoding import decode
from rlflow.io.table.dialect import split_text
from rlflow.io.table.records import collect_columns
from rlflow.io.table.workbook import split_workbook

logger = logging.getLogger(__name__)

TOTALS = ("total", "totals", "sum", "grandtotal", "all")


def read_square(data: bytes, path: Path, known: Texts) -> Table | None:
    """A record for each cell, or ``None`` if the header does not look like that of a matrix.

    Most of it must be ``known`` ids. The corner must not be one, as in a table with no header.
    """
    if data.startswith(b"PK\x03\x04"):
        sheet = split_workbook(data, (), path)
    else:
        sheet = split_text(decode(data, path), (), path)
    line, header = sheet.header
    labels = np.array([unguard(cell) for cell in header], dtype=object)
    fits = find_ids(known, labels) >= 0
    if fits[0] or not fits.any() or 2 * fits.sum() < (labels[1:] != "").sum():
        return None
    names = [f"c{place}" for place in range(len(labels))]
    cells, rows = collect_columns(replace(sheet, header=(line, names)), path)
    side = Table(path, rows, {"origin": cells.pop("c0")})
    for place in np.flatnonzero(labels[1:] == "") + 1:
        if any(cells.pop(names[place])):
            raise InputError(f"column {place + 1} has trips, but no destination", path, line)
    origins, destinations = side.ids("origin"), labels[1:][labels[1:] != ""]
    refuse_repeats(side, origins, "origin")
    if (again := pd.Index(destinations).duplicated()).any():
        raise InputError(
            f"the destination {quoted(destinations[again][0])} appears twice", path, line
        )
    down, across = (~_is_total(ids, known, path) for ids in (origins, destinations))
    if down.sum() != across.sum():
        message = "%s: the matrix has %d origins but %d destinations. Is it complete?"
        logger.warning(message, path, down.sum(), across.sum())
    volumes = np.stack(list(cells.values()), axis=1)[down][:, across]
    row, column = np.nonzero((volumes != "") & (volumes != "-"))  # a pivot table's gaps are zeros
    ends = {"origin": origins[down][row], "destination": destinations[across][column]}
    logger.info(
        "%s: read as a square matrix, with origins in rows and destinations in columns", path
    )
    return Table(path, rows[down][row], ends | {"volume": volumes[row, column]}, sheet.separator)


def _is_total(ids: Texts, known: Texts, path: Path) -> Bools:
    total = np.array([column_key(one) in TOTALS for one in ids], bool) & (find_ids(known, ids) < 0)
    if total.any():
        logger.info("%s: left out the totals under %s", path, quoted(ids[total][0]))
    return total
