"""From sequences of ids to directed links, where an id or a pair of nodes can mean several."""

from dataclasses import dataclass

import numpy as np

from rlflow.core import Network, Nodes
from rlflow.core.arrays import Bools, Ints, offsets
from rlflow.io.ids import find_ids, opposites, require_nodes
from rlflow.io.trips.tables import Sequences


@dataclass(frozen=True, eq=False)
class Steps:
    """The links of all trips, before any is checked against the one before it."""

    links: Ints  # (num_steps,) -1 where the network has no such link
    entries: Ints  # (num_steps,) the entry that names the link, or the node that it leaves
    starts: Bools  # (num_steps,) true at the first step of a trip


def find_steps(sequences: Sequences, network: Network) -> Steps:
    """The directed links of the trips, with repeated ids merged."""
    return (
        _node_steps(sequences, network) if sequences.of_nodes else _link_steps(sequences, network)
    )


def pair_keys(nodes: Nodes) -> Ints:
    """One number for each link, which parallel links share."""
    return nodes.tail * len(nodes) + nodes.head


def _link_steps(sequences: Sequences, network: Network) -> Steps:
    links = find_ids(network.link_ids, sequences.labels, sequences.table.path)[sequences.codes]
    if network.nodes is not None and (network.two_way.any() or sequences.from_codes is not None):
        links = _directed(links, sequences, network, network.nodes)
    same = np.flatnonzero((links[1:] == links[:-1]) & (links[1:] >= 0) & ~sequences.starts[1:]) + 1
    repeats = same[network.find_turns(links[same], links[same]) < 0]
    sequences.warn(repeats, "merged repeats of a link")
    entries = np.delete(np.arange(len(links)), repeats)
    return Steps(links[entries], entries, sequences.starts[entries])


def _directed(links: Ints, sequences: Sequences, network: Network, nodes: Nodes) -> Ints:
    """Each link in its stated direction, else in the one that fits its neighbours."""
    other = opposites(network.link_ids)
    free = (links >= 0) & (other[links] >= 0)
    if sequences.from_labels is not None and sequences.from_codes is not None:
        codes = sequences.from_codes
        stated = (codes >= 0) & (sequences.from_labels != "")[codes] & (links >= 0)
        tails = find_ids(nodes.ids, sequences.from_labels, sequences.table.path)[codes]
        links = np.where(stated & (nodes.tail[links] != tails), other[links], links)
        links[stated & (nodes.tail[links] != tails)] = -1
        free &= ~stated
    if not free.any():
        return links
    # Link i and its opposite are options 2 i and 2 i + 1.
    options = np.stack([np.arange(network.num_links), other], axis=1).ravel()
    sizes = (links >= 0).astype(np.int32) + free
    links, doubtful = _choose(options, 2 * links, sizes, sequences.starts, network)
    sequences.warn(
        np.flatnonzero(doubtful),
        "two-way links that fit in both directions were taken as drawn. "
        "A column from_node_id states the direction",
    )
    return links


def _node_steps(sequences: Sequences, network: Network) -> Steps:
    nodes = require_nodes(network, sequences.table.path)
    visited = find_ids(nodes.ids, sequences.labels, sequences.table.path)[sequences.codes]
    has_loop = np.isin(np.arange(len(nodes)), nodes.tail[nodes.tail == nodes.head])
    entries = np.flatnonzero(~sequences.starts[1:])
    tail, head = visited[entries], visited[entries + 1]
    repeated = (tail == head) & (tail >= 0) & ~has_loop[tail]
    sequences.warn(entries[repeated] + 1, "merged repeats of a node")
    entries, tail, head = entries[~repeated], tail[~repeated], head[~repeated]
    trip = sequences.trips_of(entries)
    starts = np.diff(trip, prepend=-1) > 0
    standing = np.bincount(trip, minlength=len(sequences.ids)) == 0
    sequences.warn(sequences.ptr[:-1][standing], "left out trips that never leave their node")

    lengths = network.link_attributes.get("length", np.zeros(network.num_links))
    options = np.lexsort((lengths, pair_keys(nodes)))
    pairs, sizes = np.unique(pair_keys(nodes), return_counts=True)
    wanted = np.where((tail < 0) | (head < 0), -1, tail * len(nodes) + head)
    pair = np.minimum(np.searchsorted(pairs, wanted), len(pairs) - 1)
    first, sizes = offsets(sizes)[pair], np.where(pairs[pair] == wanted, sizes[pair], 0)
    links, doubtful = _choose(options, first, sizes, starts, network)
    rule = "the shortest" if "length" in network.link_attributes else "the first in the network"
    sequences.warn(entries[doubtful], f"of parallel links between two nodes, took {rule}")
    return Steps(links, entries, starts)


def _choose(
    options: Ints, first: Ints, sizes: np.ndarray, starts: Bools, network: Network
) -> tuple[Ints, Bools]:
    """One of ``options[first : first + size]`` for each step, and where another fits as well."""
    if sizes.max(initial=0) <= 1:
        return np.where(sizes > 0, options[first], -1), np.zeros(len(sizes), dtype=bool)
    from rlflow.io.trips.choice import choose_links

    turns = network.turn_ptr, network.turn_to
    return choose_links(options, first, sizes, starts, *turns, opposites(network.link_ids))
