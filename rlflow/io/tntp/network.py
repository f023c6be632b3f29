"""Networks in the TNTP format of the Transportation Networks collection."""

import logging
import re
from pathlib import Path

import numpy as np
import pandas as pd

from rlflow.core import InputError, Network, Nodes
from rlflow.core.arrays import Bools, Floats, Ints, Texts
from rlflow.io.ids import refuse_repeats, without_zero_fraction
from rlflow.io.roads.projection import WGS84, checked_crs
from rlflow.io.table import Table
from rlflow.io.table.cells import column_key, column_name, quoted
from rlflow.io.table.decoding import read_text
from rlflow.io.table.markup import load_json
from rlflow.io.tntp.text import TntpText, is_tntp, read_tntp

logger = logging.getLogger(__name__)

ENDS = ["init_node", "term_node"]
ATTRIBUTES = ["capacity", "length", "free_flow_time", "b", "power", "speed", "toll", "link_type"]
USUAL_NAMES = {column_key(name): name for name in ATTRIBUTES} | {
    "totalcapacity": "capacity",
    "fftt": "free_flow_time",
    "ftime": "free_flow_time",
    "alpha": "b",
    "beta": "power",
    "speedlimit": "speed",
    "ffspeed": "speed",
    "type": "link_type",
}
NETWORK_NAME = re.compile(r"(?![.]).*net(work)?\.tntp")  # macOS leaves hidden ._ twins
UNIT = re.compile(r"\(([^()]*)\)")


def network_files(folder: Path) -> list[Path]:
    """The TNTP network files of a folder."""
    named = (path for path in folder.iterdir() if NETWORK_NAME.match(path.name.lower()))
    return sorted(filter(is_tntp, named))


def node_file(network_file: Path) -> Path | None:
    """The file of coordinates beside a network file: ``NAME_node.tntp``, else GeoJSON."""
    prefix = re.escape(re.sub(r"(_?net(work)?)?\.tntp.*", "", network_file.name.lower()))
    siblings = sorted(network_file.parent.iterdir())
    patterns = [
        rf"{prefix}_?nodes?\.tntp(\.gz|\.txt)?",
        rf"{prefix}_?(nodes?|coordinates)\.geojson",
    ]
    for pattern in patterns:
        for path in siblings:
            if re.fullmatch(pattern, path.name.lower()):
                return path
    return None


def read_tntp_network(path: Path, declared_crs: str | None = None) -> Network:
    """Read a ``_net.tntp`` file, and the node file beside it. A link's id is its row number."""
    text = read_tntp(path)
    table = text.table(_column_names(text), needed=3)
    if text.stated("NUMBER OF LINKS") not in (None, len(table)):
        raise text.mismatch("NUMBER OF LINKS", f"the file has {len(table):,} links")
    tails, heads = (node_numbers(table, name) for name in ENDS)
    used = np.union1d(tails, heads)
    _check_node_count(text, len(used))
    numbers, xy, crs = _place_nodes(path, used, declared_crs)
    ids = numbers.astype(str).astype(object)
    nodes = Nodes(
        ids,
        np.searchsorted(numbers, tails),
        np.searchsorted(numbers, heads),
        _centroids(text, numbers),
        xy,
        _zone_ids(text, numbers, ids),
    )
    attributes = pd.DataFrame({name: table.numbers(name) for name in table.others(ENDS)})
    attributes, units = _with_fixed_costs(attributes, text), _units(text)
    link_ids = np.arange(1, len(table) + 1).astype(object)
    return Network(link_ids, *nodes.turns(), nodes, attributes, crs=crs, units=units)


def node_numbers(table: Table, column: str) -> Ints:
    """A column of TNTP node numbers, whose order has a meaning."""
    texts = [without_zero_fraction(text) for text in table.text(column)]
    bad = np.array([not re.fullmatch("[0-9]{1,18}", text) for text in texts], dtype=bool)
    table.refuse(bad, lambda i: f"{column} is {quoted(texts[i])}, which is not a node number")
    return np.array([int(text) for text in texts], dtype=np.int64)


def _with_fixed_costs(attributes: pd.DataFrame, text: TntpText) -> pd.DataFrame:
    """A link's generalised cost is its time + toll factor * toll + distance factor * length."""
    factors = {"toll": text.stated("TOLL FACTOR"), "length": text.stated("DISTANCE FACTOR")}
    if factors["toll"] is None and "toll" in attributes and (attributes["toll"] > 0).any():
        logger.info("%s: links have tolls, but no <TOLL FACTOR> turns them into time", text.path)
    costs = [
        factor * attributes[name].fillna(0)
        for name, factor in factors.items()
        if factor and name in attributes
    ]
    return attributes.assign(fixed_cost=sum(costs)) if costs else attributes


