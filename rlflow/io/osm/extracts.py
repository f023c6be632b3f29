"""Networks from OpenStreetMap's XML and PBF files."""

import logging
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rlflow.core import InputError, Network
from rlflow.core.arrays import Floats
from rlflow.io.extras import import_extra
from rlflow.io.osm.restrictions import Restriction, restrict_turns, restriction_of
from rlflow.io.osm.tags import WALKING_SPEED, Tags, car_traffic, is_open, read_lanes, read_speeds
from rlflow.io.roads.build import BOTH, Roads
from rlflow.io.roads.lengths import ground_lengths
from rlflow.io.roads.options import DRIVE, WALK, NetworkOptions
from rlflow.io.roads.projection import WGS84
from rlflow.io.roads.shapes import join_lines

logger = logging.getLogger(__name__)

Places = dict[int, tuple[float, float]]


@dataclass(frozen=True, slots=True)
class Way:
    id: int
    nodes: list[int]
    tags: Tags


def read_osm(data: bytes, form: str, path: Path, options: NetworkOptions) -> Network:
    """The ways of one mode, cut into links where they meet. ``form`` is ``osm`` or ``pbf``."""
    osmium = import_extra("osmium", path)
    try:
        source = osmium.io.FileBuffer(data, form)
        ways, restrictions = _read_ways(osmium, source, options, path)
        places = _read_places(osmium, source, {node for way in ways for node in way.nodes})
    except (RuntimeError, ValueError, IndexError, osmium.InvalidLocationError) as error:
        raise InputError(f"the OSM file is truncated or damaged: {error}", path) from None
    pieces = _cut_at_junctions(_present_parts(ways, places, path))
    if not pieces:
        raise InputError(f"the file has no roads for mode={options.mode or DRIVE}", path)
    network = _roads(pieces, places, options, path).network()
    return network if options.mode == WALK else restrict_turns(network, restrictions, path)


def _read_ways(
    osmium: Any, source: Any, options: NetworkOptions, path: Path
) -> tuple[list[Way], list[Restriction]]:
    ways: dict[int, Way] = {}  # merged extracts may hold a way twice
    restrictions, closed = [], 0
    items = osmium.FileProcessor(source, osmium.osm.WAY | osmium.osm.RELATION)
    for item in items.with_filter(osmium.filter.KeyFilter("highway", "type")):
        tags = dict(item.tags)
        if item.is_relation():
            if restriction := restriction_of(item, tags):
                restrictions.append(restriction)
        elif is_open(tags, options) and item.visible:
            ways[item.id] = Way(item.id, [node.ref for node in item.nodes], tags)
        else:
            closed += "highway" in tags
    message = "%s: read %d ways for mode=%s. %d other roads and paths are not for it"
    logger.info(message, path, len(ways), options.mode or DRIVE, closed)
    return list(ways.values()), restrictions


def _read_places(osmium: Any, source: Any, wanted: set[int]) -> Places:
    """A pass of its own, since Overpass may list ways first and editors give negative ids."""
    return {
        node.id: (node.location.lon, node.location.lat)
        for node in osmium.FileProcessor(source, osmium.osm.NODE)
        if node.id in wanted and node.location.valid()
    }


def _present_parts(ways: list[Way], places: Places, path: Path) -> list[Way]:
    """The stretches of each way whose nodes are all in the file."""
    if cut := [way.id for way in ways if not all(node in places for node in way.nodes)]:
        message = "%s: the file looks clipped. %d ways were cut where they lack nodes, such as %d"
        logger.warning(message, path, len(cut), cut[0])
    parts = []
    for way in ways:
        for present, run in groupby(way.nodes, places.__contains__):
            nodes = [node for node, _ in groupby(run)]
            if present and len(nodes) > 1:
                parts.append(Way(way.id, nodes, way.tags))
    return parts


