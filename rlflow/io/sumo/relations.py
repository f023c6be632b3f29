"""Counts on a sequence of edges (``<edgeRelation via>``), as counts on turns."""

from collections import defaultdict
from collections.abc import Mapping

from rlflow.core import Network

Chain = tuple[str, ...]


class Branches:
    """The edges that may come after and before each edge. Turning back is not a branch."""

    def __init__(self, network: Network) -> None:
        self.after: dict[str, set[str]] = defaultdict(set)
        self.before: dict[str, set[str]] = defaultdict(set)
        ids, turns = network.link_ids, (network.turn_from, network.turn_to)
        self.turns = set(zip(ids[turns[0]], ids[turns[1]], strict=True))
        if network.nodes is not None:
            onward = ~network.nodes.leads_back(*turns)
            turns = turns[0][onward], turns[1][onward]
        for first, second in zip(ids[turns[0]], ids[turns[1]], strict=True):
            self.after[first].add(second)
            self.before[second].add(first)

    def turn_counts(self, chains: list[Chain]) -> dict[Chain, Chain]:
        """For each chain that helps to give a turn's whole traffic, that turn.

        A chain alone does so at a turn with no way in before it and no way out after it. Else the
        chains with one first turn do, if they take every branch, or those with one last turn.
        """
        found: dict[Chain, Chain] = {}
        for chain in chains:
            for place in range(len(chain) - 1):
                onward, back = chain[place:], chain[place + 1 :: -1]
                if _cover([onward], self.after) and _cover([back], self.before):
                    found.setdefault(chain, onward[:2])
        for step, branches in ((1, self.after), (-1, self.before)):
            groups = defaultdict(list)
            for chain in chains:
                groups[chain[::step][:2]].append(chain[::step])
            for start, group in groups.items():
                if _cover(group, branches) and not any(one[::step] in found for one in group):
                    found |= {one[::step]: start[::step] for one in group}
        return found


def _cover(chains: list[Chain], branches: Mapping[str, set[str]]) -> bool:
    """Whether all who make the chains' first turn follow exactly one, or drive in a circle."""
    taken = defaultdict(set)
    for chain in chains:
        for size in range(2, len(chain)):
            taken[chain[:size]].add(chain[size])
    complete = all(branches[start[-1]] - set(start) <= some for start, some in taken.items())
    return complete and taken.keys().isdisjoint(chains)
