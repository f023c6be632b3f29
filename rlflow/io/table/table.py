"""The one reader and the one writer of tables."""

import csv
import logging
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rlflow.core import InputError
from rlflow.core.arrays import Bools, Floats, Ints, Texts
from rlflow.io.table.cells import column_key, column_name, guard, quoted, with_leading_minus
from rlflow.io.table.decoding import decode, read_bytes
from rlflow.io.table.dialect import Required, asks_by_number, split_text
from rlflow.io.table.numbers import AMBIGUOUS, decimal_mark, is_number, parse_number
from rlflow.io.table.parquet import parquet_columns
from rlflow.io.table.records import check_cells, collect_columns
from rlflow.io.table.workbook import split_workbook

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of text, with the place of each record in its file.

    A column is found under any spelling of its name: ``link_id`` finds ``Link ID`` and ``LinkId``.
    """

    path: Path
    rows: Ints  # (num_records,) the line that an editor shows
    cells: dict[str, Texts]  # by normalised column name
    separator: str | None = None

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, name: str) -> bool:
        return column_key(name) in self._names

    @property
    def columns(self) -> list[str]:
        return list(self.cells)

    @cached_property
    def _names(self) -> dict[str, str]:
        return {column_key(name): name for name in self.cells}

    def first_of(self, *names: str) -> str | None:
        """The first of these columns that the table has."""
        return next((name for name in names if name in self), None)

    def others(self, names: Collection[str]) -> list[str]:
        """The columns that are not among these."""
        keys = set(map(column_key, names))
        return [name for key, name in self._names.items() if key not in keys]

    def select(self, chosen: Ints | Bools) -> "Table":
        """The chosen records, by index or by mask."""
        cells = {name: column[chosen] for name, column in self.cells.items()}
        return Table(self.path, self.rows[chosen], cells, self.separator)

    def assign(self, **columns: Texts) -> "Table":
        """The table with these columns added or replaced."""
        kept = {name: self.cells[name] for name in self.others(columns)}
        return replace(self, cells=kept | columns)

    def without(self, *names: str) -> "Table":
        """The table without these columns."""
        return replace(self, cells={name: self.cells[name] for name in self.others(names)})

    def text(self, name: str) -> Texts:
        """A column as it was written."""
        if name not in self:
            raise InputError(f"there is no column {name}", self.path)
        return self.cells[self._names[column_key(name)]]

    def optional(self, name: str) -> Texts:
        """A column, or empty cells if the table lacks it."""
        return self.text(name) if name in self else np.full(len(self), "", dtype=object)

    def ids(self, name: str) -> Texts:
        """A column that may have no empty cell."""
        self.refuse(self.text(name) == "", lambda _: f"{name} is empty")
        return self.text(name)

    def numbers(self, name: str) -> Floats:
        """A column as numbers, NaN where a cell is empty."""
        codes, texts = pd.factorize(self.text(name))
        texts = with_leading_minus(texts)
        mark = decimal_mark(texts) or self._implied_mark(name, codes, texts)
        values = [parse_number(text, mark) for text in texts]
        if None in values:
            code = values.index(None)
            cause = f"{name} is {quoted(texts[code])}, which is not a number"
            if is_number(texts[code]):
                cause += f" with the decimal mark {mark!r} that the rows above it use"
            raise self.error(int(np.argmax(codes == code)), cause)
        return np.array(values, dtype=np.float64)[codes]

    def amounts(self, name: str) -> Floats:
        """A column of finite numbers that are 0 or more, NaN where a cell is empty."""
        values = self.numbers(name)
        self.refuse(
            (values < 0) | np.isinf(values),
            lambda i: f"{name} is {self.text(name)[i]}, but must be finite and not negative",
        )
        return values

    def points(self, x: str, y: str) -> Floats:
        """Two columns as coordinates: (num_records, 2), NaN where a cell is empty."""
        xs, ys = self.numbers(x), self.numbers(y)
        self.refuse(np.isinf(xs) | np.isinf(ys), lambda _: "a coordinate is infinite")
        self.warn(np.isnan(xs) | np.isnan(ys), "rows have no coordinates")
        return np.stack([xs, ys], axis=1)

    def error(self, index: int, cause: str) -> InputError:
        """An error that names the file, and the row of record ``index``."""
        return InputError(cause, self.path, int(self.rows[index]))

    def refuse(self, bad: Bools | np.bool_, cause: Callable[[int], str]) -> None:
        """Raise for the first bad record, with the cause that its index gives."""
        if bad.any():
            index, others = int(bad.argmax()), int(bad.sum()) - 1
            raise self.error(index, cause(index) + (f" ({others:,} more rows)" if others else ""))

    def warn(self, marked: Bools | np.bool_, what: str) -> None:
        """Say in one line what happened to the marked records."""
        if marked.any():
            first = self.rows[marked.argmax()]
            logger.warning(
                "%s: %s (%d in all, first in row %d)", self.path, what, marked.sum(), first
            )

    def note_unused(self, used: Collection[str]) -> None:
        """Name the other columns, since one of them may be a misspelt optional column."""
        if unused := self.others(used):
            logger.info("%s: these columns are not used: %s", self.path, ", ".join(unused))

    def _implied_mark(self, name: str, codes: Ints, texts: Texts) -> str:
        """The decimal mark of a column whose own values do not show it."""
        doubtful = [code for code, text in enumerate(texts) if AMBIGUOUS.fullmatch(text)]
        if doubtful and self.separator in ("\t", "|") and self._marks == {","}:
            return ","
        # Semicolons are the separator of countries that write a thousand as 1.000.
        if self.separator != ";":
            doubtful = [code for code in doubtful if "," in texts[code]]
        if not doubtful:
            return "."
        if len(self._marks) == 1:
            return min(self._marks)
        text = texts[doubtful[0]]
        whole, decimal = text.replace(",", "").replace(".", ""), text.replace(",", ".")
        raise self.error(
            int(np.argmax(codes == doubtful[0])),
            f"{name} is {text!r}, which could mean {whole} or {decimal}. "
            f"Write {whole} for the first, or {text}0 for the second",
        )

    @cached_property
    def _marks(self) -> set[str]:
        """The decimal marks that the table's columns of numbers show."""
        columns = (
            pd.unique(self.cells[name]) for name in self.cells if not name.endswith(("id", "path"))
        )
        marks = (decimal_mark(texts) for texts in columns if all(map(is_number, texts)))
        return {mark for mark in marks if mark}


