"""A fitted fleet: its markets, and how its drivers behave in them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from rlflow.core import Flows, InputError, Network, Status
from rlflow.core.charts import Chart, Diagnostics
from rlflow.core.fleet import FleetChange, FleetScenario, Rides, Traces
from rlflow.core.stored import stored
from rlflow.core.subnetwork import Subnetwork
from rlflow.evaluation.metrics import turn_mismatch
from rlflow.models.fleet.drivers import Drivers, FixedPolicy, counted_policy
from rlflow.models.fleet.whatif import apply_scenario, summarise
from rlflow.solvers.fleet.equilibrium import FleetState
from rlflow.solvers.fleet.markets import Markets, estimate_markets
from rlflow.solvers.fleet.tally import SLOT, clock, tally

SMOOTHING = 0.1  # turns added to every count, so that no taxi is caught in a loop


def observe_markets(network: Network, traces: Traces, rides: Rides) -> tuple[Subnetwork, Markets]:
    """The part of the network where taxis can cruise, and its market in each half hour."""
    part = Subnetwork.strongly_connected(network)
    return part, estimate_markets(tally(part, traces, rides))


def counted_habits(
    markets: Markets, by_zone: bool = False, smoothing: float = SMOOTHING
) -> FixedPolicy:
    """The policy counted in each half hour, or in its whole time zone."""
    counts = markets.turn_counts()
    if by_zone:
        counts = (markets.zones[:, None] == markets.zones) @ counts
    return FixedPolicy(
        np.array([counted_policy(markets.network, row + smoothing) for row in counts])
    )


@stored("fleet")
@dataclass(frozen=True, eq=False)
class FleetModel:
    """States and markets are on ``part.network``, and flows on the whole network."""

    part: Subnetwork
    markets: Markets
    drivers: Drivers
    status: Status

    @property
    def network(self) -> Network:
        return self.part.whole

    def predict(self, markets: Markets) -> list[FleetState]:
        """Where these drivers go in each half hour of another period."""
        if (new := np.setdiff1d(markets.slots, self.markets.slots)).size:
            raise InputError(f"the model was not fitted to the half hour from {clock(new[0])}")
        states: list[FleetState] = []
        for index, context in enumerate(np.searchsorted(self.markets.slots, markets.slots)):
            guess = self.markets.passes[context], states[-1].values if states else None
            states.append(self.drivers.settle(int(context), markets.mdp(index), *guess))
        return states

    @cached_property
    def states(self) -> list[FleetState]:
        """The fleet in each fitted half hour."""
        return self.predict(self.markets)

    def _daily_flows(self, states: list[FleetState]) -> Flows:
        passes = np.sum([state.passes for state in states], axis=0)
        turns = np.sum([state.turns for state in states], axis=0)
        return self.part.flows(SLOT * passes, SLOT * turns)

    def flows(self) -> Flows:
        """The vacant taxis of one day."""
        return self._daily_flows(self.states)

    def simulate_fleet(self, scenario: FleetScenario) -> FleetChange:
        after, diagnostics = apply_scenario(
            scenario, self.part, self.markets, self.drivers, self.states
        )
        return FleetChange(self.flows(), self._daily_flows(after), diagnostics)

    def diagnostics(self) -> Diagnostics:
        markets = self.markets
        table = summarise(markets, self.states).assign(mismatch=mismatches(markets, self.states))
        metrics = {
            "contexts": len(markets),
            "taxis": markets.taxis.mean(),
            "patience_minutes": 1 / markets.dropout,
            "mismatch": table["mismatch"].mean(),
        }
        return Diagnostics(metrics, {"half_hours": table})

    def assess(self, test_traces: Traces, test_rides: Rides) -> Diagnostics:
        """Eq. 12 on other days, given their market, beside the two counted policies."""
        test = estimate_markets(tally(self.part, test_traces, test_rides))
        own, pooled = self.markets, counted_habits(self.markets, by_zone=True)
        models = {
            "test_mismatch": self,
            "tr_expert_test_mismatch": FleetModel(self.part, own, counted_habits(own), self.status),
            "tr_expert_by_zone_test_mismatch": FleetModel(self.part, own, pooled, self.status),
        }
        errors = {name: mismatches(test, model.predict(test)) for name, model in models.items()}
        table = pd.DataFrame(errors).assign(hour=test.slots * SLOT / 60)
        lines = table.melt("hour", var_name="policy", value_name="mismatch distance ratio")
        title = "Mismatch on the test days"
        chart = Chart(title, "line", lines, "hour", "mismatch distance ratio", "policy")
        return Diagnostics({name: table[name].mean() for name in errors}, charts=[chart])


def mismatches(markets: Markets, states: list[FleetState]) -> list[float]:
    """Eq. 12 for each half hour."""
    pairs = zip(markets.turns, states, strict=True)
    return [turn_mismatch(markets.network, turns, state.turns) for turns, state in pairs]
