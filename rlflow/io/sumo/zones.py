"""SUMO's traffic assignment zones (TAZ), and the demand between them."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from rlflow.core import InputError, Network
from rlflow.io.sumo.clock import interval_times
from rlflow.io.sumo.includes import included
from rlflow.io.table import Table
from rlflow.io.table.markup import Element
from rlflow.io.table.table import table_of

logger = logging.getLogger(__name__)

ENDINGS = ("taz.xml", "taz.xml.gz", "tazs.xml", "taz.add.xml", "districts.xml")


def zone_files(network_file: Path) -> list[Path]:
    """The file of zones beside a network: the one with its name, else the only one."""
    files = sorted(network_file.parent.iterdir())
    found = [file for file in files if file.name.lower().endswith(ENDINGS) and file.name[0] != "."]
    stem = network_file.name.partition(".")[0]
    own = [file for file in found if file.name.partition(".")[0] == stem] or found
    return own if len(own) == 1 else []


def with_zones(network: Network, zones: list[Element]) -> Network:
    """A zone holds the junctions where its sources start and its sinks end."""
    if not zones or (nodes := network.nodes) is None:
        return network
    place = {name: link for link, name in reversed(list(enumerate(network.link_ids)))}
    zone_ids = np.full(len(nodes), "", dtype=object)
    shared, unknown = set(), []
    for zone in zones:
        for tag, ends in (("tazSource", nodes.tail), ("tazSink", nodes.head)):
            used = [one for one in zone.all(tag) if not one.get("weight") or one.amount("weight")]
            edges = zone.get("edges").split() + [one["id"] for one in used]
            unknown += [edge for edge in edges if edge not in place]
            for node in ends[[place[edge] for edge in edges if edge in place]]:
                zone_ids[node] = zone_ids[node] or zone["id"]
                if zone_ids[node] != zone["id"]:
                    shared.add(node)
    path = zones[0].path
    message = "%s: %d zones were read as groups of junctions, without their edges' weights"
    logger.info(message, path, len(zones))
    if unknown:
        message = "%s: zones name %d edges that the network lacks, such as %r"
        logger.warning(message, path, len(set(unknown)), unknown[0])
    if shared:
        message = "%s: %d junctions lie in several zones and went to the first, such as %r"
        logger.warning(message, path, len(shared), nodes.ids[min(shared)])
    return replace(network, nodes=replace(nodes, zone_ids=zone_ids if any(zone_ids) else None))


def sumo_demand(data: bytes, path: Path) -> Table:
    """A row for each ``<tazRelation>``, with its interval and class."""
    records, rows = [], []
    for interval, line in included(data, path, ("interval",)):
        for pair in interval.all("tazRelation"):
            ends = {"origin": pair["from"], "destination": pair["to"]}
            part = interval_times(interval) | {"vehicle_class": interval.get("id")}
            records.append(ends | {"volume": f"{pair.amount('count'):.14e}"} | part)
            rows.append(pair.line if pair.path == path else line)
    if not records:
        raise InputError("XML holds demand as SUMO's <tazRelation> in an <interval>", path)
    # An id is a vehicle type only where intervals with different ids share their times.
    spans = {(one["begin"], one["end"], one["vehicle_class"]) for one in records}
    if len({span[:2] for span in spans}) == len(spans):
        records = [{k: v for k, v in one.items() if k != "vehicle_class"} for one in records]
    return table_of(path, records, rows)
