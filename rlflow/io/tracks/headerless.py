"""GPS logs without a header: PLT, whose columns are fixed, and those whose values must tell."""

import re
from contextlib import suppress
from itertools import islice, pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from rlflow.core import InputError
from rlflow.io.table import Table, read_table
from rlflow.io.table.cells import quoted
from rlflow.io.table.decoding import lines_of, read_text
from rlflow.io.table.dialect import split_text
from rlflow.io.table.numbers import MISSING
from rlflow.io.table.records import collect_columns
from rlflow.io.table.times import CLOCK, read_times, with_dates
from rlflow.io.tracks.cells import WKB, WKT
from rlflow.io.trips.keys import hidden_key, runs_one_way
from rlflow.io.trips.stamps import COMPACT, with_plain_times

PLT_START = re.compile(rb"\W*(geolife trajectory|oziexplorer track point file)", re.I)
PLT_HEADER = 6  # lines
SAMPLE = 200  # rows
DATE = r"(\d{4}[-/]\d\d?[-/]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4})"
KINDS = {
    "shape": re.compile(rf"{WKT.pattern}|{WKB.pattern}|\[\s*[\[(\]].*", re.I | re.S),
    "stamp": re.compile(rf"{DATE}[ T]+\d.*|{COMPACT.pattern}|1\d{{9}}(\d{{3}}){{0,3}}([.,]\d+)?"),
    "date": re.compile(DATE),
    "clock": CLOCK,
    "number": re.compile(r"[+-]?\d+(?:[.,](\d+))?"),
}


def is_plt(head: bytes) -> bool:
    """Whether content starts as a track of GeoLife or OziExplorer does."""
    return PLT_START.match(head.replace(b"\0", b"")) is not None


def plt_table(path: Path) -> Table:
    """The points of a PLT file: latitude, longitude, break, height, days, date and time in UTC."""
    lines = lines_of(read_text(path))
    header, body = list(islice(lines, PLT_HEADER)), "".join(lines)
    if not body.strip():
        raise InputError("the file has no points", path)
    if re.sub(r"\W", "", header[1]).upper() != "WGS84":
        raise InputError(f"the datum is {quoted(header[1].strip())}, and not WGS 84", path, 2)
    sheet = split_text("\n" * PLT_HEADER + body, ["column_2"], path)
    given, rows = collect_columns(sheet, path)
    if not len(rows) or any(line.strip() for line in body.splitlines()[: rows[0] - PLT_HEADER - 1]):
        raise InputError("the row has fewer cells than those below it", path, PLT_HEADER + 1)
    lat, lon, breaks, _, days, date, clock = (
        Table(path, rows, given).optional(f"column_{number}") for number in range(1, 8)
    )
    cells = {
        "trip_id": np.full(len(rows), path.name.split(".")[0] or "1", dtype=object),
        "track_segment": np.cumsum(breaks == "1").astype(str).astype(object),
        "time": np.where((date == "") | (clock == ""), "", date + "T" + clock),
    }
    table = Table(path, rows, cells | {"lon": lon, "lat": lat})
    if not re.fullmatch(r"\d{4}-\d\d-\d\d", date[0]):  # OziExplorer itself goes by the days
        table = table.assign(time=np.where([not text.strip("0.") for text in days], "", days))
        table = with_plain_times(table, "time", unit="days")
    times = table.text("time")
    return table.assign(time=np.where(times == "", "", times + "Z"))


