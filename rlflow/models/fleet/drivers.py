"""How a fleet's drivers behave: by costs, in equilibrium or not, or by habit."""

from dataclasses import dataclass
from typing import Protocol

from rlflow.core import Network
from rlflow.core.arrays import Floats
from rlflow.core.ride_mdp import RideMDP
from rlflow.core.stored import stored
from rlflow.solvers.fleet.as_published import printed_equilibrium
from rlflow.solvers.fleet.driver import Bellman, Driver
from rlflow.solvers.fleet.equilibrium import FleetState, equilibrium, follow

SOLVERS = {"fast": equilibrium, "paper": printed_equilibrium}


class Drivers(Protocol):
    def settle(
        self, context: int, mdp: RideMDP, passes: Floats, values: Floats | None = None
    ) -> FleetState:
        """Where the drivers of a fitted context go in this market, from first guesses."""


@stored("fleet_costs")
@dataclass(frozen=True, eq=False)
class Costs:
    """Drivers who minimise their costs, and know where the others are."""

    per_minute: Floats  # (num_contexts,)
    per_turn: Floats  # (num_contexts, num_turns)
    gamma: float
    bonus: float = 0.0
    solver: str = "fast"

    def driver(self, context: int, mdp: RideMDP) -> Driver:
        time = self.per_minute[context] * mdp.minutes[mdp.network.turn_from]
        return Driver(time + self.per_turn[context], self.gamma, self.bonus)

    def settle(
        self, context: int, mdp: RideMDP, passes: Floats, values: Floats | None = None
    ) -> FleetState:
        return SOLVERS[self.solver](mdp, self.driver(context, mdp), passes, values)


@stored("fleet_beliefs")
@dataclass(frozen=True, eq=False)
class Beliefs:
    """Drivers who minimise their costs, and expect the others to be where they used to be."""

    costs: Costs
    passes: Floats  # (num_contexts, num_links)

    def settle(
        self, context: int, mdp: RideMDP, passes: Floats, values: Floats | None = None
    ) -> FleetState:
        bellman = Bellman(mdp, self.costs.driver(context, mdp), mdp.pickup(self.passes[context]))
        return follow(mdp, bellman.solve(values).policy, passes)


@stored("fleet_habits")
@dataclass(frozen=True, eq=False)
class FixedPolicy:
    """Drivers who turn as they always did."""

    policies: Floats  # (num_contexts, num_turns)

    def settle(
        self, context: int, mdp: RideMDP, passes: Floats, values: Floats | None = None
    ) -> FleetState:
        return follow(mdp, self.policies[context], passes)


def counted_policy(network: Network, turns: Floats) -> Floats:
    """Each turn's share of the turns out of its link."""
    return turns / network.totals_at_turns(turns)
