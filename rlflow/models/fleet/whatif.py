"""A fleet under another size or demand, and its best supply (Section 6.3)."""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar

from rlflow.core import InputError
from rlflow.core.arrays import Bools
from rlflow.core.charts import Chart, Diagnostics
from rlflow.core.fleet import FleetScenario
from rlflow.core.layout import has_map
from rlflow.core.subnetwork import Subnetwork, link_middles
from rlflow.models.fleet.drivers import Drivers
from rlflow.solvers.fleet.equilibrium import FleetState
from rlflow.solvers.fleet.markets import Markets
from rlflow.solvers.fleet.tally import SLOT, clock

SUPPLY_PRECISION = 0.03  # of the factor on the fleet

logger = logging.getLogger(__name__)


def summarise(markets: Markets, states: list[FleetState]) -> pd.DataFrame:
    """The fleet, and its rides and takings, in each half hour."""
    columns = {
        "start": [clock(slot) for slot in markets.slots],
        "taxis": [state.mdp.taxis for state in states],
        "vacant": [state.vacant for state in states],
        "passengers": [SLOT * state.mdp.arrivals.sum() for state in states],
        "rides": [SLOT * state.rides.sum() for state in states],
        "revenue": [SLOT * state.revenue for state in states],
    }
    return pd.DataFrame(columns)


def apply_scenario(
    scenario: FleetScenario,
    part: Subnetwork,
    markets: Markets,
    drivers: Drivers,
    before: list[FleetState],
) -> tuple[list[FleetState], Diagnostics]:
    """The fleet in each half hour after the change, and how it compares."""
    demand = np.where(_area(scenario, part), scenario.demand, 1.0)
    cost, after = _cost_per_minute(scenario, before), []
    for context, state in enumerate(before):
        taxis = scenario.size or scenario.scale * state.mdp.taxis
        changed = replace(state.mdp, arrivals=demand * state.mdp.arrivals, taxis=taxis)
        resized = partial(_resize, drivers, context, replace(state, mdp=changed))
        best = scenario.best_supply
        after.append(_best_supply(resized, cost, scenario.supply_range) if best else resized(1.0))
    return after, _compare(markets, cost, before=before, after=after)


def objective(state: FleetState, cost_per_minute: float) -> float:
    """Eq. 13: a minute's fares, less the cost of its vacant driving."""
    return state.revenue - cost_per_minute * state.vacant


def _resize(drivers: Drivers, context: int, guess: FleetState, factor: float) -> FleetState:
    mdp = replace(guess.mdp, taxis=factor * guess.mdp.taxis)
    passes = guess.passes * mdp.taxis / (guess.vacant + guess.occupied)
    return drivers.settle(context, mdp, passes, guess.values)


def _best_supply(
    resized: Callable[[float], FleetState], cost: float, factors: list[float]
) -> FleetState:
    """The bounded search never tries its bounds, nor the present size, so those are added."""
    low, high = factors
    tried = [resized(factor) for factor in sorted({low, high, min(max(1.0, low), high)})]

    def loss(factor: float) -> float:
        tried.append(resized(factor))
        return -objective(tried[-1], cost)

    minimize_scalar(loss, bounds=factors, options={"xatol": SUPPLY_PRECISION})
    return max(tried, key=lambda state: objective(state, cost))


def _cost_per_minute(scenario: FleetScenario, states: list[FleetState]) -> float:
    if scenario.cost_per_minute is not None:
        return scenario.cost_per_minute
    cost = 0.5 * sum(state.revenue for state in states) / sum(state.mdp.taxis for state in states)
    logger.info("a vacant minute is taken to cost %.3g, half of a taxi's mean takings", cost)
    return cost


def _area(scenario: FleetScenario, part: Subnetwork) -> Bools:
    """The links whose demand changes."""
    network = part.network
    if not scenario.area and not scenario.links:
        return np.ones(network.num_links, dtype=bool)
    if unknown := set(scenario.links) - set(part.whole.link_ids):
        raise InputError(f"fleet.links has {min(unknown)!r}, which is not a link of the network")
    chosen = pd.Index(network.link_ids).isin(scenario.links)
    extent = ""
    if scenario.area:
        if network.shapes is None or not has_map(network):
            raise InputError(
                "fleet.area needs coordinates, and the network has none. Use fleet.links"
            )
        middles, (low, high) = link_middles(network.shapes), np.reshape(scenario.area, (2, 2))
        chosen |= ((middles >= low) & (middles <= high)).all(axis=1)
        corners = [*np.nanmin(middles, axis=0), *np.nanmax(middles, axis=0)]
        extent = f". The network spans [{','.join(f'{corner:g}' for corner in corners)}]"
    if not chosen.any():
        raise InputError(f"the area holds no link on which taxis cruise{extent}")
    logger.info("the area holds %d links", chosen.sum())
    return chosen


def _compare(markets: Markets, cost: float, **cases: list[FleetState]) -> Diagnostics:
    metrics, tables = {"cost_per_minute": cost}, []
    for case, states in cases.items():
        table = summarise(markets, states)
        table["objective"] = [SLOT * objective(state, cost) for state in states]
        figures = table[["taxis", "vacant"]].mean(), table[["rides", "revenue", "objective"]].sum()
        metrics |= {f"{name}_{case}": value for name, value in pd.concat(figures).items()}
        tables.append(table.assign(case=case, hour=markets.slots * SLOT / 60))
    both = pd.concat(tables, ignore_index=True)
    lines = both.melt(["hour", "case"], ["taxis", "rides", "objective"], "quantity", "amount")
    chart = Chart(
        "The fleet in each half hour", "line", lines, "hour", "amount", "case", "quantity"
    )
    return Diagnostics(metrics, {"half_hours": both.drop(columns="hour")}, [chart])
