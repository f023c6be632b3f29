"""What counts as a route, and who sums over the routes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rlflow.core import Network, Trips
from rlflow.core.arrays import Bools, Floats, Ints
from rlflow.core.stored import stored
from rlflow.rewards.linear import Rewards
from rlflow.solvers.elimination import Engine, Queries, Solution, Solver
from rlflow.solvers.soft_vi.per_destination import ValueIteration


@stored("routing")
@dataclass(frozen=True, eq=False)
class Routing:
    """A network, with the conventions for the two ends of a trip. See ``elimination.Solver``."""

    network: Network
    origin: str = "link"
    destination: str = "node"
    gamma: float = 1.0
    iterate: bool = False  # use Algorithm 1 even where the engine would do

    @cached_property
    def solver(self) -> Solver:
        if self.iterate or self.gamma < 1:
            return ValueIteration(self.network, self.origin, self.destination, gamma=self.gamma)
        return Engine(self.network, self.origin, self.destination)

    def solve(self, rewards: Rewards) -> Solution:
        return self.solver.solve(rewards.turns, rewards.first if self.origin == "node" else None)

    def onward_queries(self, links: Ints, last_links: Ints) -> Queries:
        """For the value of being on each link, bound for the end of its last link."""
        ends = self.solver.graph.end_of[last_links]
        return self.solver.between_vertices(links, ends, self.destination == "link")

    def possible(self, trips: Trips) -> Bools:
        """A trip that ends on first reaching its last link cannot have passed it before."""
        if self.destination != "link":
            return np.ones(len(trips), dtype=bool)
        passes = [
            np.bincount(part.trip_of_visit, part.links == part.last[part.trip_of_visit], len(part))
            for part in trips.blocks()
        ]
        return np.concatenate(passes) == 1

    def earned(self, trips: Trips, first: Floats, turns: Floats) -> Floats:
        """Each trip's sum of values on first links and turns, which may have several columns."""
        sums = np.concatenate(
            [part.turn_incidence(self.network) @ turns for part in trips.blocks()]
        )
        return sums + first[trips.first] if self.origin == "node" else sums
