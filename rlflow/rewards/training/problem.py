"""What a method tells the learning of a reward, and how trips are held out."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from rlflow.core import InputError, Network, Trips
from rlflow.core.arrays import Floats
from rlflow.evaluation.splits import FOLDS, trip_units
from rlflow.rewards.linear import Rewards
from rlflow.rewards.training.feasible_set import Everywhere, FeasibleSet

ENOUGH_HELD_OUT = 1000  # trips, after which no further fold is used
MANY_TURNS, ENOUGH_WITH_MANY_TURNS = 10_000, 250  # where each fold takes minutes

# The log-likelihood of some trips, differentiable in the rewards of first links and of turns.
LogLikelihood = Callable[[Tensor, Tensor], Tensor]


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
