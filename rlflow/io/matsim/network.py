"""Reads MATSim's ``network.xml``."""

import json
import logging
from pathlib import Path

import numpy as np

from rlflow.core import InputError, Network
from rlflow.io.ids import refuse_repeats, require_ids
from rlflow.io.roads.attributes import read_attributes
from rlflow.io.roads.build import FORWARD, Roads, keep_turns, usable_by
from rlflow.io.roads.lengths import with_lengths
from rlflow.io.roads.options import WALK, NetworkOptions
from rlflow.io.roads.projection import checked_crs
from rlflow.io.table import Table
from rlflow.io.table.markup import Element, elements
from rlflow.io.table.table import table_of

logger = logging.getLogger(__name__)

NAMES = {
    **{"id": "link_id", "from": "from", "to": "to", "length": "length", "capacity": "capacity"},
    **{"freespeed": "free_speed", "permlanes": "lanes", "modes": "allowed_uses"},
    **{"type": "facility_type", "osm:way:highway": "facility_type"},
}
NO_PROJECTION = "atlantis"


def read_matsim_network(data: bytes, path: Path, options: NetworkOptions) -> Network:
    """A link for each link. Every turn is allowed but those in ``disallowedNextLinks``."""
    nodes, links, banned, declared = _parse(data, path)
    if not len(nodes) or not len(links):
        raise InputError("the network has no nodes or no links", path)
    refuse_repeats(nodes, nodes.ids("id"), "id")
    refuse_repeats(links, links.ids("link_id"), "link_id")
    mode = "walk" if options.mode == WALK else "car"
    modes = (text.replace(",", " ").split() or ["car"] for text in links.optional("allowed_uses"))
    allowed = np.array([mode in some for some in modes])
    links = links.select(usable_by(options.mode, allowed, links.text("link_id"), path))
    node_ids, xy = nodes.text("id"), nodes.points("x", "y")
    ends = [require_ids(links, name, node_ids, "a node") for name in ("from", "to")]
    network = Roads(
        links.text("link_id"),
        node_ids[np.stack(ends, axis=1)],
        np.full(len(links), FORWARD),
        read_attributes(links, ("link_id", "from", "to")),
        dict(zip(node_ids, xy, strict=True)),
        crs=checked_crs(options.crs or declared, xy, path),
        units={"length": "m", "free_speed": "m/s"},
    ).network()
    return with_lengths(network if mode == "walk" else _restrict(network, banned, path), path)


def _parse(data: bytes, path: Path) -> tuple[Table, Table, list[list[str]], str]:
    """The nodes, the links, the sequences of links that cars may not drive, and the projection."""
    nodes, node_rows, links, link_rows, banned, crs = [], [], [], [], [], ""
    for element in elements(data, path, ("node", "link", "attribute")):
        if element.tag == "node":
            nodes.append({name: element[name] for name in ("id", "x", "y")})
            node_rows.append(element.line)
        elif element.tag == "link":
            extra = (one for group in element.all("attributes") for one in group.children)
            values = element.attributes | {one.get("name"): one.text for one in extra}
            links.append({ours: values[name] for name, ours in NAMES.items() if name in values})
            link_rows.append(element.line)
            banned += _banned(element, values.get("disallowedNextLinks", "{}"))
        elif element.get("name") == "coordinateReferenceSystem":
            crs = "" if element.text.strip().lower() == NO_PROJECTION else element.text.strip()
    return table_of(path, nodes, node_rows), table_of(path, links, link_rows), banned, crs


def _banned(link: Element, text: str) -> list[list[str]]:
    start = link["id"]
    try:
        return [[start, *map(str, rest)] for rest in json.loads(text).get("car", [])]
    except (ValueError, TypeError, AttributeError, RecursionError):
        raise link.error("disallowedNextLinks must hold lists of links for each mode") from None


def _restrict(network: Network, banned: list[list[str]], path: Path) -> Network:
    if longer := [links for links in banned if len(links) > 2]:
        message = "%s: %d turn restrictions span several turns and were not applied, first at %r"
        logger.warning(message, path, len(longer), longer[0][0])
    pairs = {tuple(links) for links in banned}
    turns = zip(network.link_ids[network.turn_from], network.link_ids[network.turn_to], strict=True)
    return keep_turns(network, np.array([turn not in pairs for turn in turns], dtype=bool))
