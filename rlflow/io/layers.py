"""Reads what the ground is like, from a table or from GeoJSON, onto the cells of a grid."""

import logging
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy  # loads scipy.spatial, which is slow, on first use
import shapely
from shapely.geometry import shape

from rlflow.core import InputError
from rlflow.core.arrays import Floats, Ints
from rlflow.io.roads.attributes import read_attributes
from rlflow.io.table import Table, read_table
from rlflow.io.table.decoding import decode, read_bytes
from rlflow.io.table.markup import load_json
from rlflow.io.tracks.layouts import COORDINATES

Projection = Callable[[Floats], Floats]

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Area:
    """One shape of a layer. With a ``decay``, it fades by a factor e over that distance."""

    layer: str
    geometry: shapely.Geometry
    decay: float | None = None

    def values(self, centres: Floats, cell: float) -> Floats:
        """A polygon marks the cells whose centres it covers, and a point or line those it is in."""
        if self.decay is not None:
            return np.exp(-shapely.distance(self.geometry, shapely.points(centres)) / self.decay)
        if self.geometry.area:
            return 1.0 * shapely.intersects_xy(self.geometry, *centres.T)
        corners = centres - cell / 2, centres + cell * (0.5 - 1e-9)  # a border has one owner
        return 1.0 * shapely.intersects(self.geometry, shapely.box(*corners[0].T, *corners[1].T))


def read_layers(
    path: str | Path, centres: Floats, cell: float, project: Projection
) -> pd.DataFrame:
    """A column for each layer and a row for each cell.

    Args:
        project: from the file's coordinates, which are those of the tracks, to the cells'.
    """
    path = Path(path)
    data = read_bytes(path)
    start = data[:200].translate(None, b"\0\xef\xbb\xbf\xfe\xff").lstrip()  # in any encoding
    if start.startswith((b"{", b"[")) or path.suffix.lower() in (".json", ".geojson"):
        layers = rasterise(_areas(decode(data, path), path, project), centres, cell)
    else:
        layers = _from_table(read_table(path, COORDINATES), centres, cell, project)
    if taken := {"x", "y", "stay", "diagonal"} & set(layers):
        raise InputError(f"the name {min(taken)} is the grid's own. Rename that layer", path)
    if blank := [name for name, values in layers.items() if values.nunique() == 1]:
        logger.warning(
            "%s: %d layers, such as %s, are the same in every cell. Are they in the tracks' "
            "coordinates, and wider than a cell?",
            *(path, len(blank), blank[0]),
        )
    return layers


def rasterise(areas: Iterable[Area], centres: Floats, cell: float) -> pd.DataFrame:
    """Of the shapes of one layer, the one with the largest value counts."""
    layers: dict[str, Floats] = {}
    for area in areas:
        layers[area.layer] = np.maximum(layers.get(area.layer, 0), area.values(centres, cell))
    return pd.DataFrame(layers)


def _areas(text: str, path: Path, project: Projection) -> list[Area]:
    content = load_json(text, path)
    features = content.get("features", [content]) if isinstance(content, dict) else content
    if not isinstance(features, list) or not features:
        raise InputError("the GeoJSON has no features", path)
    areas = []
    for number, feature in enumerate(features, 1):
        try:
            areas.append(_area(feature, path.name.partition(".")[0], project))
        except InputError as error:
            raise InputError(f"feature {number}: {error.cause}", path) from None
    names = _one_spelling([area.layer for area in areas], path)
    return [replace(area, layer=name) for area, name in zip(areas, names, strict=True)]


def _one_spelling(texts: Iterable[str], path: Path) -> list[str]:
    """``Grass`` and ``grass.`` are one kind of ground, under the first of their spellings."""
    given = [unicodedata.normalize("NFC", text) for text in texts]
    first: dict[str, str] = {}
    keys = [unicodedata.normalize("NFKC", text).casefold().rstrip(".") for text in given]
    names = [first.setdefault(key, text) for key, text in zip(keys, given, strict=True)]
    if changed := [pair for pair in zip(given, names, strict=True) if pair[0] != pair[1]]:
        logger.warning("%s: respelt %d names, such as %r to %r", path, len(changed), *changed[0])
    return names


def _area(feature: Any, default_name: str, project: Projection) -> Area:
    try:
        properties = {key.lower(): item for key, item in (feature.get("properties") or {}).items()}
        geometry = shape(feature.get("geometry", feature))
    except (AttributeError, LookupError, TypeError, ValueError, shapely.errors.ShapelyError):
        raise InputError("it has no valid point, line or polygon") from None
    geometry = shapely.transform(geometry, project)
    if geometry.is_empty or not np.isfinite(shapely.get_coordinates(geometry)).all():
        raise InputError("its shape is empty, or is not in the tracks' coordinates")
    name = properties.get("layer") or properties.get("name") or default_name
    return Area(str(name).strip(), shapely.make_valid(geometry), _decay(properties.get("decay")))


def _decay(given: Any) -> float | None:
    if given in (None, ""):
        return None
    decay = pd.to_numeric(str(given), errors="coerce")
    if not 0 < decay < np.inf:
        raise InputError(f"decay is {given!r}, but must be a distance above 0")
    return float(decay)


def _from_table(table: Table, centres: Floats, cell: float, project: Projection) -> pd.DataFrame:
    """A cell takes the mean of its rows, or their first text. A coarser raster fills its cells."""
    x, y = (str(table.first_of(*names)) for names in COORDINATES)
    given = np.stack([table.numbers(x), table.numbers(y)], axis=1)
    values = read_attributes(table, [x, y])
    if values.empty:
        raise InputError("the table needs rows, and a column for each layer", table.path)
    xy = project(given)
    table.refuse(~np.isfinite(xy).all(axis=1), lambda _: "a coordinate is missing or impossible")
    numeric = values.select_dtypes("number")
    table.refuse(np.isinf(numeric).any(axis=1).to_numpy(), lambda _: "a value is infinite")
    for name in values.columns.difference(numeric.columns):
        values[name] = _one_spelling(values[name], table.path)
    rows, cells = _rows_of_cells(table, given, xy, centres, cell)
    rules = {name: "mean" if name in numeric else "first" for name in values}
    layers = values.iloc[rows].groupby(cells).agg(rules).reindex(range(len(centres)))
    if (empty := layers.isna().any(axis=1).to_numpy()).any():
        message = "%s: %d cells, such as the one at %g, %g, have no value: 0, or an empty text"
        logger.warning(message, table.path, empty.sum(), *centres[empty.argmax()])
    return layers.fillna({name: 0 if name in numeric else "" for name in values})


def _rows_of_cells(
    table: Table, given: Floats, xy: Floats, centres: Floats, cell: float
) -> tuple[Ints, Ints]:
    """Pairs of a row and a cell that it describes."""
    columns, lines = (len(np.unique(axis)) for axis in given.T)
    if min(columns, lines) > 1 and columns * lines == len(given):
        spacing = (np.ptp(xy, axis=0) / [columns - 1, lines - 1]).max()
        if spacing > cell:
            distance, rows = scipy.spatial.KDTree(xy).query(centres, p=np.inf)
            near = distance <= (spacing + cell) / 2
            return rows[near], np.flatnonzero(near)
    _, cells = scipy.spatial.KDTree(centres).query(xy + 1e-9 * cell)  # a border has one owner
    inside = np.abs(xy - centres[cells]).max(axis=1) <= cell * (0.5 + 1e-9)
    table.warn(~inside, "left out rows that lie outside the tracks' grid")
    return np.flatnonzero(inside), cells[inside]
