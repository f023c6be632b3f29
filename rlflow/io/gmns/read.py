"""Reads networks in the General Modeling Network Specification (GMNS)."""

import logging
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from rlflow.core import InputError, Network, Nodes
from rlflow.core.arrays import Bools, Floats, Ints, Texts
from rlflow.io.gmns.movements import read_turns
from rlflow.io.ids import find_ids, refuse_repeats, require_ids, without_zero_fraction
from rlflow.io.osm.tags import tagged_attributes
from rlflow.io.roads.attributes import read_attributes
from rlflow.io.roads.options import NetworkOptions
from rlflow.io.roads.projection import WGS84, checked_crs
from rlflow.io.roads.shapes import end_points, join_lines, read_shapes
from rlflow.io.table import Table, read_table
from rlflow.io.table.cells import column_key, quoted
from rlflow.io.table.columns import ENDS, LAT, LINK, LON, name_ends, read_columns, rename

logger = logging.getLogger(__name__)

SUFFIXES = (".csv", ".csv.gz", ".xlsx", ".parquet", ".tsv", ".txt")
COMPANIONS = ("node", "movement", "config", "geometry")
OWN_NAMES = (*ENDS, "directed", "length", "free_speed", "lanes", "facility_type")
LINK_COLUMNS = {"link_id": (*LINK, "id"), "geometry": ("wkt",), **dict.fromkeys(OWN_NAMES, ())}
NODE_COLUMNS = {"node_id": ("node", "id", "osmid"), "x_coord": ("x",), "y_coord": ("y",)}
DEGREES = {"x_coord": ("lon", *LON), "y_coord": ("lat", *LAT)}
STRUCTURAL = ("link_id", *ENDS, "directed", "geometry", "geometry_id", "dir_flag")
UNIT_FIELDS = {  # the field of config.csv that declares each attribute's unit
    "length": "long_length",
    "free_speed": "speed",
    "row_width": "short_length",
    "toll": "currency",
}
TRUE = ("true", "1", "t", "yes", "y", "wahr", "vrai", "verdadero")
FALSE = ("false", "0", "f", "no", "n", "falsch", "faux", "falso")


def find_table(folder: Path, name: str) -> Path | None:
    """The file of one GMNS table, in any letter case, singular or plural."""
    files = {path.name.lower(): path for path in sorted(folder.iterdir())}
    names = (stem + suffix for stem in (name, name + "s") for suffix in SUFFIXES)
    found = [files[file] for file in names if file in files]
    if len(found) > 1:
        logger.warning("%s: read %s, and not %s", folder, found[0].name, found[1].name)
    return found[0] if found else None


def companions(link_file: Path) -> dict[str, Path]:
    """The other tables beside a link table, if its name has the word link or links."""
    if not re.search(r"^links?(?![a-z_])|_links?\.", link_file.name.lower()):
        return {}
    prefix = link_file.name.lower().rpartition("link")[0]
    found = {name: find_table(link_file.parent, prefix + name) for name in COMPANIONS}
    return {name: path for name, path in found.items() if path is not None}


def read_gmns(link_file: Path, options: NetworkOptions) -> Network:
    """Read a link table and its companions. A two-way row gives two links, one after the other."""
    files = companions(link_file)
    links = read_columns(link_file, ["link_id"], LINK_COLUMNS, options.columns)
    if "node" in files or "movement" not in files:  # in a state graph, u and v may be features
        links = name_ends(links)
    if not len(links):
        raise InputError("the table has no links", link_file)
    nodes, implied_crs = _read_nodes(links, files)
    lines = read_shapes(links, files.get("geometry"), end_points(nodes, len(links)))
    record, backward = _directions(links, nodes)
    link_ids = links.ids("link_id")[record]
    if nodes is not None:
        tail, head = nodes.tail[record], nodes.head[record]
        nodes = replace(
            nodes, tail=np.where(backward, head, tail), head=np.where(backward, tail, head)
        )
    geometry = None
    if lines is not None:
        steps = np.where(backward, -1, 1)
        geometry = join_lines([lines[i][::step] for i, step in zip(record, steps, strict=True)])
    if "movement" in files:
        turn_from, turn_to, turn_attributes = read_turns(files["movement"], link_ids, nodes)
    else:
        assert nodes is not None
        (turn_from, turn_to), turn_attributes = nodes.turns(), pd.DataFrame()
    if "maxspeed" in links:
        attributes, tag_units = tagged_attributes(links, STRUCTURAL)
    else:
        attributes, tag_units = read_attributes(links, STRUCTURAL), {}
    attributes = attributes.iloc[record]
    config = _read_config(files.get("config"))
    points = geometry.points if geometry is not None else None if nodes is None else nodes.xy
    declared = options.crs or config.get("crs") or implied_crs
    crs = checked_crs(declared, points, files.get("config", link_file))
    units = _units(config, attributes) | tag_units
    return Network(
        link_ids, turn_from, turn_to, nodes, attributes, turn_attributes, geometry, crs, units
    )


