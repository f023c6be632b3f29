"""Networks from OpenStreetMap's XML and PBF files."""

import logging
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby, pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from rlflow.core import InputError, Network
from rlflow.core.arrays import Floats, Texts
from rlflow.core.uses import ALLOWED_USES, OPEN_TO_CARS
from rlflow.io.osm.access import allowed_uses, car_traffic, foot_traffic
from rlflow.io.osm.objects import Places, Way, read_extract
from rlflow.io.osm.restrictions import restrict_turns
from rlflow.io.osm.tags import WALKING_SPEED, read_lanes, read_speeds
from rlflow.io.roads.build import Roads
from rlflow.io.roads.directions import BOTH
from rlflow.io.roads.lengths import ground_lengths
from rlflow.io.roads.options import DRIVE, WALK, NetworkOptions
from rlflow.io.roads.projection import WGS84
from rlflow.io.roads.shapes import join_lines

logger = logging.getLogger(__name__)


def read_osm(data: bytes, form: str, path: Path, options: NetworkOptions) -> Network:
    """The ways of one mode, cut into links where they meet. ``form`` is ``osm`` or ``pbf``."""
    extract = read_extract(data, form, path, options)
    pieces = _cut_at_junctions(_present_parts(extract.ways, extract.places, path))
    if not pieces:
        raise InputError(f"the file has no roads for mode={options.mode or DRIVE}", path)
    roads = _roads(pieces, extract.places, options, path)
    if options.mode == WALK:
        return roads.network()
    network = restrict_turns(roads.network(), extract.restrictions, path)
    blocked = [not extract.barriers.isdisjoint(piece.nodes[1:-1]) for piece in pieces]
    return _with_barriers(network, roads.ids[blocked], extract.barriers, path)


def _with_barriers(network: Network, blocked: Texts, barriers: set[int], path: Path) -> Network:
    """Links with a barrier on them, and turns across one, stay, but are closed to cars."""
    assert network.nodes is not None
    nodes, links = network.nodes, pd.Index(network.link_ids).isin(blocked)
    turns = pd.Index(nodes.ids).isin(list(map(str, barriers)))[nodes.head[network.turn_from]]
    turns &= ~nodes.leads_back(network.turn_from, network.turn_to)
    if links.any():
        attributes = network.link_attributes.assign(**{OPEN_TO_CARS: 1.0 - links})
        network = replace(network, link_attributes=attributes)
    if turns.any():
        network = replace(network, turn_attributes=pd.DataFrame({OPEN_TO_CARS: 1.0 - turns}))
    if links.any() or turns.any():
        message = "%s: barriers close %d links and %d turns to cars, which get cars_allowed 0"
        logger.info(message, path, links.sum(), turns.sum())
    return network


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
        traffic, backward = np.array([foot_traffic(piece.tags) for piece in pieces]), pd.DataFrame()
        attributes["free_speed"] = float(WALKING_SPEED)
    else:
        traffic = np.array([car_traffic(piece.tags) for piece in pieces])
        forward, backward = _by_direction(pieces, traffic, path)
        attributes = attributes.join(forward)
        if any(uses := [allowed_uses(piece.tags) for piece in pieces]):
            attributes[ALLOWED_USES] = uses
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
    """The tag ``lanes`` counts both directions, so a two-way road has half in each.

    It also counts a middle lane for turning, which belongs to neither.
    """
    total = read_lanes(_tag(ways, "lanes"))
    total = np.maximum(total - np.nan_to_num(read_lanes(_tag(ways, "lanes:both_ways"))), 1)
    sides = [read_lanes(_tag(ways, f"lanes:{side}")) for side in ("forward", "backward")]
    lanes = []
    for own, other in (sides, sides[::-1]):
        rest = np.maximum(np.where(np.isnan(other), total // 2, total - other), 1)
        lanes.append(np.where(np.isnan(own), np.where(traffic == BOTH, rest, total), own))
    return lanes
