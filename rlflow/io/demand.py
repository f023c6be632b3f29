"""Reads travel demand, from a table or from a TNTP trips file."""

import logging
import math
import re
from pathlib import Path

import numpy as np
import pandas as pd

from rlflow.core import Demand, InputError, Network, Nodes
from rlflow.core.arrays import Ints, sum_by
from rlflow.io.ids import find_ids, require_ids, require_nodes
from rlflow.io.networks import connected_parts
from rlflow.io.table import Table, read_table
from rlflow.io.table.cells import quoted
from rlflow.io.tntp.text import TntpText, is_tntp, read_tntp

logger = logging.getLogger(__name__)

ORIGINS = ("origin", "o_node_id", "o_zone_id", "orig_taz")
DESTINATIONS = ("destination", "d_node_id", "d_zone_id", "dest_taz")
VOLUMES = ("volume", "demand", "trips", "total")
TOTAL_TOLERANCE = 1e-3  # published totals were summed before their entries were rounded


def read_demand(path: str | Path, network: Network) -> Demand:
    """Read ``origin,destination,volume`` by node or zone, or a ``_trips.tntp`` file.

    Pairs without trips are left out, and rows of one pair are added up.
    """
    path = Path(path)
    nodes = require_nodes(network, path)
    if is_tntp(path):
        table = _tntp_table(read_tntp(path))
    else:
        table = read_table(path, [ORIGINS, DESTINATIONS, VOLUMES])
    *ends, volume = (str(table.first_of(*names)) for names in (ORIGINS, DESTINATIONS, VOLUMES))
    table.note_unused([*ends, volume])
    volumes = table.amounts(volume)
    table.warn(np.isnan(volumes), "left out pairs without a volume")
    table, volumes = table.select(volumes > 0), volumes[volumes > 0]
    if not len(table):
        raise InputError("the file holds no demand", path)
    origins, destinations = _end_nodes(table, ends, nodes)
    part = connected_parts(nodes)
    apart = part[origins] != part[destinations]
    lost = f"{volumes[apart].sum():g} trips have no route, as their ends are in separate parts"
    table.warn(apart, lost)
    keys = origins * len(nodes) + destinations
    table.warn(pd.Index(keys).duplicated(), "added rows to an earlier row of the same pair")
    codes, pairs = pd.factorize(keys)
    return Demand(pairs // len(nodes), pairs % len(nodes), sum_by(codes, volumes, len(pairs)))


def _end_nodes(table: Table, columns: list[str], nodes: Nodes) -> list[Ints]:
    """The nodes that the origins and the destinations stand for."""
    zones = _zone_nodes(nodes)
    if not _names_zones(table, columns, nodes, zones):
        return [require_ids(table, name, nodes.ids, "a node of the network") for name in columns]
    if not nodes.centroid.any():
        # Where no centroid is marked, models commonly number a zone's node after the zone.
        spare = pd.Series(np.arange(len(nodes)), index=nodes.ids).drop(zones.index, errors="ignore")
        borrowed = np.any(
            [pd.Index(table.text(name)).isin(spare.index) for name in columns], axis=0
        )
        table.warn(borrowed, "for a zone that has no node of its own, took the node with its id")
        zones = pd.concat([zones, spare])
    zone_ids, zone_nodes = zones.index.to_numpy(object), zones.to_numpy(np.int64)
    kind = "a zone with one centroid, or one node that stands for it"
    return [zone_nodes[require_ids(table, name, zone_ids, kind)] for name in columns]


def _names_zones(table: Table, columns: list[str], nodes: Nodes, zones: pd.Series) -> bool:
    if zones.empty or "node" in columns[0]:
        return False
    if columns[0] != "origin":
        return True
    labels = pd.unique(np.concatenate([table.text(name) for name in columns]))
    as_node, as_zone = find_ids(nodes.ids, labels), find_ids(zones.index.to_numpy(object), labels)
    if (as_node < 0).any() or (as_zone < 0).any():
        return bool((as_zone < 0).sum() < (as_node < 0).sum())
    if (zones.to_numpy()[as_zone] != as_node).any():
        logger.warning(
            "%s: the ids fit both zones and nodes, and were read as zones. "
            "For nodes, name the columns o_node_id and d_node_id",
            table.path,
        )
    return True


def _zone_nodes(nodes: Nodes) -> pd.Series:
    """The node of each zone: its centroid, else its node of the same id, else its only node."""
    if nodes.zone_ids is None:
        return pd.Series([], dtype=np.int64)
    rank = np.where(nodes.centroid, 2, nodes.zone_ids == nodes.ids)
    members = pd.DataFrame({"zone": nodes.zone_ids, "rank": rank})[nodes.zone_ids != ""]
    best = members[members["rank"] == members.groupby("zone")["rank"].transform("max")]
    alone = best.drop_duplicates("zone", keep=False)
    return pd.Series(alone.index, index=alone["zone"].to_numpy(object))


def _tntp_table(text: TntpText) -> Table:
    """One record for each ``destination : volume;`` below an ``Origin`` line."""
    origin, rows = None, []
    cells: list[str] = []
    for line, content in text.lines:
        if start := re.match(r"origin\s+(\d+)", content, re.I):
            origin, content = start[1], content[start.end() :]
        for entry in filter(str.strip, content.split(";")):
            destination, _, volume = (part.strip() for part in entry.partition(":"))
            if origin is None or not volume:
                cause = (
                    f"{quoted(entry.strip())} is not 'destination : volume' below an Origin line"
                )
                raise InputError(cause, text.path, line)
            rows.append(line)
            cells += origin, destination, volume
    columns = np.array(cells, dtype=object).reshape(-1, 3).T
    named = dict(zip(("o_node_id", "d_node_id", "volume"), columns, strict=True))
    table = Table(text.path, np.array(rows, dtype=np.int64), named)
    stated, total = text.stated("TOTAL OD FLOW"), np.nansum(table.amounts("volume"))
    if stated is not None and not math.isclose(stated, total, rel_tol=TOTAL_TOLERANCE):
        raise text.mismatch("TOTAL OD FLOW", f"the entries add up to {total:g}. Is it truncated?")
    return table
