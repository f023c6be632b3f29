"""One time zone's data, and the first weights of Algorithm 2 from the likelihood of its turns."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import scipy.sparse as sp

from rlflow.core import Status
from rlflow.core.arrays import Bools, Floats, sum_by
from rlflow.core.ride_mdp import RideMDP
from rlflow.methods.seirl.features import RARITY, CostFeatures
from rlflow.solvers.fleet.driver import Bellman, Driver
from rlflow.solvers.fleet.markets import Markets
from rlflow.solvers.quasi_newton import Gradient, find_stationary

TOLERANCE, MAX_STEPS = 0.03, 2000  # the gradient, in standard deviations
SHARED_SPREAD = 5.0  # the prior's deviation for a feature's weight, in its typical units


@dataclass(frozen=True, eq=False)
class Zone:
    """Three hours of markets, with the features and the settings of a fit."""

    markets: Markets
    contexts: list[int]
    features: CostFeatures
    penalty: float
    gamma: float
    bonus: float
    solver: str

    @cached_property
    def turns(self) -> Floats:
        """The counts of all the zone's half hours and days."""
        return self.markets.turn_counts()[self.contexts].sum(axis=0)

    @cached_property
    def leaving(self) -> Floats:
        """For each turn, the counts of all turns out of its link."""
        leaves = self.markets.network.turn_from
        return sum_by(leaves, self.turns, self.markets.network.num_links)[leaves]

    @cached_property
    def matrix(self) -> sp.csr_array:
        """The features in the zone's mean market."""
        return self.features.matrix(self.markets.mdp(*self.contexts))

    @cached_property
    def units(self) -> Floats:
        """The typical size of each feature where it is not 0."""
        present = (self.matrix != 0).sum(axis=0)
        return np.where(present > 0, abs(self.matrix).sum(axis=0) / np.maximum(present, 1), 1.0)

    @cached_property
    def ridge(self) -> Floats:
        """The L2 penalty on each weight. The features' own is there only for collinear ones."""
        shared = np.arange(len(self.units)) < self.features.num_shared
        return np.where(shared, (self.units / SHARED_SPREAD) ** 2, self.penalty)

    def driver(self, mdp: RideMDP, weights: Floats) -> Driver:
        return Driver(self.features.costs(mdp, weights), self.gamma, self.bonus)

    def plain_weights(self) -> Floats:
        """Small costs for all features, and no effects."""
        shared = self.features.num_shared
        weights = np.zeros(len(self.units))
        weights[:shared] = 0.2 / self.units[:shared]
        return weights


def likelihood_weights(zone: Zone) -> tuple[Floats, Status]:
    """Maximise the penalised likelihood of the drivers' turns (Eq. 9), in two stages.

    Links are often passed because they have passengers. Fitted together with the other features,
    rarity would take the credit for that, and drivers would seem not to care about demand.
    So it only joins in the second stage, where it competes with the effects of single turns.
    """
    features, likelihood = zone.features, _Likelihood(zone)
    index = np.arange(len(zone.units))
    rarity = np.isin(index, [1 + i for i, name in enumerate(features.names) if name == RARITY])
    weights, status = likelihood.maximise(zone.plain_weights() * ~rarity, free=~rarity)
    if rarity.any() and status.converged:
        weights, status = likelihood.maximise(weights, rarity | (index >= features.num_shared))
    return weights, status


class _Likelihood:
    """With the zone's half hours merged, and the chances of a pick-up held at those of the
    observed passes. So it needs no equilibrium."""

    def __init__(self, zone: Zone) -> None:
        self._zone, self._mdp = zone, zone.markets.mdp(*zone.contexts)
        self._pickup = self._mdp.pickup(zone.markets.passes[zone.contexts].mean(axis=0))
        self._values = np.zeros(self._mdp.network.num_links)
        self._curvature = self._diagonal()

    def _respond(self, weights: Floats) -> tuple[Bellman, Floats]:
        bellman = Bellman(self._mdp, self._zone.driver(self._mdp, weights), self._pickup)
        choice = bellman.solve(self._values, tolerance=1e-5)
        self._values = choice.values
        return bellman, choice.policy

    def _diagonal(self) -> Floats:
        """Roughly, of the Hessian. Time costs the same whichever turn is taken, and acts only
        through the rides, so its entry is measured."""
        zone, weights = self._zone, self._zone.plain_weights()
        shares = (zone.turns + 1) / (zone.leaving + 2)
        diagonal = zone.matrix.power(2).T @ (zone.leaving * shares * (1 - shares))
        step = 0.1 * (np.arange(len(weights)) == 0)
        before, after = (np.sqrt(self._respond(one)[1]) for one in (weights, weights + step))
        diagonal[0] = 4 * zone.leaving @ ((after - before) / step[0]) ** 2
        return diagonal + zone.ridge

    def _gradient(self, free: Bools, point: Floats) -> Gradient:
        zone, weights, curvature = self._zone, point / self._zone.units, self._curvature
        bellman, policy = self._respond(weights)
        excess = zone.turns - bellman.expected_turns(policy, zone.turns)
        gradient = free * (
            zone.features.gradient(self._mdp, weights, excess) + zone.ridge * weights
        )
        scores, shared = gradient / np.sqrt(curvature), zone.features.num_shared
        error = max(np.abs(scores[:shared]).max(), np.sqrt(np.mean(scores**2)))
        return Gradient(gradient / zone.units, curvature / zone.units**2, float(error))

    def maximise(self, weights: Floats, free: Bools) -> tuple[Floats, Status]:
        point, status = find_stationary(
            partial(self._gradient, free),
            weights * self._zone.units,
            tolerance=TOLERANCE,
            max_steps=MAX_STEPS,
        )
        return point / self._zone.units, status
