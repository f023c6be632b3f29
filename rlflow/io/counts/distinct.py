"""Works on the distinct cells of a large table, which are few."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from rlflow.core.arrays import Ints, Texts
from rlflow.io.table import Table


def combine(table: Table, *columns: str) -> Ints:
    """A number for each distinct combination of these columns' cells, in the file's order."""
    cells = (pd.factorize(table.text(name))[0] for name in columns if name in table)
    return joint(np.zeros(len(table), dtype=np.int64), *cells)


def joint(first: Ints, *others: Ints) -> Ints:
    """A number for each distinct combination of these numbers, in order of appearance."""
    codes = first.astype(np.int64, copy=False)
    for other in others:
        if len(other) and (size := int(other.max()) + 1) > 1:
            codes = pd.factorize(codes * size + other)[0]
    return codes


def firsts(codes: Ints) -> Ints:
    """Where each number first stands, of numbers that are in order of appearance."""
    return np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))


def distinct(table: Table, *columns: str) -> tuple[Ints, Table]:
    """The number of each record's combination of cells, and the table of those combinations."""
    codes = combine(table, *columns)
    return codes, only(table, *columns).select(firsts(codes))


def only(table: Table, *columns: str) -> Table:
    """The table with whichever of these columns it has."""
    return replace(table, cells={name: table.text(name) for name in columns if name in table})


def without(table: Table, *columns: str) -> Table:
    return only(table, *table.others(columns))


def constant(text: str, size: int) -> Texts:
    """A column of one text, which takes no memory."""
    return np.broadcast_to(np.array(text, dtype=object), size)


def texts(items: Iterable[str]) -> Texts:
    return np.array(list(items), dtype=object)
