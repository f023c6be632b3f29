"""Reads zones: a table of their figures, or a layer of their polygons or centres."""

import logging
from pathlib import Path

import numpy as np
import shapely

from rlflow.core import InputError, Network, Zones
from rlflow.core.arrays import Floats, Ints, Texts
from rlflow.core.zones import zones_of
from rlflow.io.gis.areas import PLACE_COLUMNS, AreaLayer, read_areas
from rlflow.io.ids import find_ids, refuse_repeats, require_nodes
from rlflow.io.roads.attributes import read_attributes
from rlflow.io.roads.projection import checked_crs, in_metres, transform
from rlflow.io.table import Table

logger = logging.getLogger(__name__)

IDS = ("zone_id", "zone", "taz_id", "taz", "zone_no", "geoid", "id", "no")
COUNTED = ("population", "households", "jobs", "employment")


def read_zones(path: str | Path, network: Network) -> Zones:
    """Read ``zone_id`` and columns such as ``population``, with or without shapes.

    A zone has the nodes that the network puts in it, else those in its polygon, or those nearest
    to its point. The network's zones that the file lacks come last, with unknown figures.
    """
    path = Path(path)
    nodes, own = require_nodes(network, path), zones_of(network)
    layer = read_areas(path, [IDS])
    table = layer.table
    if not len(table):
        raise InputError("the file holds no zones", path)
    if (column := table.first_of(*IDS)) is None:
        cause = f"there is no column zone_id. The columns are {', '.join(table.columns[:20])}"
        raise InputError(cause, path)
    ids = table.ids(column).copy()
    known = find_ids(own.ids, ids, path)
    ids[known >= 0] = own.ids[known[known >= 0]]
    refuse_repeats(table, ids, column)
    row_of_node = np.append(find_ids(ids, own.ids), -1)[own.zone_of_node]
    unlisted = np.where(row_of_node < 0, own.zone_of_node, -1)
    if not shapely.is_missing(layer.shapes).all() and (nodes.xy is not None or (known < 0).all()):
        row_of_node, unlisted = _by_place(layer, network, row_of_node, unlisted)
    elif (known < 0).all():
        have = f"Its zones have ids such as {own.ids[0]!r}" if len(own) else "It has no zones"
        raise InputError(
            f"no zone, such as {ids[0]!r}, is a zone of the network. {have}. Give the nodes a "
            "column zone_id, or give the zones polygons or the columns x_coord and y_coord",
            path,
        )
    zones = _joined(table, column, ids, row_of_node, own, unlisted)
    table.warn(zones.sizes[: len(ids)] == 0, "zones have no node, and can have no trips")
    return zones


def _joined(
    table: Table, column: str, ids: Texts, row_of_node: Ints, own: Zones, unlisted: Ints
) -> Zones:
    """The file's zones, and after them the network's own that it lacks."""
    others = np.unique(unlisted[unlisted >= 0])
    if others.size:
        message = "%s: %d of the network's zones, such as %r, have no row, and so no figures"
        logger.warning(message, table.path, others.size, own.ids[others[0]])
    attributes = read_attributes(table, [column, "fid", *PLACE_COLUMNS])
    for name in attributes.columns.intersection(COUNTED):
        attributes[name] = table.amounts(name)
    texts = attributes.columns.difference(attributes.select_dtypes("number").columns)
    if len(texts):
        logger.info(
            "%s: these columns hold text, and are not used: %s", table.path, ", ".join(texts)
        )
    return Zones(
        np.concatenate([ids, own.ids[others]]),
        np.where(unlisted >= 0, len(ids) + np.searchsorted(others, unlisted), row_of_node),
        attributes.drop(columns=texts).reindex(range(len(ids) + len(others))),
    )


def _by_place(
    layer: AreaLayer, network: Network, stated: Ints, unlisted: Ints
) -> tuple[Ints, Ints]:
    """The row of each node's zone, and the nodes that stay in zones that the file lacks."""
    shapes, xy = _on_one_plane(layer, network)
    placed = np.flatnonzero(~np.isnan(xy).any(axis=1))
    points, tree = shapely.points(xy[placed]), shapely.STRtree(shapes)
    found = np.full(len(xy), -1)
    if shapely.area(shapes[~shapely.is_missing(shapes)]).any():
        node, zone = tree.query(points, "intersects")
        order = np.argsort(-shapely.area(shapes[zone]), kind="stable")  # an enclave wins
    else:
        node, zone = tree.query_nearest(points, all_matches=False)
        order = np.arange(len(node))
    found[placed[node[order]]] = zone[order]
    # Census tracts may be numbered as the network's zones are, and be other places.
    if (stated >= 0).any() and np.mean((found == stated)[stated >= 0]) >= 0.5:
        found = np.where(unlisted >= 0, -1, np.where(stated >= 0, stated, found))
    else:
        if (stated >= 0).any():
            message = "%s: the network has zones with these ids in other places. The shapes decide"
            logger.warning(message, layer.table.path)
        unlisted = np.full(len(xy), -1)
    sizes = np.bincount(found[found >= 0], minlength=len(shapes))
    bare = (sizes == 0) & ~shapely.is_missing(shapes)
    for one in np.flatnonzero(bare):
        spare = (unlisted[placed] < 0) & ((found[placed] < 0) | (sizes[found[placed]] > 1))
        if spare.any():
            nearest = placed[spare][shapely.distance(shapes[one], points[spare]).argmin()]
            sizes[found[nearest]] -= found[nearest] >= 0
            found[nearest], sizes[one] = one, 1
    layer.table.warn(bare & (sizes > 0), "zones hold no node, and take the nearest spare one")
    return found, unlisted


def _on_one_plane(layer: AreaLayer, network: Network) -> tuple[np.ndarray, Floats]:
    """The shapes and the nodes, with equal scales on both axes."""
    path, crs = layer.table.path, network.crs
    xy = require_nodes(network, path).xy
    if xy is None or np.isnan(xy).any(axis=1).all():
        raise InputError("the zones have shapes, but the network's nodes have no coordinates", path)
    shapes = np.where(shapely.is_empty(layer.shapes), None, layer.shapes)  # type: ignore[call-overload]
    if layer.crs and crs:
        declared = checked_crs(layer.crs, shapely.get_coordinates(shapes), path) or crs
        shapes = shapely.transform(shapes, lambda points: transform(points, declared, crs))
    low, high = np.nanmin(xy, axis=0), np.nanmax(xy, axis=0)
    corners, margin = shapely.get_coordinates(shapes), (high - low).max()
    near = (corners.min(axis=0, initial=np.inf) <= high + margin) & (
        corners.max(axis=0, initial=-np.inf) >= low - margin
    )
    if not (near.all() and np.isfinite(corners).all()):
        raise InputError(
            f"the zones lie far from the network, which is near {low[0]:g}, {low[1]:g}. "
            f"The zones' projection is {layer.crs or 'not declared'}, and the network's is "
            f"{crs or 'not declared'}: declare both, or use the same coordinates",
            path,
        )
    centre = (low + high) / 2
    shapes = shapely.transform(shapes, lambda points: in_metres(points, crs, centre))
    xy = in_metres(xy, crs, centre)
    return shapely.make_valid(shapes), np.where(np.isfinite(xy), xy, np.nan)
