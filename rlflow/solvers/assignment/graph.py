"""The graph that assignment searches: a vertex for each node, and more only where turns matter."""

from typing import NamedTuple

import numpy as np

from rlflow.core import Network
from rlflow.core.arrays import Bools, Floats, Ints, sum_by


class JunctionGraph(NamedTuple):
    """Trips start at the vertex of their node's index, and stop at its vertex in ``ends``."""

    size: int
    tail: Ints  # (num_arcs,)
    head: Ints  # (num_arcs,)
    link: Ints  # (num_arcs,) the link that each arc drives; -1 if it only ends a trip
    penalty: Floats  # (num_arcs,) of the turn into that link
    ends: Ints  # (num_nodes,)

    def weights(self, link_costs: Floats) -> Floats:
        """Each arc's cost. None is quite free, so that no tie lets a path run in a circle."""
        costs = np.append(link_costs, 0.0)[self.link] + self.penalty
        return np.maximum(costs, 1e-12 * (link_costs.mean() or 1))


def junction_graph(
    network: Network, penalties: Floats, closed: Bools, destinations: Ints
) -> JunctionGraph:
    """A link after which some turn is banned or costs time ends at a vertex of its own.

    Args:
        penalties: (num_turns,), infinite for a banned turn.
        closed: (num_links,).
        destinations: the nodes at which trips may end.
    """
    nodes = network.nodes
    assert nodes is not None
    size, turns_out = len(nodes), np.diff(network.turn_ptr)
    limited = turns_out < np.bincount(nodes.tail, minlength=size)[nodes.head]
    if penalties.any():
        limited |= sum_by(network.turn_from, penalties, network.num_links) > 0
    own = limited & (turns_out > 0)
    # A destination that can be reached at several vertices gets one more, which gathers them.
    gathers = np.zeros(size, dtype=bool)
    gathers[destinations] = True
    gathers &= np.bincount(nodes.head[limited], minlength=size) > 0
    ends = np.where(gathers, size + own.sum() + np.cumsum(gathers) - 1, np.arange(size))
    after = np.where(limited, ends[nodes.head], nodes.head)
    after[own] = size + np.arange(own.sum())
    usable = ~closed & (own | ~limited | gathers[nodes.head])
    links = np.flatnonzero(usable)
    turns = np.flatnonzero(own[network.turn_from] & usable[network.turn_to] & (penalties < np.inf))
    driven = np.concatenate([links, network.turn_to[turns]])
    arriving = np.flatnonzero((own | ~limited) & gathers[nodes.head])
    arriving = arriving[np.unique(after[arriving], return_index=True)[1]]
    stops = np.zeros(len(arriving))
    return JunctionGraph(
        int(size + own.sum() + gathers.sum()),
        np.concatenate([nodes.tail[links], after[network.turn_from[turns]], after[arriving]]),
        np.concatenate([after[driven], ends[nodes.head[arriving]]]),
        np.concatenate([driven, np.full(len(stops), -1)]),
        np.concatenate([np.zeros(len(links)), penalties[turns], stops]),
        ends,
    )
