"""A point or a whole track in one cell: WKT, hexadecimal WKB, GeoJSON or a list."""

import re
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import shapely

from rlflow.core.arrays import Bools, Floats, Ints
from rlflow.io.table import Table
from rlflow.io.table.cells import quoted
from rlflow.io.table.numbers import MISSING

WKT = re.compile(r"(?:SRID=(\d+);)?\s*((?:MULTI)?(?:POINT|LINESTRING).*)", re.I | re.S)
WKB = re.compile(r"010[1245]0000[0-9A-F]{10,}", re.I)
GEOJSON = re.compile(r"""\{.*["']coordinates["']\s*:\s*(\[[^"'{}]*\])[^\[\]]*\}""", re.S)
BRACKETS = str.maketrans("()|", "[],")
INNERMOST = re.compile(r"\[([^\[\]]*)\]")
NEXT_LINE = re.compile(r"\]\s*\]\s*,\s*\[\s*\[")


@dataclass(frozen=True, eq=False)
class Vertices:
    """The points of all cells of a column."""

    xy: Floats  # (num_points, 2)
    last: Floats  # (num_points,) the last of a point's further numbers, such as a time; or NaN
    record: Ints  # (num_points,) the record whose cell holds it
    after_break: Bools  # (num_points,) the first point of a cell's second or later line
    crs: str | None  # as the cells state it


def read_vertices(table: Table, column: str) -> Vertices:
    """Parse a column. An empty cell, or an empty list, has no points."""
    lines, records = [], []
    srids: set[int] = set()
    for index, text in enumerate(table.text(column)):
        try:
            parts, srid = parse_track(text)
        except (ValueError, shapely.errors.ShapelyError):
            cause = (
                f"{quoted(text)} is no point or track. "
                "Write it as LINESTRING (9.1 48.2, 9.2 48.3) or [[9.1, 48.2], [9.2, 48.3]]"
            )
            raise table.error(index, cause) from None
        if len(srids := srids | ({srid} - {0})) > 1:
            raise table.error(index, f"the SRID is {srid}, unlike in the rows above")
        lines += parts
        records += [index] * len(parts)
    sizes = np.array([len(line) for line in lines], dtype=np.int64)
    xy = np.concatenate([np.zeros((0, 2)), *(line[:, :2] for line in lines)])
    further = (line[:, -1] if line.shape[1] > 2 else np.full(len(line), np.nan) for line in lines)
    apart = [one[-1, :2].tolist() != other[0, :2].tolist() for one, other in pairwise(lines)]
    after_break = np.zeros(len(xy), dtype=bool)
    after_break[np.cumsum(sizes)[:-1]] = np.array(apart, dtype=bool) & (np.diff(records) == 0)
    record = np.repeat(np.array(records, dtype=np.int64), sizes)
    crs = f"EPSG:{srids.pop()}" if srids else None
    return Vertices(xy, np.concatenate([[], *further]), record, after_break, crs)


def parse_track(text: str) -> tuple[list[Floats], int]:
    """The lines in a cell, with two to four numbers for each point, and the SRID or 0.

    >>> parse_track("[[9.1, 48.2], [9.2, 48.3]]")[0][0].tolist()
    [[9.1, 48.2], [9.2, 48.3]]
    """
    if text.lower() in MISSING:
        return [], 0
    with np.errstate(all="ignore"):
        if match := WKT.fullmatch(text):
            return _lines(shapely.from_wkt(match[2])), int(match[1] or 0)
        if WKB.fullmatch(text):
            shape = shapely.from_wkb(text)
            return _lines(shape), int(shapely.get_srid(shape))
    if match := GEOJSON.fullmatch(text):
        text = match[1]
    if text.count("[") + text.count("(") != text.count("]") + text.count(")"):
        raise ValueError("a bracket is not closed")
    parts = NEXT_LINE.sub("]]\0[[", text.translate(BRACKETS)) if text[0] in "[(" else text
    return [line for part in parts.split("\0") if len(line := _listed(part))], 0


def _lines(shape: shapely.Geometry) -> list[Floats]:
    parts = shapely.get_parts(shape) if shape.geom_type == "MultiLineString" else [shape]
    found = (
        shapely.get_coordinates(part, include_z=shape.has_z, include_m=shape.has_m)
        for part in parts
    )
    return [line for line in found if len(line)]


def _listed(text: str) -> Floats:
    if text[0] == "[":
        if INNERMOST.sub("", text).strip("[], \t\r\n"):
            raise ValueError("a value stands outside a point")
        points = [point for point in INNERMOST.findall(text) if point.strip()]
    elif re.search("[;|]", text):
        points = re.split("[;|]", text.strip(";|"))
    elif re.match(r"[^\s,]+\s+[^\s,]", text):  # x y, x y
        points = text.split(",")
    else:  # x,y x,y
        points = re.sub(r"\s*,\s*", ",", text).split()
    line = np.array([point.replace(",", " ").split() for point in points], dtype=np.float64)
    if points and not 2 <= line.shape[1] <= 4:
        raise ValueError("a point has two to four numbers")
    return line
