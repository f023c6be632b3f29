"""Opt, SE-Opt and Tr-Expert. Expert is Tr-Expert fitted to the test period itself."""

import logging
import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from rlflow.core import Network, SolverError, Status
from rlflow.core.errors import check_setting, checked_fit
from rlflow.core.fleet import Rides, Traces
from rlflow.core.subnetwork import Subnetwork
from rlflow.evaluation.metrics import turn_mismatch
from rlflow.models.fleet.drivers import Beliefs, Costs, Drivers
from rlflow.models.fleet.model import SMOOTHING, FleetModel, counted_habits, observe_markets
from rlflow.solvers.fleet.markets import Markets

TIME_COSTS = (2.0, 3.0, 4.0, 6.0, 8.0, 16.0)

logger = logging.getLogger(__name__)


@dataclass
class SeOpt:
    """Drivers whose only cost is time, in equilibrium."""

    name: ClassVar[str] = "se_opt"

    cost_per_minute: float | None = None  # the paper gives no unit; by default the best of a few
    gamma: float = 0.98  # the discount for one minute

    def __post_init__(self) -> None:
        cost = self.cost_per_minute
        check_setting("cost_per_minute", cost, cost is None or 0 < cost < math.inf, "above 0")
        check_setting("gamma", self.gamma, 0 < self.gamma < 1, "above 0 and below 1")

    @checked_fit
    def fit(self, network: Network, traces: Traces, rides: Rides) -> FleetModel:
        """Take vacant traces and rides, and return a fleet whose only cost is time."""
        return self.fit_markets(*observe_markets(network, traces, rides))

    def fit_markets(self, part: Subnetwork, markets: Markets) -> FleetModel:
        cost = self.cost_per_minute
        if cost is None:
            cost = min(TIME_COSTS, key=lambda cost: self._mismatch(markets, cost))
            logger.info("%s: a cost of %g a minute fits the traces best", self.name, cost)
        return FleetModel(part, markets, self._drivers(markets, cost), Status(True))

    def _costs(self, markets: Markets, cost: float) -> Costs:
        return Costs(np.full(len(markets), cost), np.zeros(markets.turns.shape), self.gamma)

    def _drivers(self, markets: Markets, cost: float) -> Drivers:
        return self._costs(markets, cost)

    def _mismatch(self, markets: Markets, cost: float) -> float:
        """In the half hour of the median fleet."""
        context = int(np.argsort(markets.taxis)[len(markets) // 2])
        drivers = self._drivers(markets, cost)
        try:
            state = drivers.settle(context, markets.mdp(context), markets.passes[context])
        except SolverError as error:
            logger.info("%s: a cost of %g a minute is ruled out: %s", self.name, cost, error)
            return math.inf
        return turn_mismatch(markets.network, markets.turns[context], state.turns)


@dataclass
class Opt(SeOpt):
    """Drivers whose only cost is time, and who respond once to the passes of the training days."""

    name: ClassVar[str] = "opt"

    def _drivers(self, markets: Markets, cost: float) -> Drivers:
        return Beliefs(self._costs(markets, cost), markets.passes)


@dataclass
class TrExpert:
    """Drivers who turn as often as they were seen to."""

    name: ClassVar[str] = "tr_expert"

    by_zone: bool = False  # count over three hours, not over one half hour
    smoothing: float = SMOOTHING  # added to the count of every turn

    def __post_init__(self) -> None:
        check_setting("smoothing", self.smoothing, 0 < self.smoothing < math.inf, "above 0")

    @checked_fit
    def fit(self, network: Network, traces: Traces, rides: Rides) -> FleetModel:
        """Take vacant traces and rides, and return a fleet that repeats the observed turns."""
        return self.fit_markets(*observe_markets(network, traces, rides))

    def fit_markets(self, part: Subnetwork, markets: Markets) -> FleetModel:
        policy = counted_habits(markets, self.by_zone, self.smoothing)
        return FleetModel(part, markets, policy, Status(True))