def _cut_at_junctions(ways: list[Way]) -> list[Way]:
    visits = Counter(node for way in ways for node in way.nodes)
    return [Way(way.id, nodes, way.tags) for way in ways for nodes in _pieces(way.nodes, visits)]


def _pieces(nodes: list[int], visits: Counter[int]) -> Iterator[list[int]]:
    inner = (place for place in range(1, len(nodes) - 1) if visits[nodes[place]] > 1)
    for first, last in pairwise([0, *inner, len(nodes) - 1]):
        if nodes[first] == nodes[last]:  # halved, so that its two directions differ in their nodes
            middle = (first + last) // 2
            yield nodes[first : middle + 1]
            yield nodes[middle : last + 1]
        else:
            yield nodes[first : last + 1]


def _roads(pieces: list[Way], places: Places, options: NetworkOptions, path: Path) -> Roads:
    ways = pd.Series([str(piece.id) for piece in pieces], dtype=object)
    numbered = ways + "#" + ways.groupby(ways).cumcount().astype(str)
    ids = numbered.where(ways.duplicated(keep=False), ways).to_numpy(object)
    lines = [np.array([places[node] for node in piece.nodes]) for piece in pieces]
    ends = [(piece.nodes[0], piece.nodes[-1]) for piece in pieces]
    attributes = pd.DataFrame(
        {
            "length": ground_lengths(join_lines(lines), WGS84),
            "facility_type": _tag(pieces, "highway"),
            "name": _tag(pieces, "name"),
            "way_id": ways,
        }
    )
    if options.mode == WALK:
        traffic, backward = np.full(len(pieces), BOTH), pd.DataFrame()
        attributes["free_speed"] = float(WALKING_SPEED)
    else:
        traffic = np.array([car_traffic(piece.tags) for piece in pieces])
        forward, backward = _by_direction(pieces, traffic, path)
        attributes = attributes.join(forward)
    return Roads(
        ids,
        np.array(ends).astype(str).astype(object),
        traffic,
        attributes,
        {str(node): places[node] for pair in ends for node in pair},
        lines,
        WGS84,
        {"length": "m", "free_speed": "km/h"},
        backward,
    )


def _tag(ways: list[Way], key: str) -> np.ndarray:
    return np.array([way.tags.get(key, "") for way in ways], dtype=object)


def _by_direction(ways: list[Way], traffic: np.ndarray, path: Path) -> list[pd.DataFrame]:
    """Speeds and lanes, along and against the drawn direction."""
    along, against = _tag(ways, "maxspeed:forward"), _tag(ways, "maxspeed:backward")
    general, highways = _tag(ways, "maxspeed"), _tag(ways, "highway")
    # One call, and so one warning, for all roads and the few whose directions differ.
    own = np.flatnonzero(along != against)
    tagged = np.concatenate([np.where(side == "", general, side) for side in (along, against)])
    asked = np.concatenate([np.arange(len(ways)), len(ways) + own])
    found = read_speeds(tagged[asked], np.tile(highways, 2)[asked], path)
    speeds = np.tile(found[: len(ways)], (2, 1))
    speeds[1, own] = found[len(ways) :]
    return [
        pd.DataFrame({"free_speed": speed, "lanes": lanes})
        for speed, lanes in zip(speeds, _lanes(ways, traffic), strict=True)
    ]


def _lanes(ways: list[Way], traffic: np.ndarray) -> list[Floats]:
    """The tag ``lanes`` counts both directions, so a two-way road has half in each."""
    total = read_lanes(_tag(ways, "lanes"))
    sides = [read_lanes(_tag(ways, f"lanes:{side}")) for side in ("forward", "backward")]
    lanes = []
    for own, other in (sides, sides[::-1]):
        rest = np.maximum(np.where(np.isnan(other), total // 2, total - other), 1)
        lanes.append(np.where(np.isnan(own), np.where(traffic == BOTH, rest, total), own))
    return lanes
