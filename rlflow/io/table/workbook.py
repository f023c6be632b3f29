"""Reads the records of an xlsx workbook."""

import io
import logging
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

from rlflow.core import InputError
from rlflow.io.table.cells import column_key, quoted
from rlflow.io.table.decoding import check_size
from rlflow.io.table.dialect import (
    HEADER_SEARCH_ROWS,
    Record,
    Required,
    Sheet,
    asks_by_number,
    check_header,
    find_header,
    missing_columns,
    numbered_header,
)

logger = logging.getLogger(__name__)

EXACT_INTEGERS = 1e15  # a spreadsheet keeps 15 digits
FORMULA_TAG = re.compile(rb"<(\w+:)?f[\s>/]")


def split_workbook(data: bytes, required: Required, path: Path) -> Sheet:
    """The first sheet that has the required columns."""
    import openpyxl

    with _refusing_damage(path):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_size(sum(member.file_size for member in archive.infolist()), path)
            parts = (name for name in archive.namelist() if "worksheets/" in name)
            has_formulas = any(FORMULA_TAG.search(archive.read(name)) for name in parts)
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    headers = {
        sheet: find_header(islice(_records(sheet, path), HEADER_SEARCH_ROWS), required)
        for sheet in book.worksheets
    }
    if not (filled := [sheet for sheet, header in headers.items() if header[1]]):
        raise InputError("the workbook is empty", path)
    sheet = min(filled, key=lambda sheet: len(missing_columns(headers[sheet], required)))
    header = headers[sheet]
    if missing_columns(header, required) and asks_by_number(required):
        header = numbered_header(islice(_records(sheet, path), HEADER_SEARCH_ROWS))
    check_header(header, required, path)
    if len(filled) > 1:
        logger.warning("%s: of %d sheets, only %r was read", path, len(filled), sheet.title)
    if has_formulas:
        with _refusing_damage(path):
            written = openpyxl.load_workbook(io.BytesIO(data), read_only=True)[sheet.title]
            unsaved = _unsaved_formulas(sheet, written, header)
        _report_unsaved(unsaved, required, path)
    return Sheet(header, islice(_records(sheet, path), header[0], None))


def _unsaved_formulas(saved: Any, written: Any, header: Record) -> list[tuple[int, str]]:
    """The row and column name of each formula that no spreadsheet has yet worked out."""
    written.reset_dimensions()
    line, names = header
    rows = zip(*(sheet.iter_rows(min_row=line + 1) for sheet in (saved, written)), strict=True)
    return [
        (cell.row, name)
        for results, cells in rows
        for name, result, cell in zip(names, results, cells, strict=False)
        # A formula that gave an empty text has the type "str".
        if cell.data_type == "f" and result.value is None and result.data_type != "str"
    ]


def _report_unsaved(unsaved: list[tuple[int, str]], required: Required, path: Path) -> None:
    """Refuse them in a required column. Another column may well go unused."""
    choices = ((need,) if isinstance(need, str) else need for need in required)
    needed = {column_key(name) for names in choices for name in names}
    advice = "Open the workbook in a spreadsheet program and save it"
    for row, name in unsaved:
        if column_key(name) in needed:
            cause = f"{quoted(name)} is a formula with no saved value. {advice}"
            raise InputError(cause, path, row)
    if unsaved:
        message = "%s: %d formulas have no saved value and were read as empty, first in row %d, %r"
        logger.warning(f"{message}. {advice}", path, len(unsaved), *unsaved[0])


@contextmanager
def _refusing_damage(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # about styles, which we do not read
            yield
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML parsers raise
        cause = "this is a truncated or damaged workbook, or a zip archive that needs unpacking"
        raise InputError(cause, path) from error


def _records(sheet: Any, path: Path) -> Iterator[Record]:
    sheet.reset_dimensions()  # some programs declare a wrong size, which would hide rows
    rows = enumerate(sheet.iter_rows(values_only=True), start=1)
    while True:
        with _refusing_damage(path):
            block = list(islice(rows, HEADER_SEARCH_ROWS))
        if not block:
            return
        for line, values in block:
            yield line, [_text(value) for value in values]


def _text(value: object) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < EXACT_INTEGERS:
        return str(int(value))
    return "" if value is None else str(value)