def _usual_name(heading: str) -> str:
    bare = UNIT.sub("", heading)
    return USUAL_NAMES.get(column_key(bare), column_name(bare))


def _column_names(text: TntpText) -> list[str]:
    """The names in the heading, if it has one for each value, else the standard order."""
    names = [_usual_name(word) for word in text.heading[2:] if word]
    width = len(text.lines[0][1].replace(";", " ").split()) - len(ENDS)
    fits = width <= len(names) == len(set(names)) and not set(names).isdisjoint(ATTRIBUTES)
    if fits and (width == len(names) or set(names) <= set(ATTRIBUTES)):
        return ENDS + names
    logger.info("%s: the columns are taken to be %s", text.path, ", ".join(ENDS + ATTRIBUTES))
    return ENDS + ATTRIBUTES


def _units(text: TntpText) -> dict[str, str]:
    original = text.metadata.get("ORIGINAL HEADER", (0, ""))[1].split("\t")
    found = ((word, UNIT.search(word)) for word in original + text.heading)
    return {_usual_name(word): unit[1].strip() for word, unit in found if unit}


def _check_node_count(text: TntpText, used: int) -> None:
    stated = text.stated("NUMBER OF NODES")
    if stated is not None and stated != used:
        level = logging.INFO if used < stated else logging.WARNING
        message = "%s: the header states %d nodes, and %d nodes are in use"
        logger.log(level, message, text.path, stated, used)


def _centroids(text: TntpText, numbers: Ints) -> Bools:
    first = text.stated("FIRST THRU NODE")
    if first is None:
        logger.info("%s: no first through node is stated, so trips may cross any node", text.path)
    return (numbers < first) if first and first > 1 else np.zeros(len(numbers), dtype=bool)


def _zone_ids(text: TntpText, numbers: Ints, ids: Texts) -> Texts | None:
    zones = text.stated("NUMBER OF ZONES")
    if zones is None:
        return None
    # Where every node is a zone, the numbers need not start at 1.
    return np.where((numbers <= zones) | (zones == len(numbers)), ids, "")


def _place_nodes(path: Path, used: Ints, crs: str | None) -> tuple[Ints, Floats | None, str | None]:
    """The sorted numbers of all nodes, their coordinates and the projection."""
    source = node_file(path)
    if source is None:
        logger.info("%s: there is no node file beside it, so nodes have no coordinates", path)
        return used, None, None
    listed, points, declared = _read_nodes(source) if is_tntp(source) else _read_geojson(source)
    numbers = np.union1d(used, listed)
    xy = np.full((len(numbers), 2), np.nan)
    xy[np.searchsorted(numbers, listed)] = points
    if (absent := np.setdiff1d(used, listed)).size:
        message = "%s: %d nodes have no coordinates, such as node %d"
        logger.warning(message, source, len(absent), absent[0])
    if not (crs or declared) and _plainly_degrees(points):
        message = "%s: the coordinates look like longitude and latitude, and are taken as such"
        logger.info(message + ". crs=plane says otherwise", source)
        declared = WGS84
    return numbers, xy, checked_crs(crs or declared, xy, source)


def _plainly_degrees(points: Floats) -> bool:
    """A region in degrees is small, and far from zero. A drawing starts near its origin."""
    known = points[~np.isnan(points).any(axis=1)]
    if not len(known) or (np.abs(known) > [180, 90]).any() or (known.round(1) == known).all():
        return False
    extent = np.ptp(known, axis=0).max()
    return bool(extent < 5 and np.abs(known).max() > max(10 * extent, 5))


def _read_nodes(path: Path) -> tuple[Ints, Floats, str]:
    text = read_tntp(path)
    extra = [f"column_{place}" for place in range(4, len(text.heading) + 1)]
    table = text.table(["node", "x", "y", *extra], needed=3)
    numbers = node_numbers(table, "node")
    refuse_repeats(table, numbers, "node")
    return numbers, table.points("x", "y"), ""


def _read_geojson(path: Path) -> tuple[Ints, Floats, str]:
    collection = load_json(read_text(path), path)
    try:
        features = collection["features"]
        numbers = np.array([_feature_number(feature) for feature in features], dtype=np.int64)
        points = np.array([item["geometry"]["coordinates"][:2] for item in features], dtype=float)
        crs = collection["crs"]["properties"]["name"] if collection.get("crs") else WGS84
        return numbers, points.reshape(len(numbers), 2), str(crs)
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError, RecursionError):
        cause = "each feature must be a point, with its node number in the property id"
        raise InputError(cause, path) from None


def _feature_number(feature: dict) -> int:
    properties = {column_key(key): value for key, value in (feature["properties"] or {}).items()}
    given = [properties[key] for key in ("id", "nodeid", "node") if key in properties]
    return int(without_zero_fraction(str(given[0] if given else feature["id"])))
