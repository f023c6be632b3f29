"""Turns the records of a table into columns, a block at a time to bound the memory."""

import logging
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from rlflow.core import InputError
from rlflow.core.arrays import Ints, Texts
from rlflow.io.table.cells import column_key, column_name, quoted, unguard
from rlflow.io.table.dialect import Record, Sheet
from rlflow.io.table.margins import data_records

logger = logging.getLogger(__name__)

MAX_COLUMNS = 2_000
MAX_CELLS = 200_000_000
BLOCK_CELLS = 500_000


def collect_columns(sheet: Sheet, path: Path) -> tuple[dict[str, Texts], Ints]:
    """The named columns, and the line of each record. Empty rows are left out."""
    names = column_names(sheet.header, path)
    blocks, lines, sizes = zip(*_blocks(sheet, len(names), path), strict=True)
    cells, rows, short = np.concatenate(blocks), np.concatenate(lines), np.concatenate(sizes)
    if sheet.separator is not None:  # a workbook does not store the empty end of a row
        named_width = max((i + 1 for i, name in enumerate(names) if name), default=0)
        _report_short_rows(rows, short, named_width, sheet, path)
    repeats = np.flatnonzero(cells[:, 0] == unguard(sheet.header[1][0]))
    repeats = repeats[(cells[repeats] == [unguard(cell) for cell in sheet.header[1]]).all(axis=1)]
    if repeats.size and len(names) > 1:
        message = "%s: skipped %d repeats of the header, first in row %d"
        logger.warning(message, path, len(repeats), rows[repeats[0]])
        cells, rows = np.delete(cells, repeats, axis=0), np.delete(rows, repeats)
    data = data_records(cells, rows, path)
    cells, rows = cells[data], rows[data]
    nameless = [i + 1 for i, name in enumerate(names) if not name and any(cells[:, i])]
    if nameless:
        message = "%s: ignored %d columns that have values but no name, first column %d"
        logger.warning(message, path, len(nameless), nameless[0])
    return {name: cells[:, i] for i, name in enumerate(names) if name}, rows


def check_cells(total: int, path: Path) -> None:
    """Refuse a table of more than ``MAX_CELLS``."""
    if total > MAX_CELLS:
        raise InputError(f"the table has more than the limit of {MAX_CELLS:,} cells", path)


def column_names(record: Record, path: Path) -> list[str]:
    """The normalised names in a header."""
    line, header = record
    if len(header) > MAX_COLUMNS:
        cause = f"there are {len(header):,} columns, and the limit is {MAX_COLUMNS:,}"
        raise InputError(cause, path, line)
    seen = set()
    for cell in header:
        key = column_key(cell)
        if key and key in seen:
            raise InputError(f"the column {quoted(cell)} appears twice", path, line)
        seen.add(key)
    return [column_name(cell) for cell in header]


def _blocks(sheet: Sheet, width: int, path: Path) -> Iterator[tuple[Texts, Ints, Ints]]:
    """Blocks of cleaned cells, with each record's line and its number of cells as written."""
    block_rows, total = BLOCK_CELLS // width, 0
    while True:
        flat: list[str] = []
        lines, sizes = [], []
        for line, cells in islice(sheet.records, block_rows):
            lines.append(line)
            sizes.append(len(cells))
            flat += cells if len(cells) == width else _fit(cells, width, line, sheet, path)
        total += len(flat)
        check_cells(total, path)
        # Equal cells come to share one string, and each is cleaned once.
        codes, distinct = pd.factorize(np.array(flat, dtype=object))
        cleaned = np.array([unguard(cell) for cell in distinct], dtype=object)
        codes = codes.reshape(-1, width)
        filled = (cleaned != "")[codes].any(axis=1)
        yield (
            cleaned[codes[filled]],
            np.array(lines, dtype=np.int64)[filled],
            np.array(sizes, dtype=np.int64)[filled],
        )
        if len(lines) < block_rows:
            return


def _fit(cells: list[str], width: int, line: int, sheet: Sheet, path: Path) -> list[str]:
    if any(cell.strip() for cell in cells[width:]):
        cause = f"the row has {len(cells)} cells, but the header has {width}"
        if sheet.separator is not None:
            cause += f". A value that holds {sheet.separator!r} needs quotation marks around it"
        raise InputError(cause, path, line)
    return cells[:width] + [""] * (width - len(cells))


def _report_short_rows(rows: Ints, sizes: Ints, width: int, sheet: Sheet, path: Path) -> None:
    short = np.flatnonzero(sizes < width)
    if not short.size:
        return
    if short[0] == len(rows) - 1 and not sheet.ends_cleanly:
        cause = f"the file ends after {sizes[-1]} of this row's {width} cells. Is it truncated?"
        raise InputError(cause, path, int(rows[-1]))
    if sheet.separator == " ":  # nothing shows which cell is missing
        cause = f"the row has {sizes[short[0]]} cells between spaces, but the header has {width}"
        raise InputError(cause, path, int(rows[short[0]]))
    message = "%s: %d rows end early, first row %d. Their missing cells were read as empty"
    logger.warning(message, path, len(short), rows[short[0]])
