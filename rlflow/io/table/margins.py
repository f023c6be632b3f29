"""The rows that a spreadsheet's author puts around the data: units above it, and totals below."""

import logging
import math
import re
from pathlib import Path

import numpy as np
import pandas as pd

from rlflow.core.arrays import Ints, Texts
from rlflow.io.table.cells import column_key
from rlflow.io.table.numbers import parse_number

logger = logging.getLogger(__name__)

TOTALS = ("total", "totals", "grandtotal", "sum", "summe", "gesamt", "totale", "totaal", "summa")
ANY_UNIT = re.compile(r"[-–—]|\([^\d()][^()]*\)|\[[^\d\[\]][^\[\]]*\]")
BARE_UNIT = re.compile(
    r"(k?m|mi|miles?|ft|feet|met(re|er)s|s|sec|seconds|min|minutes|h|hours|mph|kph|veh|vehicles"
    r"|vph|pcu|kfz|trips|deg|degrees|eur|usd|gbp|[%°€$£])(/\w+)*",
    re.I,
)


def data_records(cells: Texts, rows: Ints, path: Path) -> slice:
    """All records but a first one of units, and a last one that adds up the others."""
    begin, end = 0, len(cells)
    if end > 1 and _holds_units(cells[0], cells[1]):
        message = "%s: skipped row %d, which holds units. No value is converted by them"
        logger.warning(message, path, rows[0])
        begin += 1
    if end - begin > 1 and _holds_totals(cells[-1], cells[begin:-1]):
        logger.warning("%s: skipped row %d, which adds up the rows above it", path, rows[-1])
        end -= 1
    return slice(begin, end)


def _holds_units(record: Texts, following: Texts) -> bool:
    filled = [
        (cell, re.match(r"[+\-−]?\d", below) is not None)
        for cell, below in zip(record, following, strict=True)
        if cell
    ]
    return any(numeric for _, numeric in filled) and all(
        ANY_UNIT.fullmatch(cell) or (numeric and BARE_UNIT.fullmatch(cell))
        for cell, numeric in filled
    )


def _holds_totals(record: Texts, above: Texts) -> bool:
    """The word alone is not enough, since it may be an id."""
    label, *others = np.flatnonzero(record != "")
    if column_key(record[label]) not in TOTALS or not others:
        return False
    return all(any(_is_sum(record[i], above[:, i], mark) for mark in ".,") for i in others)


def _is_sum(total: str, parts: Texts, mark: str) -> bool:
    codes, texts = pd.factorize(parts)
    stated, *values = (parse_number(text, mark) for text in (total, *texts))
    if stated is None or not math.isfinite(stated):
        return False
    with np.errstate(all="ignore"):
        added = np.nansum(np.array(values, dtype=np.float64)[codes])
    return math.isclose(stated, added, rel_tol=1e-3)
