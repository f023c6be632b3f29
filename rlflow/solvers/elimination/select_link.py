r"""Exact select-link analysis: the traffic of just the trips that use some links.

The second derivative of z(o, d) by the rewards of links a and l sums the routes that use both.
It factors at a, into the first derivatives of the walks from o to a and from a to d:

.. math:: \partial_a \partial_l z(o, d) = \partial_l \big[ G(o, a) \, G(a, d) \big]

So two reverse passes of the engine give a whole row of the Hessian, with no cancellation. A trip
that loops passes a twice. Ending the first leg on first reaching a counts such a trip once.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rlflow.core.arrays import Floats, Ints
from rlflow.solvers.elimination.engine import Engine
from rlflow.solvers.elimination.interface import Queries, Solution


@dataclass(frozen=True, eq=False)
class LinkUsers:
    passes: Floats  # (num_queries,) each query's flow on the chosen links
    links: Floats  # (num_links,) the flows of the trips that use any of them
    turns: Floats  # (num_turns,)


def select_link(
    engine: Engine,
    rewards: tuple[Floats, Floats | None],
    queries: Queries,
    volumes: Floats,
    chosen: Ints,
) -> LinkUsers:
    """``rewards`` are the arguments of ``Engine.solve``."""
    network, graph = engine.network, engine.graph
    totals = engine.solve(*rewards).log_partition(queries)
    origins, ends = queries.origins[queries.distinct], queries.destinations[queries.distinct]
    passes, links, turns = map(np.zeros, (len(volumes), network.num_links, network.num_turns))

    def legs(solution: Solution, part: Ints, link: int, once: bool) -> tuple[Floats, list[Queries]]:
        at = np.full(len(part), link)
        both = [
            engine.between_vertices(origins[part], at, once),
            engine.between_vertices(at, ends[part], False),
        ]
        logs = solution.log_partition(both[0]) + solution.log_partition(both[1])
        return volumes[part] * np.exp(logs - totals[part]), both

    for part, arcs in _groups(engine, graph.arc_rewards(*rewards), queries, totals):
        whole = engine.solve(*graph.split(arcs))
        for place, link in enumerate(chosen):
            passes[part] += legs(whole, part, link, False)[0]
            # A trip that uses several of the links belongs to the first of them.
            shut = np.isin(graph.head, chosen[:place]) | np.isin(graph.tail, chosen[:place])
            rest = engine.solve(*graph.split(np.where(shut, -np.inf, arcs))) if place else whole
            trips, both = legs(rest, part, link, True)
            for leg in both:
                use = rest.flows(leg, trips)
                links += use.links
                turns += use.turns
            links[link] -= trips.sum()  # both legs have it
    return LinkUsers(passes, np.maximum(links, 0), turns)


def _groups(
    engine: Engine, arcs: Floats, queries: Queries, totals: Floats
) -> Iterator[tuple[Ints, Floats]]:
    """The queries with a route. One that ends on first passage may not cross its destination."""
    served = np.flatnonzero(totals > -np.inf)
    if not queries.first_passage:
        yield served, arcs
        return
    ends = queries.destinations[queries.distinct][served]
    for end in np.unique(ends):
        yield served[ends == end], engine.graph.absorbing(arcs, end)
