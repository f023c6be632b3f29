"""One driver's best response to the chances of a pick-up: Eqs. 6 and 7."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rlflow.core import SolverError
from rlflow.core.arrays import Floats, sum_by
from rlflow.core.errors import check_setting
from rlflow.core.ride_mdp import RideMDP
from rlflow.solvers.fleet.chain import Returns, TaxiChain
from rlflow.solvers.soft_vi import kernels as soft_kernels

MAX_IMPROVEMENTS = 100


@dataclass(frozen=True, eq=False)
class Driver:
    """What a driver wants. The temperature is 1: any other is a factor on costs and bonus."""

    costs: Floats  # (num_turns,) of driving a link and choosing this turn
    gamma: float = 0.98  # the discount for one minute
    bonus: float = 0.0  # the reward for one unit of fare

    def __post_init__(self) -> None:
        check_setting("gamma", self.gamma, 0 < self.gamma < 1, "above 0 and below 1")


@dataclass(frozen=True, eq=False)
class Choice:
    """A policy and its values."""

    values: Floats  # (num_links,)
    policy: Floats  # (num_turns,)


class Bellman:
    """Eq. 6 for one driver and fixed chances of a pick-up. A ride starts at its link's end."""

    def __init__(self, mdp: RideMDP, driver: Driver, pickup: Floats) -> None:
        self.mdp, self._driver = mdp, driver
        discount, destinations = driver.gamma**mdp.minutes, mdp.destinations
        self._fares = driver.bonus * pickup * destinations.mean_fares
        self._onward = ((1 - pickup) * discount)[mdp.network.turn_from]
        self._boarding = pickup * discount
        self._rides = destinations.probability * driver.gamma**destinations.minutes

    @cached_property
    def _no_stop(self) -> Floats:
        return np.full(self.mdp.network.num_links, -np.inf)

    def backup(self, values: Floats) -> Choice:
        """One soft backup."""
        network, destinations = self.mdp.network, self.mdp.destinations
        turning = self._onward * values[network.turn_to] - self._driver.costs
        soft, stops, policy = np.empty(len(values)), np.empty(len(values)), np.empty(len(turning))
        graph = network.turn_ptr, network.turn_to
        soft_kernels.backup(*graph, turning, self._no_stop, 0.0, values, soft, policy, stops)
        # What a ride is worth does not depend on the turn, so it passes through the soft maximum.
        landed = self._rides @ destinations.by_district(destinations.share * values)
        return Choice(soft + self._fares + self._boarding * landed[destinations.district], policy)

    def _chain(self, policy: Floats, returns: Returns) -> TaxiChain:
        return TaxiChain(self.mdp, self._onward * policy, self._boarding, self._rides, returns)

    def solve(
        self, values: Floats | None = None, tolerance: float = 1e-9, returns: Returns | None = None
    ) -> Choice:
        """The fixed point by policy iteration, which is Newton's method, from these values.

        The ``returns`` of an earlier solve serve for as long as each step halves the error.
        """
        values = np.zeros(len(self._fares)) if values is None else values
        returns, last = returns or Returns(), np.inf
        for _ in range(MAX_IMPROVEMENTS):
            choice = self.backup(values)
            change = choice.values - values
            error = np.abs(change).max()
            if error <= max(tolerance, 1e-13 * np.abs(values).max()):
                return choice
            if error > last / 2:
                returns.matrix = None
            values, last = values + self._chain(choice.policy, returns).accumulate(change), error
        raise SolverError(f"the values still changed after {MAX_IMPROVEMENTS} policy iterations")

    def expected_turns(self, policy: Floats, turns: Floats) -> Floats:
        """The policy's turns, discounted, from where the observed ``turns`` began.

        At the fixed point, ``expected_turns - turns`` is the gradient of ``turns @ log(policy)``
        by the costs: Theorem 1, with the chances of a pick-up held.
        """
        network, destinations = self.mdp.network, self.mdp.destinations
        leaving = sum_by(network.turn_from, turns, network.num_links)
        entering = sum_by(network.turn_to, turns * self._onward, network.num_links)
        landed = destinations.by_district(leaving * self._boarding) @ self._rides
        starts = leaving - entering - landed[destinations.district] * destinations.share
        return self._chain(policy, Returns()).spread(starts)[network.turn_from] * policy
