"""The rewards for which values exist, between any two links of a network.

A likelihood notices only the cycles that its own trips could use, and hardly those far from
them. The expected visits G[i, i] of a link to itself notice every one.
"""

from functools import cached_property

import numpy as np
import torch
from scipy.sparse.csgraph import connected_components
from torch import Tensor

from rlflow.core.arrays import Floats, Ints
from rlflow.solvers.elimination import Engine, NoValueFunctionError
from rlflow.solvers.elimination.autograd import log_partition

FREE_LOG_VISITS = np.log(10.0)  # the barrier is 0 below this; on roads G[i, i] is under 2
FIRST_COST = 0.05


class FeasibleSet:
    """For trips of any length. It is convex, so a mean of rewards in it is in it too."""

    def __init__(self, engine: Engine) -> None:
        links = np.arange(engine.network.num_links)
        self._engine, self._returns = engine, engine.walk_queries(links, links)
        self._first = torch.zeros(len(links)).double() if engine.graph.origin == "node" else None

    def barrier(self, turns: Tensor) -> Tensor:
        """A convex penalty that grows without bound towards the edge. Raises beyond it."""
        excess = (log_partition(self._returns, turns, self._first) - FREE_LOG_VISITS).relu()
        return excess.square().sum() if excess.any() else turns.new_zeros(())

    def repair(self, turns: Floats) -> Floats:
        """What to add to be inside: a cost on each turn of the parts whose cycles diverge."""
        network, change = self._engine.network, np.zeros(len(turns))
        while True:
            try:
                self.barrier(torch.tensor(turns + change))
                return change
            except NoValueFunctionError as error:
                inside = self._parts == self._parts[error.cycle[0]]
                chosen = inside[network.turn_from] & inside[network.turn_to]
                change[chosen] = 1.5 * change[chosen] - FIRST_COST

    @cached_property
    def _parts(self) -> Ints:
        return connected_components(self._engine.network.turn_matrix(), connection="strong")[1]


class Everywhere:
    """With a horizon or a discount, values always exist."""

    def barrier(self, turns: Tensor) -> Tensor:
        return turns.new_zeros(())

    def repair(self, turns: Floats) -> Floats:
        return np.zeros(len(turns))
