"""Routes through the turns, first links and last links that no known route has.

They let a count on an unused link move flow, and give such links an interval.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from rlflow.core import Network, Trips
from rlflow.core.arrays import Bools, Floats, Ints, offsets, sum_by

NO_LINK = -1
FEW_EVENTS, MAX_DRAWS = 3000, 4  # a small network gets several routes through each event
MIN_LONE_ENDS = 5  # fewer are no sign that trips start and end everywhere
U_TURN_COST = 5.0  # in links


def stray_routes(network: Network, known: Trips, rng: np.random.Generator) -> Trips:
    """Routes through each unseen event, weighted by the number of trips expected there."""
    u_turns = _u_turns(network)
    before, after, expected = _unseen_events(network, known, u_turns)
    draws = int(np.clip(FEW_EVENTS // max(len(expected), 1), 1, MAX_DRAWS))
    paths, weights = [], []
    for _ in range(draws):
        costs = rng.uniform(0.5, 1.5, network.num_turns) + U_TURN_COST * u_turns
        graph = network.turn_matrix(costs)
        heads = _continuations(graph, known, before, rng, backwards=True)
        tails = _continuations(sp.csr_array(graph.T), known, after, rng, backwards=False)
        for (head, new_before), (tail, new_after), trips in zip(
            heads, tails, expected, strict=True
        ):
            paths.append(np.concatenate([head[::-1], tail]))
            # Every unseen turn on the route proposes it, so each may claim only its part.
            weights.append(trips / draws / (1 + new_before + new_after))
    links = np.concatenate([np.empty(0, dtype=np.int64), *paths])
    return Trips.numbered(links, offsets([len(path) for path in paths]), weights)


def _u_turns(network: Network) -> Bools:
    if network.nodes is None:
        return np.zeros(network.num_turns, dtype=bool)
    return network.nodes.leads_back(network.turn_from, network.turn_to)


def _unseen_events(network: Network, known: Trips, u_turns: Bools) -> tuple[Ints, Ints, Floats]:
    """The link before and after each event, and its expected trips.

    By Good-Turing, the unseen events of a sort have as many trips as those seen once.
    """
    size, loads = network.num_links, known.turn_loads(network)
    u_turn_rate = (np.sum(u_turns & (loads > 0)) + 1) / (u_turns.sum() + 1)
    odds = np.where(u_turns, u_turn_rate, 1.0)[loads == 0]
    expected = odds / (odds.sum() or 1) * (np.sum(loads == 1) + 1)
    events = [(network.turn_from[loads == 0], network.turn_to[loads == 0], expected)]
    entered, left = (np.isin(np.arange(size), end) for end in (network.turn_to, network.turn_from))
    links, expected = _unseen_ends(sum_by(known.first, known.weights, size), entered)
    events.append((np.full(len(links), NO_LINK), links, expected))
    links, expected = _unseen_ends(sum_by(known.last, known.weights, size), left)
    events.append((links, np.full(len(links), NO_LINK), expected))
    isolated = np.flatnonzero(~entered & ~left)
    events.append((isolated, np.full(len(isolated), NO_LINK), np.full(len(isolated), 0.1)))
    before, after, expected = map(np.concatenate, zip(*events, strict=True))
    return before, after, expected


def _unseen_ends(trips: Floats, through: Bools) -> tuple[Ints, Floats]:
    """The links with no trip end, if trips often end where they could have driven through."""
    lone = np.sum((trips == 1) & through)
    links = np.flatnonzero((trips == 0) & (lone >= MIN_LONE_ENDS))
    return links, np.full(len(links), lone / max(len(links), 1))


def _continuations(
    graph: sp.csr_array, known: Trips, links: Ints, rng: np.random.Generator, *, backwards: bool
) -> list[tuple[Ints, int]]:
    """From each link against the graph's edges to a dead end, or to a known route and along it.

    Each comes with its number of links that no known route uses.
    """
    visits = np.bincount(known.links, minlength=graph.shape[0])
    goals = np.flatnonzero((visits > 0) | (graph.sum(axis=0) == 0))
    toward = dijkstra(graph, indices=goals, min_only=True, return_predecessors=True)[1].tolist()
    by_link, link_ptr = np.argsort(known.links, kind="stable"), offsets(visits)

    def follow(link: int, draw: float) -> tuple[Ints, int]:
        if link == NO_LINK:
            return known.links[:0], 0
        new = []
        while toward[link] >= 0:
            new.append(link)
            link = toward[link]
        rest = np.array([link])
        if visits[link]:
            visit = by_link[link_ptr[link] + int(draw * visits[link])]
            begin, end = known.ptr[known.trip_of_visit[visit] :][:2]
            rest = known.links[begin : visit + 1][::-1] if backwards else known.links[visit:end]
        return np.concatenate([np.array(new, dtype=np.int64), rest]), len(new)

    return list(map(follow, links.tolist(), rng.random(len(links))))
