"""Finds the links and nodes that a file names. Ids are text, and never pass through a float."""

import logging
import re
from pathlib import Path

import numpy as np
import pandas as pd

from rlflow.core import InputError, Network, Nodes
from rlflow.core.arrays import Ints, Texts
from rlflow.io.table import Table
from rlflow.io.table.cells import plain_spelling, quoted

logger = logging.getLogger(__name__)

WHOLE_FLOAT = re.compile(r"(-?[0-9]+)[.,]0+")


def without_zero_fraction(text: str) -> str:
    """``11`` for ``11.0``, which is what a data frame makes of an id in a column with gaps."""
    match = WHOLE_FLOAT.fullmatch(text)
    return match[1] if match else text


def _loose(text: str) -> str:
    """What the spellings of one id share. macOS may store an accent as a separate character."""
    return plain_spelling(without_zero_fraction(text))


def find_ids(known: Texts, wanted: Texts, path: Path | None = None) -> Ints:
    """The first place of each wanted id among the known ones, or -1.

    ``11.0`` matches ``11`` if it has no exact match and only one id fits. With a path, that is
    reported.
    """
    places = {text: place for place, text in reversed(list(enumerate(known)))}
    codes, distinct = pd.factorize(wanted)
    found = np.array([places.get(text, -1) for text in distinct], dtype=np.int64)
    if (unmatched := np.flatnonzero(found < 0)).size:
        loose: dict[str, int] = {}
        for text, place in places.items():
            key = _loose(text)
            loose[key] = -1 if key in loose else place
        found[unmatched] = [loose.get(_loose(distinct[i]), -1) for i in unmatched]
        if path is not None and (matched := unmatched[found[unmatched] >= 0]).size:
            example = distinct[matched[0]], known[found[matched[0]]]
            message = "%s: matched %d ids that are spelt differently, such as %r to %r"
            logger.warning(message, path, len(matched), *example)
    return found[codes]


def require_ids(table: Table, column: str, known: Texts, kind: str) -> Ints:
    """The place of each id of a column among the known ones. ``kind`` completes "is not ..."."""
    wanted = table.ids(column)
    found = find_ids(known, wanted, table.path)
    table.refuse(found < 0, lambda i: f"{column} {quoted(wanted[i])} is not {kind}")
    return found


def refuse_repeats(table: Table, keys: Ints | Texts, column: str, advice: str = "") -> None:
    """Refuse two records with one key, and name both rows."""

    def cause(index: int) -> str:
        first = table.rows[np.argmax(keys == keys[index])]
        return f"{column} {quoted(table.text(column)[index])} is already in row {first}{advice}"

    table.refuse(pd.Index(keys).duplicated(), cause)


def require_nodes(network: Network, path: Path) -> Nodes:
    """The nodes of a network, for a file that names nodes."""
    if network.nodes is None:
        raise InputError("the file names nodes, but the network has only links and turns", path)
    return network.nodes


def opposites(link_ids: Texts) -> Ints:
    """The other direction of each two-way link, and -1 for a one-way link."""
    first = find_ids(link_ids, link_ids)
    second = np.flatnonzero(first != np.arange(len(first)))
    other = np.full(len(first), -1)
    other[second], other[first[second]] = first[second], second
    return other


def link_choices(table: Table, network: Network, column: str = "link_id") -> Ints:
    """The one or two directed links that each record can mean: (num_records, 2), -1 for none.

    A ``from_node_id`` leaves only the direction that starts there.
    """
    first = require_ids(table, column, network.link_ids, "a link of the network")
    choices = np.stack([first, opposites(network.link_ids)[first]], axis=1)
    starts = table.optional("from_node_id")
    stated = starts != ""
    if column != "link_id" or network.nodes is None or not stated.any():
        return choices
    node = find_ids(network.nodes.ids, starts, table.path)
    fits = (choices >= 0) & (network.nodes.tail[choices] == node[:, None])
    table.refuse(
        stated & ~fits.any(axis=1),
        lambda i: f"link {network.link_ids[first[i]]!r} does not leave node {quoted(starts[i])}",
    )
    choices[stated, 0] = choices[stated, fits[stated].argmax(axis=1)]
    choices[stated, 1] = -1
    return choices


def ask_direction(network: Network, link: int) -> str:
    """The message for a two-way link whose direction is not stated."""
    assert network.nodes is not None
    ends = network.nodes.ids[[network.nodes.tail[link], network.nodes.head[link]]]
    return (
        f"link {network.link_ids[link]!r} is two-way. Give its direction in a column "
        f"from_node_id: {ends[0]!r} or {ends[1]!r}"
    )


def why_no_turn(network: Network, before: int, after: int) -> str:
    """Why one link does not lead to another."""
    first, second = (repr(network.link_ids[link]) for link in (before, after))
    nodes = network.nodes
    if nodes is None:
        return f"no movement leads from link {first} to link {second}"
    end, start = nodes.ids[nodes.head[before]], nodes.ids[nodes.tail[after]]
    if end != start:
        return (
            f"the links do not touch: link {first} ends at node {end!r} "
            f"and link {second} starts at node {start!r}"
        )
    if nodes.centroid[nodes.head[before]]:
        return (
            f"links {first} and {second} meet at the zone centroid {end!r}, which no trip crosses"
        )
    return f"the turn from link {first} to link {second} at node {end!r} is not a listed movement"
