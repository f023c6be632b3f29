"""Reads MATSim's ``network.xml``."""

import json
import logging
import re
from pathlib import Path

import numpy as np
import pandas as pd

from rlflow.core import InputError, Network
from rlflow.core.uses import ALLOWED_USES, CAR, OPEN_TO_CARS, open_to
from rlflow.io.ids import refuse_repeats, require_ids
from rlflow.io.matsim.projections import proj_name
from rlflow.io.roads.attributes import read_attributes
from rlflow.io.roads.build import Roads, keep_turns, usable_by
from rlflow.io.roads.delays import numeric
from rlflow.io.roads.directions import FORWARD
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
CAPACITY_PERIOD = re.compile(r"(\d{1,4}):(\d\d?)(?::(\d\d?(?:\.\d+)?))?")


def read_matsim_network(data: bytes, path: Path, options: NetworkOptions) -> Network:
    """A link for each link. Every turn is allowed but those in ``disallowedNextLinks``."""
    nodes, links, banned, declared, hours = _parse(data, path)
    if not len(nodes) or not len(links):
        raise InputError("the network has no nodes or no links", path)
    refuse_repeats(nodes, nodes.ids("id"), "id")
    refuse_repeats(links, links.ids("link_id"), "link_id")
    mode = WALK if options.mode == WALK else CAR
    if ALLOWED_USES in links:  # a link without modes is for cars
        modes = links.text(ALLOWED_USES)
        links = links.assign(allowed_uses=np.where(modes == "", CAR, modes))
    uses = pd.DataFrame(
        {ALLOWED_USES: np.where(ALLOWED_USES in links, links.optional(ALLOWED_USES), CAR)}
    )
    allowed = open_to(uses, mode)
    kept = usable_by(options.mode, allowed, links.text("link_id"), path)
    links = links.select(kept)
    attributes = read_attributes(links, ("link_id", "from", "to"))
    if mode == CAR and not allowed[kept].all():
        attributes[OPEN_TO_CARS] = allowed[kept].astype(float)
    if (capacity := numeric(attributes, "capacity")) is not None and hours != 1:
        logger.info("%s: capacities are for %g hours, and were divided by that", path, hours)
        attributes["capacity"] = capacity / hours
    node_ids, xy = nodes.text("id"), nodes.points("x", "y")
    ends = [require_ids(links, name, node_ids, "a node") for name in ("from", "to")]
    network = Roads(
        links.text("link_id"),
        node_ids[np.stack(ends, axis=1)],
        np.full(len(links), FORWARD),
        attributes,
        dict(zip(node_ids, xy, strict=True)),
        crs=checked_crs(proj_name(options.crs or declared), xy, path),
        units={"length": "m", "free_speed": "m/s"},
    ).network()
    return with_lengths(network if mode == "walk" else _restrict(network, banned, path), path)


def _parse(data: bytes, path: Path) -> tuple[Table, Table, list[list[str]], str, float]:
    """The nodes, the links, what cars may not drive, the projection and the capacities' hours."""
    nodes, node_rows, links, link_rows, banned, crs = [], [], [], [], [], ""
    hours = 1.0
    for element in elements(data, path, ("node", "link", "attribute"), heads=("links",)):
        if element.tag == "links":
            hours = _hours(element) if "capperiod" in element.attributes else 1.0
        elif element.tag == "node":
            nodes.append({name: element[name] for name in ("id", "x", "y")})
            node_rows.append(element.line)
        elif element.tag == "link":
            extra = (one for group in element.all("attributes") for one in group.children)
            values = element.attributes | {one.get("name"): one.text for one in extra}
            links.append({ours: values[name] for name, ours in NAMES.items() if name in values})
            link_rows.append(element.line)
            banned += _banned(element, values.get("disallowedNextLinks", "{}"))
        elif element.get("name") == "coordinateReferenceSystem":
            crs = element.text.strip()
    return table_of(path, nodes, node_rows), table_of(path, links, link_rows), banned, crs, hours


def _hours(links: Element) -> float:
    """MATSim's times are ``hours:minutes[:seconds]``, or seconds."""
    if match := CAPACITY_PERIOD.fullmatch(links["capperiod"].strip()):
        hours = sum(float(part) / 60**place for place, part in enumerate(match.groups("0")))
    else:
        hours = links.amount("capperiod") / 3600
    if hours < 1 / 3600:
        raise links.error("capperiod must be a second or more")
    return hours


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
