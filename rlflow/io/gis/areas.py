"""The polygons or points of a layer, or of a table that holds well-known text or coordinates."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray
from shapely.geometry import shape

from rlflow.core import InputError
from rlflow.io.extras import import_extra
from rlflow.io.gis.layers import GEOPACKAGE, SHAPEFILE, check_complete, geojson_layer
from rlflow.io.roads.projection import WGS84
from rlflow.io.table import Table, read_table
from rlflow.io.table.decoding import HEAD, read_bytes
from rlflow.io.table.dialect import Required
from rlflow.io.table.markup import is_json, parse_json
from rlflow.io.table.table import table_of

SHAPES = ("geometry", "boundary", "wkt")
PLANE_PAIRS = (("x_coord", "y_coord"), ("x", "y"))
DEGREE_PAIRS = (("lon", "lat"), ("longitude", "latitude"))
PLACE_COLUMNS = (*SHAPES, *(name for pair in PLANE_PAIRS + DEGREE_PAIRS for name in pair))


@dataclass(frozen=True, eq=False)
class AreaLayer:
    """Records, each with a Shapely geometry or ``None``."""

    table: Table
    shapes: NDArray[np.object_]
    crs: str  # as declared, or ""


def read_areas(path: Path, required: Required) -> AreaLayer:
    """GeoJSON, a Shapefile, a GeoPackage, or a table with the ``required`` columns."""
    head = read_bytes(path, HEAD)
    if head.startswith((SHAPEFILE, GEOPACKAGE)):
        return _from_ogr(path)
    if is_json(head):
        return _from_geojson(parse_json(read_bytes(path), path), path)
    table = read_table(path, required)
    if column := table.first_of(*SHAPES):
        shapes = shapely.from_wkt(table.text(column), on_invalid="ignore")
        bad = shapely.is_missing(shapes) & (table.text(column) != "")
        table.refuse(bad, lambda _: f"{column} is not a polygon or a point in well-known text")
        return AreaLayer(table, shapes, "")
    for pair in PLANE_PAIRS + DEGREE_PAIRS:
        if pair[0] in table and pair[1] in table:
            xy = table.points(*pair)
            shapes = np.full(len(table), None)
            known = ~np.isnan(xy).any(axis=1)
            shapes[known] = shapely.points(xy[known])
            return AreaLayer(table, shapes, WGS84 if pair in DEGREE_PAIRS else "")
    return AreaLayer(table, np.full(len(table), None), "")


def _from_geojson(content: Any, path: Path) -> AreaLayer:
    if "features" not in content:
        raise InputError("the GeoJSON has no features", path)
    layer = geojson_layer(content, path)
    shapes = np.full(len(layer.table), None)
    for index, feature in enumerate(content["features"]):
        try:
            shapes[index] = shape(feature["geometry"]) if feature.get("geometry") else None
        except (LookupError, TypeError, ValueError, AttributeError, shapely.errors.ShapelyError):
            raise layer.table.error(index, "the geometry is not valid GeoJSON") from None
    projected = (np.abs(shapely.get_coordinates(shapes)) > [360, 90]).any()
    return AreaLayer(layer.table, shapes, "" if projected and not content.get("crs") else layer.crs)


def _from_ogr(path: Path) -> AreaLayer:
    ogr = import_extra("pyogrio", path)
    check_complete(path)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about heights and measures, which we do not read
            layer = _choose_layer(dict(ogr.list_layers(path.resolve())), path)
            key = ogr.read_info(path.resolve(), layer=layer)["fid_column"]
            facts, fids, wkb, columns = ogr.raw.read(
                path.resolve(), layer=layer, force_2d=True, return_fids=True
            )
        shapes = shapely.from_wkb(wkb, on_invalid="ignore")
    except (RuntimeError, UnicodeError, shapely.errors.ShapelyError) as error:
        raise InputError(f"the file is truncated or damaged: {error}", path) from None
    names, columns = [key or "fid", *facts["fields"]], [fids, *columns]
    rows = zip(*(column.tolist() for column in columns), strict=True)
    records = [dict(zip(names, row, strict=True)) for row in rows]
    return AreaLayer(table_of(path, records), shapes, facts["crs"] or "")


def _choose_layer(kinds: dict[str, str | None], path: Path) -> str:
    named = [name for name in kinds if name.lower() in ("zones", "zone", "taz")]
    polygons = [name for name, kind in kinds.items() if "Polygon" in str(kind)]
    for some in (list(kinds), named, polygons):
        if len(some) == 1:
            return some[0]
    raise InputError(f"name one layer zones. The layers are {', '.join(kinds)}", path)
