"""Writes matrices as a long table, a square table or OMX."""

from pathlib import Path

import numpy as np
import pandas as pd

from rlflow.core import InputError
from rlflow.io.matrices.omx import MAX_ZONES, write_omx
from rlflow.io.table import write_table


def write_matrix(
    path: str | Path, cells: pd.DataFrame, square: bool = False, fill: float = 0.0
) -> None:
    """Write OMX if the name ends in ``.omx``, and else CSV.

    Args:
        cells: the origins' ids, the destinations' ids, and then a column for each matrix.
        square: whether CSV has a column for each destination. It then holds the first matrix.
        fill: the value of a pair that has no row, in OMX and in a square table.
    """
    path = Path(path)
    is_omx = path.suffix.lower() == ".omx"
    if not (is_omx or square):
        write_table(path, cells)
        return
    ends = cells.iloc[:, :2].astype(str)
    if ends.duplicated().any():
        raise InputError("a pair has several rows, so only a long table can hold them", path)
    ids = pd.unique(ends.to_numpy(object).ravel("F"))
    if all(one.isascii() and one.isdigit() for one in ids):
        ids = np.array(sorted(ids, key=int), dtype=object)
    if not 0 < len(ids) <= MAX_ZONES:
        raise InputError(f"there are {len(ids):,} zones, and a matrix has 1 to {MAX_ZONES:,}", path)
    rows, columns = (pd.Index(ids).get_indexer(ends[name]) for name in ends)
    matrices = {}
    for name in cells.columns[2 : None if is_omx else 3]:
        matrices[str(name)] = np.full((len(ids), len(ids)), fill)
        matrices[str(name)][rows, columns] = cells[name]
    if is_omx:
        write_omx(path, ids, matrices)
    else:
        table = pd.DataFrame(*matrices.values(), columns=ids)
        table.insert(0, "", ids)
        write_table(path, table)
