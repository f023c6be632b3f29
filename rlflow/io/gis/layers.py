"""The lines and the attribute table of a Shapefile, a GeoPackage or GeoJSON."""

import logging
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rlflow.core import InputError
from rlflow.core.arrays import Floats
from rlflow.io.extras import import_extra
from rlflow.io.roads.projection import WGS84
from rlflow.io.table import Table
from rlflow.io.table.decoding import check_size
from rlflow.io.table.table import table_of

logger = logging.getLogger(__name__)

SHAPEFILE, GEOPACKAGE = b"\x00\x00\x27\x0a", b"SQLite format 3\0"
SIDECARS = (".shx", ".dbf", ".prj", ".cpg")
USUAL_LAYERS = ("edges", "links", "link", "streets", "roads")


@dataclass(frozen=True, eq=False)
class GisLayer:
    """Features, whose row is their number from 1."""

    table: Table
    parts: list[list[Floats]]  # the lines of each feature; none if it is not a line
    crs: str  # as declared, or ""
    key: str = ""  # the column that is the primary key, if the format has one


def sidecars(path: Path) -> list[Path]:
    """The other files of a Shapefile."""
    twins = (file for file in sorted(path.parent.iterdir()) if file.stem == path.stem)
    return [file for file in twins if file.suffix.lower() in SIDECARS]


def geojson_layer(content: Mapping[str, Any], path: Path) -> GisLayer:
    """A FeatureCollection. It is read as plain JSON, which needs no extra and keeps ids exact."""
    features, records, parts = content["features"], [], []
    if not isinstance(features, list):
        raise InputError("features must be a list", path)
    for row, feature in enumerate(features, start=1):
        try:
            own_id = {"id": feature["id"]} if "id" in feature else {}
            records.append(own_id | (feature.get("properties") or {}))
            parts.append(_geojson_parts(feature.get("geometry") or {}))
        except (LookupError, TypeError, ValueError, AttributeError, OverflowError):
            raise InputError("this is not a valid GeoJSON feature", path, row) from None
    return GisLayer(table_of(path, records), parts, _geojson_crs(content, parts, path))


def ogr_layer(path: Path, name: str | None) -> GisLayer:
    """A layer of a file that starts as a Shapefile or a GeoPackage does."""
    ogr, shapely = import_extra("pyogrio", path), import_extra("shapely", path)
    check_complete(path)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about heights and measures, which we do not read
            layer = _choose_layer(dict(ogr.list_layers(path.resolve())), name, path)
            key = ogr.read_info(path.resolve(), layer=layer)["fid_column"]
            facts, fids, shapes, columns = ogr.raw.read(
                path.resolve(),
                layer=layer,
                force_2d=True,
                datetime_as_string=True,
                return_fids=True,
            )
        geometries = shapely.from_wkb(shapes, on_invalid="ignore")
    except (RuntimeError, UnicodeError, shapely.errors.ShapelyError) as error:
        raise InputError(f"the file is truncated or damaged: {error}", path) from None
    parts = [
        [shapely.get_coordinates(part) for part in shapely.get_parts(geometry)]
        if geometry is not None and "LineString" in geometry.geom_type
        else []
        for geometry in geometries
    ]
    values = dict(zip(facts["fields"], (column.tolist() for column in columns), strict=True))
    if key:  # a GeoPackage's primary key, which GDAL keeps apart from the fields
        values = {key: fids.tolist()} | values
    records = [{name: column[i] for name, column in values.items()} for i in range(len(parts))]
    return GisLayer(table_of(path, records), parts, facts["crs"] or "", key or "")


def _geojson_parts(geometry: Mapping[str, Any]) -> list[Floats]:
    kind = geometry.get("type")
    if kind not in ("LineString", "MultiLineString"):
        return []
    lines = [geometry["coordinates"]] if kind == "LineString" else geometry["coordinates"]
    return [np.array([(point[0], point[1]) for point in line], dtype=np.float64) for line in lines]


def _geojson_crs(content: Mapping[str, Any], parts: list[list[Floats]], path: Path) -> str:
    if content.get("crs"):
        try:
            return str(content["crs"]["properties"]["name"])
        except (LookupError, TypeError):
            raise InputError("the crs must have a name, such as EPSG:32633", path) from None
    lines = (line for lines in parts for line in lines if len(line))
    return "" if any((np.abs(line) > [360, 90]).any() for line in lines) else WGS84


def check_complete(path: Path) -> None:
    """GDAL would read a truncated Shapefile's last features as empty."""
    size = path.stat().st_size
    with path.open("rb") as file:
        head = file.read(100)
    is_shapefile = head.startswith(SHAPEFILE)
    others = sidecars(path) if is_shapefile else []
    check_size(size + sum(other.stat().st_size for other in others), path)
    if not is_shapefile:
        return
    if size < max(100, 2 * int.from_bytes(head[24:28], "big")):
        raise InputError("the file is truncated", path)
    suffixes = {other.suffix.lower() for other in others}
    if ".shx" not in suffixes:
        raise InputError("a Shapefile needs its .shx file beside it", path)
    if ".dbf" not in suffixes:
        logger.warning("%s: there is no .dbf file beside it, so lines have no attributes", path)


def _choose_layer(kinds: dict[str, str | None], name: str | None, path: Path) -> str:
    lines = [one for one, kind in kinds.items() if kind == "Unknown" or "LineString" in str(kind)]
    if not lines:
        raise InputError(f"no layer holds lines. The layers are {', '.join(kinds)}", path)
    usual = [one for one in lines if one.lower() in USUAL_LAYERS]
    chosen = name or next((some[0] for some in (lines, usual) if len(some) == 1), None)
    if chosen is None or chosen not in lines:
        raise InputError(f"set layer to one of the layers of lines: {', '.join(lines)}", path)
    if name is None and len(kinds) > 1:
        logger.info("%s: of %d layers, %r was read", path, len(kinds), chosen)
    return chosen