def unit_field(attribute: str) -> str:
    """The field of ``config.csv`` for an attribute's unit."""
    return UNIT_FIELDS.get(attribute, f"{attribute}_unit")


def _read_nodes(links: Table, files: dict[str, Path]) -> tuple[Nodes | None, str]:
    """The nodes of the records (``None`` in a state graph), and the crs that columns imply."""
    if links.first_of(*ENDS) is None:
        if "movement" not in files or "node" in files:
            cause = (
                "there are no columns from_node_id and to_node_id. "
                "Only a state graph, which has a movement.csv and no node.csv, can do without them"
            )
            raise InputError(cause, links.path)
        return None, ""
    if "node" not in files:
        logger.info("%s: no node table was read, so nodes have no coordinates", links.path)
        return _nodes_of_links(links), ""
    table = read_columns(files["node"], ["node_id"], NODE_COLUMNS)
    in_degrees = "x_coord" not in table and table.first_of(*DEGREES["x_coord"]) is not None
    table = rename(table, DEGREES)
    ids = table.ids("node_id")
    refuse_repeats(table, ids, "node_id")
    ends = np.concatenate([links.ids(name) for name in ENDS])
    tail, head = find_ids(ids, ends, links.path).reshape(2, -1)
    if min(tail.min(), head.min()) < 0:
        require_ids(links, ENDS[int(tail.min() >= 0)], ids, f"in {table.path.name}")
    centroid = np.array([kind.lower() == "centroid" for kind in table.optional("node_type")])
    zone_ids = table.optional("zone_id")
    nodes = Nodes(
        ids, tail, head, centroid, _coordinates(table), zone_ids if any(zone_ids) else None
    )
    return nodes, WGS84 if in_degrees else ""


def _nodes_of_links(links: Table) -> Nodes:
    ends = np.stack([links.ids(name) for name in ENDS], axis=1).ravel()
    spellings = pd.unique(ends)
    # A data frame writes 11.0 in one column and 11 in the other, for the same node.
    plain = set(spellings)
    is_twin = [
        (bare := without_zero_fraction(text)) != text and bare in plain for text in spellings
    ]
    ids = spellings[~np.array(is_twin)]
    found = find_ids(ids, ends, links.path)
    return Nodes(ids, found[::2], found[1::2], np.zeros(len(ids), dtype=bool))


def _coordinates(table: Table) -> Floats | None:
    if table.first_of("x_coord", "y_coord") is None:
        table.note_unused(["node_id", "node_type", "zone_id"])
        return None
    xy = table.points("x_coord", "y_coord")
    return None if np.isnan(xy).all() else xy


def _directions(links: Table, nodes: Nodes | None) -> tuple[Ints, Bools]:
    """The record of each directed link, and whether it runs against that record."""
    two_way = is_two_way(links)
    ids = links.ids("link_id")
    if nodes is None:
        links.refuse(two_way, lambda _: "a link without nodes cannot be two-way")
        refuse_repeats(links, ids, "link_id")
    else:
        two_way &= nodes.tail != nodes.head  # a loop's directions could not be told apart
        _check_shared_ids(links, ids, nodes, two_way)
    record = np.repeat(np.arange(len(links)), 1 + two_way)
    return record, np.diff(record, prepend=-1) == 0


def is_two_way(links: Table) -> Bools:
    """Whether each record's ``directed`` is false."""
    texts = links.optional("directed")
    words = pd.Index([without_zero_fraction(text.lower()) for text in texts])
    links.refuse(
        ~words.isin([*TRUE, *FALSE, ""]),
        lambda i: f"directed is {quoted(texts[i])}, but must be true or false",
    )
    if ENDS[0] in links and (unstated := int((texts == "").sum())):
        message = "%s: %d links have no value for directed, and are taken as one-way"
        logger.info(message, links.path, unstated)
    return words.isin(FALSE)


def _check_shared_ids(links: Table, ids: Texts, nodes: Nodes, two_way: Bools) -> None:
    """Two one-way rows may share an id only as the two directions of one road."""
    first = find_ids(ids, ids)
    mirrors = (nodes.tail == nodes.head[first]) & (nodes.head == nodes.tail[first])
    mirrors &= (nodes.tail != nodes.head) & ~two_way & ~two_way[first]
    refuse_repeats(links, 2 * first + mirrors, "link_id")
    links.warn(mirrors, "opposite links with one id were read as a two-way link")


def _read_config(path: Path | None) -> dict[str, str]:
    if path is None:
        return {}
    table = read_table(path)
    if len(table) > 1:
        raise table.error(1, "the table must have one row of values, below the fields' names")
    return {column_key(name): table.text(name)[0] for name in table.columns if len(table)}


def _units(config: dict[str, str], attributes: pd.DataFrame) -> dict[str, str]:
    declared = {name: config.get(column_key(unit_field(name))) for name in attributes.columns}
    return {name: unit for name, unit in declared.items() if unit}