def read_table(path: str | Path, required: Required = ()) -> Table:
    """Read a CSV, xlsx or Parquet file, as people save them.

    Args:
        path: the file, which may be gzipped.
        required: the columns that it must have. A tuple asks for any one of its names. If the
            file has no header, ask for ``column_1``, ``column_2`` and so on.
    """
    path = Path(path)
    data = read_bytes(path)
    if data.startswith(b"PAR1"):
        cells, rows = parquet_columns(data, required, path)
        return Table(path, rows, cells)
    if data.startswith(b"PK\x03\x04"):
        sheet = split_workbook(data, required, path)
    else:
        sheet = split_text(decode(data, path), required, path)
    del data
    if sheet.header[0] > 0 and asks_by_number(required):
        logger.info("%s: the values start in row %d", path, sheet.header[0] + 1)
    elif sheet.header[0] > 1:
        logger.info("%s: the header is in row %d. Rows above it are skipped", path, sheet.header[0])
    cells, rows = collect_columns(sheet, path)
    return Table(path, rows, cells, sheet.separator)


def table_of(
    path: Path, records: Sequence[Mapping[str, Any]], rows: Sequence[int] | None = None
) -> Table:
    """The table of a format that has named values. Without rows, records are numbered from 1."""
    keys = dict.fromkeys(key for record in records for key in record)
    check_cells(len(keys) * len(records), path)
    cells = {
        column_name(str(key)): np.array([_text(one.get(key)) for one in records], dtype=object)
        for key in keys
    }
    lines = np.arange(1, len(records) + 1) if rows is None else np.array(rows, dtype=np.int64)
    return Table(path, lines, cells)


def _text(value: Any) -> str:
    if isinstance(value, float):  # GIS formats often store whole ids so
        return "" if np.isnan(value) else str(value).removesuffix(".0")
    return "" if value is None else str(value).strip()


def write_table(path: str | Path, frame: pd.DataFrame) -> None:
    """Write UTF-8 CSV. NaN is an empty cell, and text cannot run as a spreadsheet formula."""
    columns = [_cells(values) for _, values in frame.items()]
    header = [guard(str(name)) for name in frame.columns]
    # Before Python 3.13, csv quotes a carriage return only if it is part of the line end.
    has_return = any("\r" in "".join(column) for column in columns)
    try:
        with Path(path).open("w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file, lineterminator="\r\n" if has_return else "\n")
            writer.writerow(header)
            writer.writerows(zip(*columns, strict=True))
    except OSError as error:
        raise InputError(f"the file cannot be written: {error.strerror}", path) from None


def _cells(values: pd.Series) -> Texts:
    codes, distinct = pd.factorize(values)
    texts = [guard(item) if isinstance(item, str) else str(item) for item in distinct.tolist()]
    return np.array([*texts, ""], dtype=object)[codes]  # a missing value has the code -1
