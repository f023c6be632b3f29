"""Writes a network as a GMNS folder."""

from pathlib import Path

import numpy as np
import pandas as pd

from rlflow.core import InputError, Network, Nodes
from rlflow.core.angles import STRAIGHT, turn_angles, u_turns
from rlflow.core.arrays import Bools, Ints
from rlflow.io.gmns.read import COMPANIONS, find_table, unit_field
from rlflow.io.gmns.schema import LINK_FIELDS, MOVEMENT_FIELDS, conforming, filled, set_aside
from rlflow.io.ids import opposites
from rlflow.io.roads.delays import lanes_of, numeric
from rlflow.io.roads.options import LANE
from rlflow.io.roads.wkt import format_line
from rlflow.io.table import write_table


def write_gmns(folder: str | Path, network: Network) -> None:
    """Write the tables from which ``read_network`` gives this network back, in the same order."""
    folder = Path(folder)
    tables = {"link": _links(network)}
    if network.nodes is not None:
        tables["node"] = _nodes(network, network.nodes)
        if network.nodes.zone_ids is not None:
            zones = pd.unique(network.nodes.zone_ids)
            tables["zone"] = pd.DataFrame({"zone_id": zones[zones != ""]})
    if _needs_movements(network):
        tables["movement"] = _movements(network)
    config = {unit_field(name): unit for name, unit in network.units.items()}
    if {"capacity", "lanes"} <= set(network.link_attributes):
        config["capacity_per"] = LANE
    if network.crs is not None:
        config["crs"] = network.crs
    if config:
        tables["config"] = pd.DataFrame([config])
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"the folder cannot be made: {error.strerror}", folder) from None
    for name in COMPANIONS:
        if name not in tables and (stale := find_table(folder, name)):
            raise InputError("this would be read as part of the new network. Remove it", stale)
    if find_table(folder, "zone"):  # may hold the zones' shapes and land use, which we lack
        tables.pop("zone", None)
    for name, table in tables.items():
        write_table(folder / f"{name}.csv", table)


def _links(network: Network) -> pd.DataFrame:
    table = pd.DataFrame({"link_id": network.link_ids})
    implied = _implied_links(network)
    if (nodes := network.nodes) is not None:
        table["from_node_id"], table["to_node_id"] = nodes.ids[nodes.tail], nodes.ids[nodes.head]
        table["directed"] = np.where(np.roll(implied, -1), "false", "true")
    attributes = network.link_attributes.copy()
    if (capacity := numeric(attributes, "capacity")) is not None:
        attributes["capacity"] = capacity / lanes_of(attributes)
    if "parent_link_id" in attributes:  # the parent may have been left out
        orphans = ~attributes["parent_link_id"].isin(["", *network.link_ids]).to_numpy()
        attributes = set_aside(attributes, "parent_link_id", orphans, "")
    table = pd.concat([table, conforming(attributes, LINK_FIELDS)], axis=1)
    if network.geometry is not None:
        table["geometry"] = [format_line(line) for line in network.geometry.lines()]
        table["dir_flag"] = 1
    return _with_row_ids(table, "link_id", np.arange(network.num_links), network)[~implied]


def _with_row_ids(table: pd.DataFrame, name: str, links: Ints, network: Network) -> pd.DataFrame:
    """A row's id is its key, so the reverse of a road ID that needs its own row is ``-ID``."""
    ids = network.link_ids
    second = pd.Index(ids).duplicated() & ~_implied_links(network)
    prefix = "-"
    while pd.Index(prefix + ids[second]).isin(ids).any():
        prefix += "-"
    return set_aside(table, name, second[links], prefix + ids[links])


def _implied_links(network: Network) -> Bools:
    """The links that are the exact reverse of the link before them, and so share its row."""
    attributes, previous = network.link_attributes, network.link_attributes.shift()
    alike = ((attributes == previous) | (attributes.isna() & previous.isna())).all(axis=1)
    index = np.arange(network.num_links)
    implied = network.two_way & (opposites(network.link_ids) == index - 1) & alike.to_numpy(bool)
    if network.geometry is not None and implied.any():
        lines = network.geometry.lines()
        for link in np.flatnonzero(implied):
            implied[link] = np.array_equal(lines[link], lines[link - 1][::-1], equal_nan=True)
    return implied


def _nodes(network: Network, nodes: Nodes) -> pd.DataFrame:
    table = pd.DataFrame({"node_id": nodes.ids})
    xy = np.full((len(nodes), 2), np.nan) if nodes.xy is None else nodes.xy
    for name, values in zip(("x_coord", "y_coord"), xy.T, strict=True):
        table = filled(table.assign(**{name: values}), name, np.isnan(values), 0.0)
    # A node without a movement would allow every turn.
    listed = np.isin(np.arange(len(nodes)), nodes.head[network.turn_from])
    shut = np.isin(np.arange(len(nodes)), nodes.head[nodes.turns(listed)[0]])
    if shut.any():
        table["no_turns"] = np.where(shut, "true", "")
    if nodes.centroid.any():
        table["node_type"] = np.where(nodes.centroid, "centroid", "")
    if nodes.zone_ids is not None:
        table["zone_id"] = nodes.zone_ids
    return table


def _needs_movements(network: Network) -> bool:
    if network.nodes is None or network.turn_attributes.shape[1]:
        return True
    return len(network.nodes.turns()[0]) != network.num_turns


def _types(network: Network) -> np.ndarray:
    """By the change of heading. Without coordinates, all but U-turns are ``thru``."""
    angles = turn_angles(network)
    sides = [u_turns(network), angles > STRAIGHT, angles < -STRAIGHT]
    return np.select(sides, ["uturn", "left", "right"], "thru")


def _movements(network: Network) -> pd.DataFrame:
    ids, nodes = network.link_ids, network.nodes
    table = pd.DataFrame({"ib_link_id": ids[network.turn_from], "ob_link_id": ids[network.turn_to]})
    for name, links in (("ib_link_id", network.turn_from), ("ob_link_id", network.turn_to)):
        table = _with_row_ids(table, name, links, network)
    attributes = network.turn_attributes
    if nodes is not None:
        table.insert(0, "node_id", nodes.ids[nodes.head[network.turn_from]])
        attributes = conforming(attributes, MOVEMENT_FIELDS)
        types = attributes.get("type", pd.Series("", attributes.index, dtype=object))
        attributes = filled(attributes.assign(type=types), "type", types == "", _types(network))
    table = pd.concat([table, attributes], axis=1)
    table.insert(0, "mvmt_id", np.arange(1, len(table) + 1))
    return table
