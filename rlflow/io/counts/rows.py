"""The rows of a table of counts as numbers, on their way to becoming records."""

from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rlflow.core.arrays import Bools, Floats, Ints, Texts
from rlflow.io.counts.distinct import joint
from rlflow.io.table import Table


@dataclass(frozen=True, eq=False)
class Rows:
    """One count each. Times are as in ``CountRecords``."""

    path: Path
    lanes: Texts  # the label of each lane's number
    classes: Texts
    line: Ints  # (num_rows,) in the file
    site: Ints  # its combination of place, station, direction and lane, as written
    detector: Ints
    lane: Ints
    kind: Ints  # its vehicle class
    begin: Floats
    absolute: Floats
    duration: Floats
    mean_of: Ints
    value: Floats
    error: Floats

    def __len__(self) -> int:
        return len(self.line)

    @property
    def lines(self) -> Table:
        """For messages that name a row."""
        return Table(self.path, self.line, {})

    @property
    def timed(self) -> bool:
        return not np.isnan(self.begin[0])

    def replace(self, **columns: Any) -> "Rows":
        return replace(self, **columns)

    def select(self, chosen: Ints | Bools) -> "Rows":
        """Columns that are one array, or one value, stay so: that halves a large file's memory."""
        if chosen.dtype == bool and chosen.all():
            return self
        index = np.flatnonzero(chosen) if chosen.dtype == bool else chosen
        columns = {one.name: getattr(self, one.name) for one in fields(self)[3:]}
        taken = {
            key: same(column[0], len(index))
            if column.strides == (0,) and len(column)
            else column[index]
            for key, column in {id(column): column for column in columns.values()}.items()
        }
        return self.replace(**{name: taken[id(column)] for name, column in columns.items()})

    def sorted(self, *groups: Ints) -> "Rows":
        """By these groups, then by time, and then as before."""
        key = joint(*groups)
        if self.timed:
            rank, times = pd.factorize(self.absolute, sort=True)
            key = key * len(times) + rank
        return self if (key[1:] >= key[:-1]).all() else self.select(np.argsort(key, kind="stable"))


def same(value: Any, size: int) -> np.ndarray:
    """A column of one value, which takes no memory."""
    return np.broadcast_to(value, size)


def starts(*columns: np.ndarray) -> Bools:
    """Whether each row differs from the one before in any of these columns. NaN equals NaN."""
    new = np.zeros(len(columns[0]), dtype=bool)
    new[:1] = True
    for column in columns:
        new[1:] |= (column[1:] != column[:-1]) & (column[1:] == column[1:])
    return new
