"""The ways, turn restrictions and nodes of an OSM file, without those that were deleted."""

import logging
import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rlflow.core import InputError
from rlflow.io.extras import import_extra
from rlflow.io.osm.access import blocks_cars, is_open, unread_rules
from rlflow.io.osm.restrictions import Restriction, restriction_of
from rlflow.io.osm.tags import Tags
from rlflow.io.roads.options import DRIVE, WALK, NetworkOptions
from rlflow.io.table.markup import elements

logger = logging.getLogger(__name__)

Places = dict[int, tuple[float, float]]
DELETION = re.compile(rb"""action\s*=\s*["']delete""")


@dataclass(frozen=True, slots=True)
class Way:
    """A way, or a piece of one."""

    id: int
    nodes: list[int]
    tags: Tags


@dataclass(frozen=True)
class Extract:
    """What a file holds for one mode."""

    ways: list[Way]
    restrictions: list[Restriction]
    places: Places
    barriers: set[int]  # the nodes that cars cannot pass


def read_extract(data: bytes, form: str, path: Path, options: NetworkOptions) -> Extract:
    """``form`` is ``osm`` or ``pbf``."""
    osmium = import_extra("osmium", path)
    deleted = _deleted(data, path) if form == "osm" else set()
    try:
        source = osmium.io.FileBuffer(data, form)
        ways, restrictions = _read_ways(osmium, source, deleted, options, path)
        wanted = {node for way in ways for node in way.nodes if ("n", str(node)) not in deleted}
        return Extract(ways, restrictions, *_read_nodes(osmium, source, wanted))
    except (RuntimeError, ValueError, IndexError, osmium.InvalidLocationError) as error:
        raise InputError(f"the OSM file is truncated or damaged: {error}", path) from None


def _deleted(data: bytes, path: Path) -> set[tuple[str, str]]:
    """An editor keeps what its user deleted, with a mark that osmium passes over."""
    if not DELETION.search(data):
        return set()
    found = elements(data, path, ("node", "way", "relation"))
    deleted = {(one.tag[0], one.get("id")) for one in found if one.get("action") == "delete"}
    logger.info("%s: left out %d objects that are marked action='delete'", path, len(deleted))
    return deleted


def _read_ways(
    osmium: Any, source: Any, deleted: set[tuple[str, str]], options: NetworkOptions, path: Path
) -> tuple[list[Way], list[Restriction]]:
    ways: dict[int, Way] = {}  # of an object that is listed twice, the later version holds
    restrictions: dict[int, Restriction] = {}
    closed = set()
    for item in osmium.FileProcessor(source, osmium.osm.WAY | osmium.osm.RELATION):
        is_way = item.is_way()
        (ways if is_way else restrictions).pop(item.id, None)
        if "highway" not in item.tags and "type" not in item.tags:
            continue
        if not item.visible or (item.type_str(), str(item.id)) in deleted:
            continue
        tags = dict(item.tags)
        if not is_way:
            if restriction := restriction_of(item, tags):
                restrictions[item.id] = restriction
        elif is_open(tags, options):
            ways[item.id] = Way(item.id, [node.ref for node in item.nodes], tags)
        elif "highway" in tags:
            closed.add(item.id)
    message = "%s: read %d ways for mode=%s. %d other roads and paths are not for it"
    logger.info(message, path, len(ways), options.mode or DRIVE, len(closed - set(ways)))
    if options.mode != WALK:
        _note_unread(list(ways.values()), path)
    return list(ways.values()), list(restrictions.values())


def _note_unread(ways: list[Way], path: Path) -> None:
    unread = defaultdict(list)
    for way in ways:
        for rule in unread_rules(way.tags):
            unread[rule].append(way.id)
    if unread:
        rules = (f"{len(ids)} ways {rule} (first {ids[0]})" for rule, ids in unread.items())
        logger.warning("%s: some tags were not applied: %s", path, "; ".join(rules))


def _read_nodes(osmium: Any, source: Any, wanted: set[int]) -> tuple[Places, set[int]]:
    """A pass of its own, since Overpass may list ways first and editors give negative ids."""
    places: Places = {}
    barriers = set()
    for node in osmium.FileProcessor(source, osmium.osm.NODE):
        if node.id not in wanted:
            continue
        places.pop(node.id, None)
        if node.visible and node.location.valid():
            places[node.id] = node.location.lon, node.location.lat
            if "barrier" in node.tags and blocks_cars(dict(node.tags)):
                barriers.add(node.id)
    return places, barriers
