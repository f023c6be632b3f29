"""Writes a network as a GMNS folder."""

from pathlib import Path

import numpy as np
import pandas as pd

from rlflow.core import InputError, Network, Nodes
from rlflow.core.arrays import Bools
from rlflow.io.gmns.read import COMPANIONS, find_table, unit_field
from rlflow.io.ids import opposites
from rlflow.io.roads.wkt import format_line
from rlflow.io.table import write_table


def write_gmns(folder: str | Path, network: Network) -> None:
    """Write the tables from which ``read_network`` gives this network back, in the same order."""
    folder = Path(folder)
    tables = {"link": _links(network)}
    if network.nodes is not None:
        tables["node"] = _nodes(network.nodes)
    if _needs_movements(network):
        tables["movement"] = _movements(network)
    config = {unit_field(name): unit for name, unit in network.units.items()}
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
    for name, table in tables.items():
        write_table(folder / f"{name}.csv", table)


def _links(network: Network) -> pd.DataFrame:
    table = pd.DataFrame({"link_id": network.link_ids})
    implied = _implied_links(network)
    if (nodes := network.nodes) is not None:
        table["from_node_id"], table["to_node_id"] = nodes.ids[nodes.tail], nodes.ids[nodes.head]
        table["directed"] = np.where(np.roll(implied, -1), "false", "true")
    table = pd.concat([table, network.link_attributes], axis=1)
    if network.geometry is not None:
        table["geometry"] = [format_line(line) for line in network.geometry.lines()]
        table["dir_flag"] = 1
    return table[~implied]


def _implied_links(network: Network) -> Bools:
    """The links that are the exact reverse of the link before them, and so share its row."""
    attributes, previous = network.link_attributes, network.link_attributes.shift()
    alike = ((attributes == previous) | (attributes.isna() & previous.isna())).all(axis=1)
    index = np.arange(network.num_links)
    implied = network.two_way & (opposites(network.link_ids) == index - 1) & alike.to_numpy(bool)
    if network.geometry is not None:
        lines = network.geometry.lines()
        for link in np.flatnonzero(implied):
            implied[link] = np.array_equal(lines[link], lines[link - 1][::-1], equal_nan=True)
    return implied


def _nodes(nodes: Nodes) -> pd.DataFrame:
    table = pd.DataFrame({"node_id": nodes.ids})
    if nodes.xy is not None:
        table["x_coord"], table["y_coord"] = nodes.xy.T
    if nodes.centroid.any():
        table["node_type"] = np.where(nodes.centroid, "centroid", "")
    if nodes.zone_ids is not None:
        table["zone_id"] = nodes.zone_ids
    return table


def _needs_movements(network: Network) -> bool:
    if network.nodes is None or network.turn_attributes.shape[1]:
        return True
    return len(network.nodes.turns()[0]) != network.num_turns


def _movements(network: Network) -> pd.DataFrame:
    ids, nodes = network.link_ids, network.nodes
    table = pd.DataFrame({"ib_link_id": ids[network.turn_from], "ob_link_id": ids[network.turn_to]})
    table = pd.concat([table, network.turn_attributes], axis=1)
    if nodes is not None:
        table.insert(0, "node_id", nodes.ids[nodes.head[network.turn_from]])
        # A node without a row would allow every turn, so one that allows none gets a dead end.
        listed = np.isin(np.arange(len(nodes)), nodes.head[network.turn_from])
        stuck = np.unique(nodes.turns(listed)[0])
        dead_ends = pd.DataFrame(
            {"node_id": nodes.ids[nodes.head[stuck]], "ib_link_id": ids[stuck]}
        )
        table = pd.concat([table, dead_ends], ignore_index=True)
    table.insert(0, "mvmt_id", np.arange(1, len(table) + 1))
    return table
