"""Writes flows as a layer of lines."""

import json
import logging
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from rlflow.core import Counts, Flows, InputError, Shapes
from rlflow.core.arrays import Floats
from rlflow.core.errors import check_choice
from rlflow.core.layout import has_map
from rlflow.io.extras import import_extra
from rlflow.io.roads.projection import lon_lat
from rlflow.io.table.cells import column_key
from rlflow.io.table.markup import write_text

logger = logging.getLogger(__name__)

LAYER = "flows"
RESERVED = ("fid", "geom")  # a GeoPackage's own columns


def write_flows(path: str | Path, flows: Flows, counts: Counts | None = None) -> None:
    """Write a line for each link, with its flow and attributes, to ``.gpkg`` or ``.geojson``."""
    path, network = Path(path), flows.network
    check_choice("the ending of the file", path.suffix.lower(), (".gpkg", ".geojson"))
    if network.shapes is None or not has_map(network):
        raise InputError("a map needs coordinates, and the network has none", path)
    if network.crs is None:
        logger.warning("%s: the network has no projection, so a GIS cannot place it on a map", path)
    if path.suffix.lower() == ".gpkg":
        _write_geopackage(path, _table(flows, counts), _lines(network.shapes, path), network.crs)
        return
    shapes = network.shapes
    if network.crs is not None:  # the standard allows only longitude and latitude
        shapes = Shapes(lon_lat(shapes.points, network.crs).round(7), shapes.ptr)
    write_text(path, _geojson(_table(flows, counts), _lines(shapes, path)))


def _table(flows: Flows, counts: Counts | None) -> pd.DataFrame:
    table, nodes = flows.table(counts), flows.network.nodes
    if nodes is not None:
        table["from_node_id"], table["to_node_id"] = nodes.ids[nodes.tail], nodes.ids[nodes.head]
    table["directed"] = "true"
    taken = {*map(column_key, table.columns), *RESERVED}
    for name, values in flows.network.link_attributes.items():
        table[f"network_{name}" if column_key(name) in taken else name] = values
    return table.replace([np.inf, -np.inf], np.nan)


def _lines(shapes: Shapes, path: Path) -> list[Floats | None]:
    lines = [line if np.isfinite(line).all() else None for line in shapes.lines()]
    if unplaced := sum(line is None for line in lines):
        logger.warning("%s: %d links have no coordinates, and so no line", path, unplaced)
    return lines


def _geojson(table: pd.DataFrame, lines: list[Floats | None]) -> Iterator[str]:
    yield f'{{"type": "FeatureCollection", "name": "{LAYER}", "features": ['
    records = table.astype(object).where(table.notna(), None).to_dict("records")
    for number, (record, line) in enumerate(zip(records, lines, strict=True), start=1):
        geometry = None if line is None else {"type": "LineString", "coordinates": line.tolist()}
        text = json.dumps({"type": "Feature", "properties": record, "geometry": geometry})
        # Escaped, so that the file is also safe inside a web page.
        yield text.replace("<", "\\u003c") + ("," if number < len(lines) else "")
    yield "]}"


def _write_geopackage(
    path: Path, table: pd.DataFrame, lines: list[Floats | None], crs: str | None
) -> None:
    ogr, shapely = import_extra("pyogrio", path), import_extra("shapely", path)
    shapes = [None if line is None else shapely.linestrings(line).wkb for line in lines]
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "'crs' was not provided")  # we have said so
            ogr.raw.write(
                path.resolve(),
                np.array(shapes, dtype=object),
                [values.to_numpy() for _, values in table.items()],
                list(table.columns),
                layer=LAYER,
                driver="GPKG",
                geometry_type="LineString",
                crs=crs,
                dataset_options={"VERSION": "1.2"},  # older QGIS warns about later versions
            )
    except (RuntimeError, OSError) as error:
        raise InputError(f"the file cannot be written: {error}", path) from None
