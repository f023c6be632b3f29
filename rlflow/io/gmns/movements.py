"""The turns of a GMNS network, from its movement table."""

import logging
from pathlib import Path

import numpy as np
import pandas as pd

from rlflow.core import Nodes
from rlflow.core.arrays import Bools, Ints, Texts
from rlflow.core.uses import ALLOWED_USES
from rlflow.io.gmns.schema import as_read
from rlflow.io.gmns.times import changed
from rlflow.io.ids import opposites, require_ids
from rlflow.io.roads.attributes import read_attributes
from rlflow.io.table import Table, read_table

logger = logging.getLogger(__name__)

LANES = ("start_ib_lane", "end_ib_lane", "start_ob_lane", "end_ob_lane")
STRUCTURAL = ("mvmt_id", "node_id", "ib_link_id", "ob_link_id", "geometry", *LANES)


def read_turns(
    path: Path,
    link_ids: Texts,
    nodes: Nodes | None,
    no_turns: Bools | None = None,
    changes: Table | None = None,
) -> tuple[Ints, Ints, pd.DataFrame]:
    """The sorted turns and their attributes.

    A node with movements allows only those. A row without an ``ob_link_id`` marks a dead end,
    as does ``no_turns`` for a node. ``changes`` holds rows of a time-of-day table.
    """
    table = as_read(read_table(path, ["ib_link_id", "ob_link_id"]))
    dead_end = table.text("ob_link_id") == ""
    dead_ends, table = table.select(dead_end), table.select(~dead_end)
    before, after = (_links(table, name, link_ids) for name in ("ib_link_id", "ob_link_id"))
    record = np.arange(len(table))
    free_from = free_to = np.empty(0, dtype=np.int64)
    if nodes is not None:
        record, before, after = _directed_turns(table, before, after, link_ids, nodes)
        closed = _closed_by_dead_ends(dead_ends, link_ids, nodes)
        closed[nodes.head[before]] = True
        closed |= False if no_turns is None else no_turns
        free_from, free_to = nodes.turns(closed)
    size = len(link_ids)
    listed = before * size + after
    keys, first = np.unique(np.concatenate([listed, free_from * size + free_to]), return_index=True)
    if repeats := len(listed) + len(free_from) - len(keys):
        message = (
            "%s: %d rows repeat a turn, as for another lane. Its first row gives its attributes"
        )
        logger.info(message, path, repeats)
    source = np.concatenate([record, np.full(len(free_from), -1)])[first]
    attributes = read_attributes(table, STRUCTURAL)
    if "capacity" in attributes:
        logger.info("%s: a movement's capacity is kept as an attribute, and limits no flow", path)
    if changes is not None:
        rows = require_ids(changes, "mvmt_id", table.text("mvmt_id"), f"in {path.name}")
        attributes = changed(attributes, changes, np.arange(len(changes)), rows)
    turns = attributes.reindex(source)
    if repeats and ALLOWED_USES in attributes and attributes[ALLOWED_USES].dtype != np.float64:
        lanes = pd.Series(attributes[ALLOWED_USES].to_numpy(object)[record])
        turns[ALLOWED_USES] = lanes.groupby(listed).agg(_any_lane).reindex(keys).to_numpy()
    return keys // size, keys % size, turns


def _any_lane(uses: pd.Series) -> str:
    """A turn is open to whoever may make it from some lane."""
    return ",".join(uses.unique()) if all(uses) else ""


def _links(table: Table, column: str, link_ids: Texts) -> Ints:
    return require_ids(table, column, link_ids, "in the link table")


def _stated_nodes(table: Table, nodes: Nodes) -> Ints:
    """The node of each movement, or -1 where none is stated."""
    stated = table.optional("node_id") != ""
    found = np.full(len(table), -1)
    if stated.any():
        found[stated] = require_ids(table.select(stated), "node_id", nodes.ids, "a node")
    return found


def _directed_turns(
    table: Table, before: Ints, after: Ints, link_ids: Texts, nodes: Nodes
) -> tuple[Ints, Ints, Ints]:
    """The record and the two directed links of each turn that the movements describe."""
    other = opposites(link_ids)
    entering = np.stack([before, before, other[before], other[before]], axis=1)
    leaving = np.stack([after, other[after], after, other[after]], axis=1)
    via = nodes.head[entering]
    fits = (entering >= 0) & (leaving >= 0) & (via == nodes.tail[leaving])
    apart = ~fits.any(axis=1)
    if apart.sum() > len(table) / 2:  # no longer a slip, but the wrong file or swapped columns
        table.refuse(
            apart,
            lambda i: (
                f"link {link_ids[before[i]]!r} does not end where {link_ids[after[i]]!r} starts"
            ),
        )
    table.warn(apart, "left out movements between links that do not touch")
    stated = _stated_nodes(table, nodes)
    at_node = fits & (via == stated[:, None])
    placed = at_node.any(axis=1)
    table.warn(~apart & ~placed & (stated >= 0), "ignored a node_id where the links do not meet")
    fits[placed] = at_node[placed]
    crossing = fits & nodes.centroid[via]
    table.warn(crossing.any(axis=1), "left out movements through a zone centroid")
    fits &= ~crossing
    return np.nonzero(fits)[0], entering[fits], leaving[fits]


def _closed_by_dead_ends(table: Table, link_ids: Texts, nodes: Nodes) -> Bools:
    links, stated = _links(table, "ib_link_id", link_ids), _stated_nodes(table, nodes)
    closed = np.zeros(len(nodes), dtype=bool)
    closed[np.where(stated >= 0, stated, nodes.head[links])] = True
    return closed
