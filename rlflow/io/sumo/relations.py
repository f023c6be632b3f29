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

    def turn_counts(self, chains: list[Chain]) -> dict[Chain, list[Chain]]:
        """The turns whose whole traffic these chains give, each with the chains that add up to it.

        A chain alone does so at a turn with no way in before it and no way out after it. Else the
        chains with one first turn do, if they take every branch, as do those with one last turn.
        """
        found: dict[Chain, list[Chain]] = {}
        shared = set()
        for chain in chains:
            parts = ((chain[i:], chain[i + 1 :: -1]) for i in range(len(chain) - 1))
            alone = (
                a[:2] for a, b in parts if _cover([a], self.after) and _cover([b], self.before)
            )
            if turn := next(alone, None):
                found[turn] = [chain]
            else:
                shared.add(chain)
        for step, branches in ((1, self.after), (-1, self.before)):
            groups = defaultdict(list)
            for chain in chains:
                groups[chain[::step][:2]].append(chain)
            for start, group in groups.items():
                if not shared.isdisjoint(group) and _cover(
                    [one[::step] for one in group], branches
                ):
                    found.setdefault(start[::step], group)
        return found


def _cover(chains: list[Chain], branches: Mapping[str, set[str]]) -> bool:
    """Whether all who make the chains' first turn follow exactly one, or drive in a circle."""
    taken = defaultdict(set)
    for chain in chains:
        for size in range(2, len(chain)):
            taken[chain[:size]].add(chain[size])
    complete = all(branches[start[-1]] - set(start) <= some for start, some in taken.items())
    return complete and taken.keys().isdisjoint(chains)