def guess_columns(path: Path) -> dict[str, str] | None:
    """Our names for the columns of a log, or ``None`` if none could hold coordinates.

    Coordinates are called ``x`` and ``y``, though they may be degrees, and in either order.
    """
    table = read_table(path, ["column_1"])
    sample = table.select(np.arange(0, len(table), len(table) // SAMPLE + 1))
    kinds = {name: _kind(sample, name) for name in table.columns}
    if not (found := _places(sample, kinds)):
        return None
    found |= _times(sample, kinds)
    return found | _key(table, found)


def _kind(sample: Table, column: str) -> str:
    """What nearly all cells look like. A damaged one is refused later, with its row."""
    cells = [text for text in sample.text(column) if text.lower() not in MISSING]
    for kind, pattern in KINDS.items():
        if sum(pattern.fullmatch(text) is not None for text in cells) > 0.7 * len(cells):
            return kind
    return "text"


def _places(sample: Table, kinds: dict[str, str]) -> dict[str, str]:
    """A column of shapes, or else the two neighbours with the most decimals."""
    if shapes := [name for name, kind in kinds.items() if kind == "shape"]:
        return {"geometry": shapes[0]}
    decimals = {}
    for name in (name for name, kind in kinds.items() if kind == "number"):
        matches = [
            match for text in sample.text(name) if (match := KINDS["number"].fullmatch(text))
        ]
        decimals[name] = min(4, max(len(match[1] or "") for match in matches))
    pairs = {pair: min(decimals.get(name, 0) for name in pair) for pair in pairwise(kinds)}
    best = [pair for pair, digits in pairs.items() if 0 < digits == max(pairs.values())]
    if len(best) > 1:  # a speed or a heading varies more than the degrees of a city do
        best = [pair for pair in best if all(_spread(sample, name) < 1 for name in pair)] or best
    if len(best) > 1:
        choices = " or ".join(" and ".join(pair) for pair in best)
        x, y = best[0]
        raise InputError(
            f"the file has no header row, and its coordinates could be {choices}. Name the "
            f"columns, as in trip_columns.lon={x} trip_columns.lat={y}, with trip_id and time",
            sample.path,
        )
    return dict(zip("xy", best[0], strict=True)) if best else {}


def _spread(sample: Table, column: str) -> float:
    values = pd.to_numeric(pd.Series(sample.text(column)).str.replace(",", "."), errors="coerce")
    return float(values.quantile(0.9) - values.quantile(0.1))


def _times(sample: Table, kinds: dict[str, str]) -> dict[str, str]:
    def of(kind: str) -> list[str]:
        return [name for name in kinds if kinds[name] == kind]

    if of("date") and of("clock"):
        return {"date": of("date")[0], "time": of("clock")[0]}

    def merit(name: str) -> tuple[bool, bool, int]:
        """A long number may be a trip's or a device's, which is longer or changes less often."""
        cells = sample.text(name)
        return ":" in "".join(cells), len(cells[0]) < 16, len(set(cells))

    times = of("stamp") + of("clock")
    return {"time": max(reversed(times), key=merit)} if times else {}


def _key(table: Table, found: dict[str, str]) -> dict[str, str]:
    """The columns that lead the row and name a vehicle or a trip, or one that the times show."""
    leading = table.columns[: min(table.columns.index(name) for name in found.values())]
    if "geometry" in found and "POINT" not in table.text(found["geometry"])[0].upper():
        return {"trip_id": leading[0]} if leading else {}
    track, times = np.zeros(len(table), dtype=np.int64), np.arange(len(table), dtype=np.float64)
    if "time" in found:
        timed = table.assign(**{name: table.text(source) for name, source in found.items()})
        with suppress(InputError):  # the reading itself reports it, unless a setting settles it
            times = read_times(with_dates(with_plain_times(timed, "time"), "time"), "time")
    key: list[str] = []
    for name in leading:
        codes, values = pd.factorize(table.text(name))
        finer, groups = pd.factorize(track * len(values) + codes)
        if len(groups) == len(table):
            continue  # it numbers the rows
        # A status comes back within a vehicle's log, and a trip's number does not.
        runs = 1 + np.count_nonzero(np.diff(finer[np.lexsort((times, track))]))
        untangles = not runs_one_way(track, times) and runs_one_way(finer, times)
        if not key or untangles or track.max() + 1 < len(groups) == runs:
            key, track = [*key, name], finer
    if not key and (hidden := hidden_key(table, track, times, table.others(list(found.values())))):
        key = [hidden]
    return {"trip_id": "+".join(key)} if key else {}
