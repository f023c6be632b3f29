"""Finds the separator and the header of a table, and splits it into records."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path

from rlflow.core import InputError
from rlflow.io.table.cells import column_key, quoted
from rlflow.io.table.decoding import lines_of

SEPARATORS = ",;\t|"
HEADER_SEARCH_ROWS = 100
MAX_CELL = 10_000_000
CLOSING_FENCE = re.compile(r"(?<=\n)```\s*\Z")  # of a table pasted from Markdown
NO_HEADER = ". Does the file lack a header row?"
NUMBERED = re.compile(r"column\d+")  # the key of a column in a file without a header
VALUE = re.compile(r"[+-]?\d[\d.,:/ T+Z-]*")

Record = tuple[int, list[str]]  # the line on which it starts, and its cells
Required = Sequence[str | tuple[str, ...]]  # a tuple asks for any one of its names


class Hint(tuple[str, ...]):
    """Names that mark the header's row, but that a table may lack."""

    def fits(self, cells: list[str]) -> bool:
        """Whether a record shows this sign of a header."""
        return not self._keys.isdisjoint(map(column_key, cells))

    @cached_property
    def _keys(self) -> set[str]:
        return set(map(column_key, self))


@dataclass(frozen=True)
class Sheet:
    """A header, and the records below it."""

    header: Record
    records: Iterator[Record]
    separator: str | None = None  # None in a workbook
    ends_cleanly: bool = True  # false if the last line has no line end


def split_text(text: str, required: Required, path: Path) -> Sheet:
    """The table in a text, under the separator that gives the best header."""
    csv.field_size_limit(max(csv.field_size_limit(), MAX_CELL))
    if CLOSING_FENCE.search(text[-8:]):
        text = text[:-8] + CLOSING_FENCE.sub("", text[-8:])
    top = list(islice(lines_of(text), HEADER_SEARCH_ROWS))
    headers = {mark: find_header(_sample(top, mark), required) for mark in SEPARATORS}
    separator = max(headers, key=lambda mark: _merit(headers[mark], required))
    if missing_columns(headers[separator], required):
        if asks_by_number(required):
            return _split_numbered(text, top, required, path)
        bare = ["\n" if any(mark in line for mark in SEPARATORS) else line for line in top]
        headers[" "] = find_header(_sample(bare, " "), required)
        lacking = missing_columns(headers[" "], [x for x in required if not isinstance(x, Hint)])
        hinted = any(isinstance(need, Hint) for need in required)
        if not lacking and not (
            (hinted and _width(headers[separator]) > 1) or _width(headers[" "]) < 2
        ):
            separator = " "
    header = headers[separator]
    check_header(header, required, path)
    records = _records(text, separator, header[0], path)
    line, names = next(records)
    if separator == " " and names[0] == "#":  # as NumPy and gnuplot write a header
        names = names[1:]
    return Sheet((line, names), records, separator, text.endswith(("\n", "\r")))


def _split_numbered(text: str, top: list[str], required: Required, path: Path) -> Sheet:
    """A table without a header, under the separator that splits its lines most evenly."""
    samples = {mark: _sample(top, mark) for mark in SEPARATORS + " "}
    separator = max(samples, key=lambda mark: _evenness(samples[mark], mark))
    header = numbered_header(samples[separator])
    check_header(header, required, path)
    records = _records(text, separator, header[0] + 1, path)
    return Sheet(header, records, separator, text.endswith(("\n", "\r")))


def _evenness(records: list[Record], separator: str) -> float:
    """The lines that split alike. Dates hold spaces, and numbers commas, so those count less."""
    widths = Counter(len(cells) for _, cells in records if len(cells) > 1)
    return max(widths.values(), default=0) * {",": 0.7, " ": 0.4}.get(separator, 1)


def asks_by_number(required: Required) -> bool:
    """Whether all the required columns are named as ``column_1``, ``column_2`` and so on."""
    names = [name for need in required for name in ((need,) if isinstance(need, str) else need)]
    return bool(names) and all(NUMBERED.fullmatch(column_key(name)) for name in names)


def numbered_header(top: Iterable[Record]) -> Record:
    """A header for a table that has none, as if in the line above its first record."""
    filled = [record for record in top if _width(record) and not _is_comment(record)]
    if not filled:
        return 1, []
    usual = Counter(len(cells) for _, cells in reversed(filled)).most_common(1)[0][0]
    first = next(line for line, cells in filled if len(cells) >= usual)
    return first - 1, [f"column_{number + 1}" for number in range(usual)]


def lacks_header(cells: Sequence[str]) -> bool:
    """Whether a table's first record holds numbers, times or shapes where names should be."""
    words = re.findall(r"[^\s;|()\[\]]+", " ".join(cells))
    values = sum(VALUE.fullmatch(word) is not None for word in words)
    return values >= max(1, len(words) / 3)


def find_header(top: Iterable[Record], required: Required) -> Record:
    """The record that best names the required columns. Those above it are a title."""
    filled = [record for record in top if _width(record)]
    if not filled:
        return 1, []
    if required:
        return min(filled, key=lambda one: (len(missing_columns(one, required)), _is_comment(one)))
    usual = Counter(len(cells) for _, cells in filled).most_common(1)[0][0]
    wide = (record for record in filled if len(record[1]) >= usual and _width(record) > 1)
    return next(wide, filled[0]) if usual > 1 else filled[0]


def missing_columns(header: Record, required: Required) -> list[str]:
    """The required columns that a header lacks."""
    keys = {column_key(cell) for cell in header[1]}
    choices = [(need,) if isinstance(need, str) else need for need in required]
    return [
        " or ".join(names)
        for names in choices
        if not (
            names.fits(header[1]) if isinstance(names, Hint) else keys & {*map(column_key, names)}
        )
    ]


def check_header(header: Record, required: Required, path: Path) -> None:
    """Refuse a header that lacks a required column."""
    if not _width(header):
        raise InputError(f"the first {HEADER_SEARCH_ROWS} rows are empty", path)
    if missing := missing_columns(header, [x for x in required if not isinstance(x, Hint)]):
        found = ", ".join(quoted(cell) for cell in header[1][:12])
        cause = f"there is no column {', and no column '.join(missing)}. The header has {found}"
        if lacks_header(header[1]):
            cause += NO_HEADER
        raise InputError(cause, path, max(header[0], 1))


def _width(record: Record) -> int:
    return sum(bool(cell.strip()) for cell in record[1])


def _is_comment(record: Record) -> bool:
    return record[1][0].startswith("#")


def _merit(header: Record, required: Required) -> tuple[int, int, int]:
    """Without required names, the first header wins, so that a comma in a value cannot."""
    earliness = 0 if required else -header[0]
    split = _width(header) > 1
    return -len(missing_columns(header, required)), split, earliness * split + _width(header)


def _sample(lines: list[str], separator: str) -> list[Record]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    records, line = [], 1
    with suppress(csv.Error):  # the full reading reports it
        for cells in reader:
            records.append((line, cells))
            line = reader.line_num + 1
    return records


def _records(text: str, separator: str, first_line: int, path: Path) -> Iterator[Record]:
    lines = islice(lines_of(text), first_line - 1, None)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    line = first_line
    try:
        for cells in reader:
            yield line, cells
            line = first_line + reader.line_num
    except csv.Error as error:
        cause = "a quotation mark is out of place or never closed. Is the file truncated?"
        if "field limit" in str(error):
            cause = f"a cell is longer than the limit of {MAX_CELL:,} characters"
        raise InputError(cause, path, line) from None
