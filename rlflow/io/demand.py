"""Reads travel demand: finds the zones or nodes that a matrix names."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from rlflow.core import Demand, InputError, Network, Nodes, Period, Strata, Zones
from rlflow.core.arrays import Floats, Ints, Texts, sum_by
from rlflow.core.connectors import connect_pairs
from rlflow.core.zones import zones_of
from rlflow.io.ids import find_ids, require_ids, require_nodes
from rlflow.io.matrices.read import DESTINATIONS, ORIGINS, read_cells
from rlflow.io.matrices.strata import select_strata
from rlflow.io.networks import connected_parts
from rlflow.io.table import Table

logger = logging.getLogger(__name__)


def read_demand(
    path: str | Path,
    network: Network,
    zones: Zones | None = None,
    period: Period | None = None,
    vehicle_class: str | None = None,
    matrix: str | None = None,
) -> Demand:
    """Read a matrix by node or zone: a long or square table, OMX, TNTP's or SUMO's.

    Pairs without trips are left out. Rows of one pair, period and class are added up.

    Args:
        zones: by default, those that the network names.
        period: keeps the trips of these hours.
        vehicle_class: keeps this class, or several joined by ``+``.
        matrix: which of a file's matrices, columns or named periods; several are joined by ``+``.
    """
    path = Path(path)
    nodes = require_nodes(network, path)
    zones = zones_of(network) if zones is None else zones
    table, volumes = read_cells(path, np.concatenate([zones.ids, nodes.ids]), matrix)
    if not volumes.any():
        raise InputError("the file holds no demand", path)
    table, volumes = table.select(volumes > 0), volumes[volumes > 0]
    table, volumes, strata = select_strata(table, volumes, period or Period(), vehicle_class)
    columns = [str(table.first_of(*names)) for names in (ORIGINS, DESTINATIONS)]
    if not _names_zones(table, columns, nodes, zones):
        ends = [require_ids(table, name, nodes.ids, "a node of the network") for name in columns]
        demand = Demand(*_added(table, ends, volumes, strata), zones if len(zones) else None)
    else:
        zones = _with_namesakes(table, columns, nodes, zones)
        ids = np.where(zones.sizes > 0, zones.ids, "")
        ends = [require_ids(table, name, ids, "a zone with a node") for name in columns]
        cells = _added(table, ends, volumes, strata)
        connectors = connect_pairs(network, zones, cells[0], cells[1])
        demand = connectors.demand(*cells)
        sizes = np.maximum(
            np.diff(connectors.origins.indptr), np.diff(connectors.destinations.indptr)
        )
        if len(demand) > len(cells[0]):
            message = "%s: %d zones share their trips equally among up to %d of their nodes"
            logger.info(message, path, np.sum(sizes > 1), sizes.max())
    part = connected_parts(nodes)
    if (apart := part[demand.origins] != part[demand.destinations]).any():
        logger.warning(
            "%s: %g trips have no route, as their ends are in separate parts (first: %s to %s)",
            *(path, demand.volumes[apart].sum()),
            *nodes.ids[[demand.origins[apart][0], demand.destinations[apart][0]]],
        )
    return demand


def _added(
    table: Table, ends: list[Ints], volumes: Floats, strata: Strata | None
) -> tuple[Ints, Ints, Floats, Strata | None]:
    """One row for each pair, period and class, in the order of the file."""
    keys = ends if strata is None else [*ends, strata.begin, strata.end, strata.vehicle_class]
    codes = pd.Series(volumes).groupby(keys, sort=False, dropna=False).ngroup().to_numpy()
    again = pd.Index(codes).duplicated()
    table.warn(again, "added rows to an earlier row of the same pair")
    totals = sum_by(codes, volumes, len(codes))[codes[~again]]
    return ends[0][~again], ends[1][~again], totals, None if strata is None else strata[~again]


def _labels(table: Table, columns: list[str]) -> Texts:
    return pd.unique(np.concatenate([table.text(name) for name in columns]))


def _names_zones(table: Table, columns: list[str], nodes: Nodes, zones: Zones) -> bool:
    if "node" in columns[0]:
        return False
    if not len(zones):
        if columns[0] != "origin":
            message = "%s: the network has no zones, so the ids are taken as its nodes'. %s"
            logger.warning(message, table.path, "If they are not, give data.zones=PATH")
        return False
    if columns[0] != "origin":
        return True
    labels = _labels(table, columns)
    as_node, as_zone = find_ids(nodes.ids, labels), find_ids(zones.ids, labels)
    if (as_node < 0).any() or (as_zone < 0).any():
        return bool((as_zone < 0).sum() < (as_node < 0).sum())
    if (zones.zone_of_node[as_node] != as_zone).any():
        logger.warning(
            "%s: the ids fit both zones and nodes, and were read as zones. "
            "For nodes, name the columns o_node_id and d_node_id",
            table.path,
        )
    return True


def _with_namesakes(table: Table, columns: list[str], nodes: Nodes, zones: Zones) -> Zones:
    """Some models mark no centroids, and number a zone's node after the zone.

    Only where most zones show this does a zone that the network lacks take the node of its id.
    """
    labels = _labels(table, columns)
    node, zone = find_ids(nodes.ids, labels), find_ids(zones.ids, labels)
    lacking = np.unique(node[(zone < 0) & (node >= 0)])
    if nodes.centroid.any() or nodes.zone_ids is None or not lacking.size:
        return zones
    if np.mean((node >= 0) & (nodes.zone_ids == nodes.ids)[node] & (zone >= 0)) < 0.5:
        return zones
    message = "%s: %d zones, such as %r, have no node of their own, and take the node of their id"
    logger.warning(message, table.path, len(lacking), nodes.ids[lacking[0]])
    zone_of_node = zones.zone_of_node.copy()
    zone_of_node[lacking] = len(zones) + np.arange(len(lacking))
    ids = np.concatenate([zones.ids, nodes.ids[lacking]])
    attributes = zones.attributes.reindex(range(len(ids)))
    return replace(zones, ids=ids, zone_of_node=zone_of_node, attributes=attributes)
