"""A network from a layer of lines."""

import logging

import numpy as np
import pandas as pd

from rlflow.core import InputError, Network
from rlflow.core.arrays import Floats, Ints, Texts
from rlflow.io.gis.junctions import chain, join_ends, orient, split_at_shared_points
from rlflow.io.gis.layers import GisLayer
from rlflow.io.gmns.read import OWN_NAMES
from rlflow.io.ids import refuse_repeats
from rlflow.io.osm.access import car_traffic
from rlflow.io.osm.tags import tagged_attributes
from rlflow.io.roads.build import Roads
from rlflow.io.roads.delays import with_link_capacity
from rlflow.io.roads.directions import (
    BOTH,
    FORWARD,
    UNSTATED,
    Directions,
    as_oriented,
    by_direction,
    mirrored,
    read_directions,
    with_closed,
)
from rlflow.io.roads.lengths import ground_lengths, with_lengths
from rlflow.io.roads.options import LINK, WALK, NetworkOptions
from rlflow.io.roads.projection import checked_crs
from rlflow.io.roads.shapes import join_lines
from rlflow.io.table import Table
from rlflow.io.table.columns import ENDS, name_ends, rename

logger = logging.getLogger(__name__)

COLUMNS = {"link_id": ("edge_id", "segment_id"), **dict.fromkeys((*OWN_NAMES, "oneway"), ())}
COLUMNS["allowed_uses"] = ("allowed_us",)  # a Shapefile cuts names to ten characters
ROW_IDS = ("id", "fid", "objectid", "osm_id")
STRUCTURAL = ("link_id", *ENDS, "directed", "key", "u", "v", "source", "target", "reversed")


def read_lines(layer: GisLayer, options: NetworkOptions) -> Network:
    """A link for each line and direction. Without node ids, lines meet where their ends do."""
    table = name_ends(rename(layer.table, COLUMNS, options.columns))
    table, feature, lines = _lines(table, layer.parts)
    crs = checked_crs(options.crs or layer.crs, np.concatenate(lines), table.path)
    if ENDS[0] in table:
        ends = np.stack([table.ids(name) for name in ENDS], axis=1)
        lines = orient(lines, ends)
    else:
        if options.split_lines:
            owner, lines = split_at_shared_points(lines)
            feature = feature[owner]
        ends = join_ends(lines, crs, options, table.path)
    drawn = ground_lengths(join_lines(lines), crs)
    directions = None if options.mode == WALK else read_directions(table, options)
    traffic = np.full(len(table), BOTH) if options.mode == WALK else _traffic(table, directions)
    traffic = _without_doubles(traffic[feature], ends, drawn, table.select(feature))
    attributes, units = tagged_attributes(table, (*STRUCTURAL, layer.key))
    given = with_closed(attributes, directions).iloc[feature].reset_index(drop=True)
    attributes, backward = by_direction(given)
    if "length" in attributes:
        attributes["length"] *= _shares(drawn, feature)
        units |= {"length": "m"} if "osmid" in table else {}
    tips = (tip for line in lines for tip in line[[0, -1]])
    places = dict(zip(ends.ravel(), tips, strict=True))
    ids = _piece_ids(table, feature, layer.key)
    roads = Roads(ids, ends, traffic, attributes, places, lines, crs, units, backward)
    basis = options.capacity_per or (LINK if "capacity" in backward else None)
    return with_lengths(with_link_capacity(roads.network(), basis, LINK, table.path), table.path)


def _lines(table: Table, parts: list[list[Floats]]) -> tuple[Table, Ints, list[Floats]]:
    """The features that are lines, the feature of each line, and the lines."""
    chains = [chain(some) for some in parts]
    if ENDS[0] in table:
        chains = [[np.concatenate(some)] if some else [] for some in chains]
    sizes = np.array([len(some) for some in chains], dtype=np.int64)
    if not sizes.any():
        raise InputError("the file holds no lines", table.path)
    usable = np.array([all((np.abs(line) < 1e12).all() for line in some) for some in chains])
    table.refuse(~usable, lambda _: "a coordinate is missing or far too large")
    table.warn(sizes == 0, "left out features that are not lines")
    kept = sizes[sizes > 0]
    lines = [line for some in chains for line in some]
    return table.select(sizes > 0), np.repeat(np.arange(len(kept)), kept), lines


def _traffic(table: Table, directions: Directions | None) -> np.ndarray:
    traffic = np.full(len(table), UNSTATED) if directions is None else directions.traffic
    column = "" if directions is None else directions.column
    if column == "oneway" or (not column and "highway" in table):
        rows = zip(table.optional("highway"), table.optional("junction"), strict=True)
        implied = [car_traffic({"highway": highway, "junction": kind}) for highway, kind in rows]
        return np.where(traffic == UNSTATED, implied, traffic)
    one_way = ENDS[0] in table or column == "directed"
    if unstated := int((traffic == UNSTATED).sum()):
        message = "%s: %d lines have no oneway, directed or direction, and are taken as %s"
        logger.info(message, table.path, unstated, "one-way" if one_way else "two-way")
    return np.where(traffic == UNSTATED, FORWARD if one_way else BOTH, traffic)


def _without_doubles(traffic: np.ndarray, ends: Texts, drawn: Floats, table: Table) -> np.ndarray:
    """Where a two-way road is drawn once in each direction, each line is one of its links."""
    traffic = as_oriented(traffic, ends, drawn.round(2), table.path)
    if (doubled := mirrored(ends, drawn.round(2)) & (traffic == BOTH)).any():
        message = "%s: %d two-way lines are also drawn in reverse, and so give one link each"
        logger.info(message, table.path, doubled.sum())
    return np.where(doubled, FORWARD, traffic)


def _shares(drawn: Floats, feature: Ints) -> Floats:
    """Each line's share of its feature's length."""
    total = np.bincount(feature, drawn)[feature]
    return np.divide(drawn, total, out=1 / np.bincount(feature)[feature], where=total > 0)


def _piece_ids(table: Table, feature: Ints, key: str) -> Texts:
    ids = _feature_ids(table, key)[feature]
    several = np.bincount(feature) > 1
    table.warn(several, "features with several pieces give the links ID#0, ID#1 and so on")
    number = np.arange(len(feature)) - np.searchsorted(feature, feature)
    return np.where(several[feature], ids + "#" + number.astype(str).astype(object), ids)


def _feature_ids(table: Table, key: str) -> Texts:
    if "link_id" in table:
        refuse_repeats(table, table.ids("link_id") + "\n" + table.optional(ENDS[0]), "link_id")
        return table.text("link_id")
    # Every GeoPackage has a key, so a column that its author added goes first.
    names = [*(name for name in ROW_IDS if name != key.lower()), key]
    choices = {name: table.text(name) for name in names if name and name in table}
    if ENDS[0] in table and "key" in table:  # as in the graph that OSMnx saved
        keyed = table.text(ENDS[0]) + "_" + table.text(ENDS[1]) + "_" + table.text("key")
        choices = {"source_target_key": keyed} | choices
    choices["row number"] = table.rows.astype(str).astype(object)
    name = next(name for name, ids in choices.items() if all(ids) and pd.Index(ids).is_unique)
    logger.info("%s: there is no column link_id, so a link's id is its %s", table.path, name)
    return choices[name]
