"""The layout that all TNTP files share: metadata in angle brackets, comments, and rows."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rlflow.core import InputError
from rlflow.io.table import Table
from rlflow.io.table.cells import quoted
from rlflow.io.table.decoding import lines_of, read_text
from rlflow.io.table.numbers import parse_number

METADATA = re.compile(r"<([^>]*)>(.*)")


@dataclass(frozen=True)
class TntpText:
    """A TNTP file, with the number of each line."""

    path: Path
    metadata: dict[str, tuple[int, str]]
    heading: list[str]  # the words of the last comment or title above the data
    lines: list[tuple[int, str]]

    def stated(self, key: str) -> float | None:
        """A number of the metadata, if it is there."""
        if key not in self.metadata:
            return None
        line, text = self.metadata[key]
        value = parse_number(text, ".")
        if value is None or not 0 <= value < np.inf:
            raise InputError(f"<{key}> is {quoted(text)}, not a number", self.path, line)
        return value

    def mismatch(self, key: str, found: str) -> InputError:
        """The error for metadata that the data contradicts."""
        line, text = self.metadata[key]
        return InputError(f"<{key}> is {text}, but {found}", self.path, line)

    def table(self, names: list[str], needed: int) -> Table:
        """The data under these column names. Each row needs the first ``needed`` of them."""
        cells = np.full((len(self.lines), len(names)), "", dtype=object)
        sizes = np.zeros(len(self.lines), dtype=np.int64)
        for index, (line, text) in enumerate(self.lines):
            values = _split(text, len(names))
            if not needed <= len(values) <= len(names):
                cause = f"the row has {len(values)} values, but the columns are {', '.join(names)}"
                raise InputError(cause, self.path, line)
            cells[index, : len(values)], sizes[index] = values, len(values)
        rows = np.array([line for line, _ in self.lines], dtype=np.int64)
        width = sizes.max(initial=needed)
        table = Table(self.path, rows, dict(zip(names[:width], cells.T, strict=False)))
        if (sizes[:-1] == width).all() and (sizes < width).any():
            raise table.error(-1, "the last row ends early. Is the file truncated?")
        table.warn(sizes < width, "rows that end early have no value in their last columns")
        return table


def is_tntp(path: Path) -> bool:
    """Whether a file's name says that it is TNTP."""
    return path.name.lower().endswith((".tntp", ".tntp.gz", ".tntp.txt"))


def read_tntp(path: Path) -> TntpText:
    """Sort the lines of a file. Data starts at the first line that has a number or an origin."""
    metadata: dict[str, tuple[int, str]] = {}
    heading: list[str] = []
    lines: list[tuple[int, str]] = []
    for number, line in enumerate(lines_of(read_text(path)), start=1):
        text = line.strip()
        if not text.strip(";"):
            continue
        if entry := METADATA.match(text):
            metadata[" ".join(entry[1].upper().split())] = number, entry[2].strip()
        elif lines or re.match(r'"?-?\d|origin\s+\d', text, re.I):
            if not text.startswith("~"):
                lines.append((number, text))
        else:
            words = text.strip("~; \t")
            heading = [word.strip() for word in words.split("\t" if "\t" in words else None)]
    if not lines:
        raise InputError("the file has no rows of TNTP data", path)
    return TntpText(path, metadata, heading, lines)


def _split(text: str, width: int) -> list[str]:
    """The values of a row. Two tabs hold an empty value if that gives the row its full width."""
    text = text.partition("~")[0].replace(":", " ").rstrip("; \t")
    values = text.split()
    if len(values) < width and len(by_tab := text.split("\t")) == width:
        return [value.strip() for value in by_tab]
    return values
