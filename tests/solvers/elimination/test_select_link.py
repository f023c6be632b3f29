"""Select-link tables against the enumeration of all walks."""

import numpy as np
import pytest

from rlflow.core import Network
from rlflow.solvers.elimination import Engine
from rlflow.solvers.elimination.select_link import select_link

ENDS = ["AB", "BA", "BC", "CB", "AC", "CD", "BD", "DA"]
NETWORK = Network.from_links({name: (name[0], name[1]) for name in ENDS})
FIRST, LAST, VOLUMES = np.array([0, 4, 2, 5]), np.array([5, 6, 2, 3]), np.array([10.0, 5, 3, 7])


def walks(turns, firsts, first, last, origin, destination):
    """Every route that weighs more than 1e-15, with its weight."""
    nodes = NETWORK.nodes
    starts = np.flatnonzero(nodes.tail == nodes.tail[first]) if origin == "node" else [first]
    stack = [([link], np.exp(firsts[link]) if origin == "node" else 1.0) for link in starts]
    while stack:
        path, weight = stack.pop()
        link = path[-1]
        if link == last or (destination == "node" and nodes.head[link] == nodes.head[last]):
            yield path, weight
        if weight > 1e-15 and not (destination == "link" and link == last):
            for turn in range(*NETWORK.turn_ptr[link : link + 2]):
                stack.append(([*path, NETWORK.turn_to[turn]], weight * np.exp(turns[turn])))


@pytest.mark.parametrize("origin", ["link", "node"])
@pytest.mark.parametrize("destination", ["link", "node"])
@pytest.mark.parametrize("chosen", [[2], [2, 3], [5]])
def test_tables_agree_with_enumeration_and_add_up_to_the_flow(origin, destination, chosen):
    rng = np.random.default_rng(0)
    turns, firsts = rng.uniform(-4, -2.5, NETWORK.num_turns), rng.uniform(-1, 0, len(ENDS))
    passes, links, made = np.zeros(len(FIRST)), np.zeros(len(ENDS)), np.zeros(NETWORK.num_turns)
    for pair, volume in enumerate(VOLUMES):
        found = list(walks(turns, firsts, FIRST[pair], LAST[pair], origin, destination))
        total = sum(weight for _, weight in found)
        for path, weight in found:
            if times := sum(link in chosen for link in path):
                passes[pair] += times * volume * weight / total
                np.add.at(links, path, volume * weight / total)
                steps = NETWORK.find_turns(np.array(path[:-1], int), np.array(path[1:], int))
                np.add.at(made, steps, volume * weight / total)
    engine = Engine(NETWORK, origin, destination)
    rewards, queries = (turns, firsts if origin == "node" else None), engine.queries(FIRST, LAST)
    users = select_link(engine, rewards, queries, VOLUMES, np.array(chosen))
    assert users.passes == pytest.approx(passes, abs=1e-7)
    assert users.links == pytest.approx(links, abs=1e-7)
    assert users.turns == pytest.approx(made, abs=1e-7)
    flow = engine.solve(*rewards).flows(queries, VOLUMES).links[chosen].sum()
    assert (users.passes.sum(), users.links[chosen].sum()) == pytest.approx((flow, flow), rel=1e-12)
