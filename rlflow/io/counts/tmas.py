"""FHWA's hourly volume records, whose fields have fixed widths (Traffic Monitoring Guide)."""

import re
from pathlib import Path

import numpy as np

from rlflow.core import InputError
from rlflow.io.counts.distinct import texts
from rlflow.io.table import Table
from rlflow.io.table.decoding import read_text

NAMES = ("station_id", "travel_dir", "travel_lane", "year", "month", "day")
HOURS = tuple(f"hour_{hour:02}" for hour in range(24))
# The type, state and road class come first, and a restriction code last. The year has two digits
# in the guide of 2001, and four in later ones.
RECORD = re.compile(
    r"3\d\d\w\w([\w ]{6})(\d)(\d)(\d\d|\d{4})([\d ]\d)([\d ]\d)\d" + r"([\d -]{5})" * 24 + r"[\d ]?"
)


def is_tmas(head: bytes) -> bool:
    return RECORD.fullmatch(head.partition(b"\n")[0].rstrip(b"\r").decode("latin-1")) is not None


def tmas_counts(path: Path) -> Table:
    """A row for each station, direction, lane and day."""
    records, rows = [], []
    for row, line in enumerate(read_text(path).splitlines(), start=1):
        if match := RECORD.fullmatch(line):
            records.append(match.groups())
            rows.append(row)
        elif line.strip():
            raise InputError("this is not an hourly volume record, as the first row is", path, row)
    columns = (texts(map(str.strip, cells)) for cells in zip(*records, strict=True))
    return Table(path, np.array(rows), dict(zip((*NAMES, *HOURS), columns, strict=True)))
