"""What a method tells the learning of a reward: its trips, folds and feasible set.

A likelihood notices only the cycles that its own trips could use, and hardly those far from
them. The expected visits G[i, i] of a link to itself notice every one.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from scipy.sparse.csgraph import connected_components
from torch import Tensor

from rlflow.core import InputError, Network, Trips
from rlflow.core.arrays import Floats, Ints
from rlflow.evaluation.splits import FOLDS, trip_units
from rlflow.rewards.linear import Rewards
from rlflow.solvers.elimination import Engine, NoValueFunctionError
from rlflow.solvers.elimination.autograd import log_partition

ENOUGH_HELD_OUT = 1000  # trips, after which no further fold is used
MANY_TURNS, ENOUGH_WITH_MANY_TURNS = 10_000, 250  # where each fold takes minutes

# The log-likelihood of some trips, differentiable in the rewards of first links and of turns.
LogLikelihood = Callable[[Tensor, Tensor], Tensor]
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


@dataclass(frozen=True, eq=False)
class TripSample:
    """Some trips with their likelihood."""

    trips: Trips
    log_likelihood: LogLikelihood

    def score(self, rewards: Rewards) -> float:
        return self.log_likelihood(torch.tensor(rewards.first), torch.tensor(rewards.turns)).item()


@dataclass(frozen=True, eq=False)
class Fold:
    training: TripSample
    held_out: TripSample


@dataclass(frozen=True, eq=False)
class TrainingProblem:
    """The training trips, and a method's model of how rewards make them."""

    network: Network
    trips: Trips
    likelihood_of: Callable[[Trips], LogLikelihood]
    region: FeasibleSet | Everywhere

    def sample(self, weights: Floats) -> TripSample:
        trips = replace(self.trips, weights=weights).select(weights > 0)
        return TripSample(trips, self.likelihood_of(trips))

    def folds(self, rng: np.random.Generator) -> list[Fold]:
        """Each holds out a fifth of the trips. With many trips, the first few folds suffice."""
        weights, large = self.trips.weights, self.network.num_turns > MANY_TURNS
        enough = ENOUGH_WITH_MANY_TURNS if large else ENOUGH_HELD_OUT
        return [
            Fold(self.sample(weights - held), self.sample(held))
            for held in held_out_weights(weights, rng, enough)
        ]


def held_out_weights(
    weights: Floats, rng: np.random.Generator, enough: int = ENOUGH_HELD_OUT
) -> list[Floats]:
    """A row with a whole count is that many trips, which may fall in different folds."""
    left, unit = trip_units(weights)
    total = int(left.sum())
    if total < FOLDS:
        raise InputError(
            f"a learned reward needs at least {FOLDS} trips to validate on, and there are {total}. "
            "Use method.reward=linear"
        )
    folds: list[Floats] = []
    while len(folds) < FOLDS and total - left.sum() < enough:
        drawn = rng.multivariate_hypergeometric(left, int(left.sum()) // (FOLDS - len(folds)))
        folds.append(drawn.astype(np.float64) * unit)
        left = left - drawn
    return folds
