"""A scenario's flows: the fitted ones, plus the change that a behavioural model predicts."""

import logging
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from rlflow.core import Flows, InputError, Network, Status
from rlflow.core.arrays import Bools, Floats
from rlflow.core.errors import check_setting
from rlflow.core.monitor import SILENT, Monitor
from rlflow.core.protocols import HasFlows, Model, require
from rlflow.core.scenario import Growth, Scenario
from rlflow.models.scenario.behaviour import fit_behaviour
from rlflow.models.scenario.equilibrium import EquilibriumRoutes
from rlflow.models.scenario.evidence import evidence_of, extended
from rlflow.models.scenario.response import Reaction, respond
from rlflow.models.scenario.roads import (
    Supply,
    capacities,
    capacity_hours,
    numeric,
    resisting,
    supply,
    unchanged,
)

Z90 = 1.645

logger = logging.getLogger(__name__)


@dataclass
class ForecastSettings:
    """How drivers see the roads, and how hard to work."""

    value_of_time: float = 15.0  # of an hour, in the currency of the column toll
    capacity_hours: float | None = None  # hours of capacity in the flows' period; null: 1 or 12
    effort: float = 1.0  # multiplies the number of simulated travellers
    discount: bool = True  # shrink diffuse changes, as far as the counts call for; false: balance

    def __post_init__(self) -> None:
        for name in ("value_of_time", "capacity_hours"):
            value = getattr(self, name)
            check_setting(name, value, value is None or 0 < value < np.inf, "above 0")
        check_setting("effort", self.effort, 0.1 <= self.effort <= 10, "from 0.1 to 10")


@dataclass(frozen=True, eq=False)
class Forecast:
    """The flows before and after a change. Both have the links of the changed network."""

    before: Flows
    after: Flows
    margin: Floats | None  # (num_links,) half the width of a 90% interval for the difference
    times: tuple[Floats, Floats] | None  # (num_links,) before and after, with congestion
    unserved: pd.DataFrame  # origin, destination, volume: the trips that lose every route
    status: Status
    metrics: dict[str, Any] = field(default_factory=dict)
    undiscounted: Flows | None = None  # `after` with every diverted trip, for totals and times


def forecast(
    model: Model,
    scenario: Scenario,
    congestion: bool | None = None,
    settings: ForecastSettings | None = None,
    seed: int = 0,
    monitor: Monitor = SILENT,
) -> Forecast:
    """Fit a demand and route choice to a model that has flows, and add their response to those.

    Args:
        scenario: its ``demand`` is a prior matrix, which replaces the model's own.
        congestion: by default, on the links that have a capacity. If true, lanes give one too.
    """
    fitted, settings = require(model, HasFlows).flows(), settings or ForecastSettings()
    network, growth = scenario.network or model.network, scenario.growth or Growth()
    if (nodes := network.nodes) is None:
        raise InputError("a scenario for a model of flows needs a network with nodes")
    if scenario.scale != 1:
        raise InputError("the model's flows are all traffic already. Give growth, and not scale")
    before = extended(fitted, unchanged(model.network, network))
    flows, size = before.links, network.num_links
    then, now, metrics = _supplies(before, model.network, scenario, congestion, settings)
    touched = then.differences(now)
    spreads = growth.by_zone is not None or (growth.overall != 1 and now.bpr.delay.any())
    if flows.any() and (touched.any() or spreads):
        rng = np.random.default_rng(seed)
        known = evidence_of(model, before, scenario.demand, rng)
        near = np.unique(np.r_[nodes.tail[touched], nodes.head[touched]])
        felt, unbuilt = [then, now], np.arange(size) >= model.network.num_links
        if congestion is not False:
            felt = [
                resisting(then, flows, unbuilt),
                resisting(now, growth.overall * flows, unbuilt),
            ]
        behaviour = fit_behaviour(known, felt[0], near, settings.effort, rng, monitor)
        behaviour = behaviour if settings.discount else replace(behaviour, discount=0.0)
        answer = respond(before.network, flows, behaviour, felt[1], touched, growth, rng, monitor)
        metrics["resistance"] = congestion is not False and bool((now.uncapped & ~now.closed).any())
        kind = "equilibrium" if isinstance(behaviour.routes, EquilibriumRoutes) else "probit"
        metrics |= {"demand": known.source, "route_choice": kind, **answer.metrics}
    else:
        nobody = pd.DataFrame({"origin": [], "destination": [], "volume": []})
        still = np.zeros(size), np.zeros(network.num_turns), np.zeros(size), np.zeros(size)
        answer = Reaction(np.full(size, growth.overall), *still, nobody, {}, Status(True))
    # A link that was closed to cars already keeps whatever traffic the model gives it.
    shut = now.closed & ~then.closed
    shut |= False if scenario.closed is None else scenario.closed
    whole = _shifted(before, network, answer, shut)
    after = _shifted(before, network, replace(answer, links=answer.links - answer.discounted), shut)
    margin = Z90 * answer.deviation
    if moved := np.linalg.norm(after.links - flows):
        metrics["uncertainty_percent"] = 100 * np.linalg.norm(margin) / moved
    times = (then.bpr.times(flows), now.bpr.times(whole.links)) if metrics["congestion"] else None
    return Forecast(before, after, margin, times, answer.unserved, answer.status, metrics, whole)


def _supplies(
    before: Flows,
    fitted_on: Network,
    scenario: Scenario,
    congestion: bool | None,
    settings: ForecastSettings,
) -> tuple[Supply, Supply, dict[str, Any]]:
    """The roads before and after, and the assumptions made."""
    old, network = before.network, scenario.network or fitted_on
    lanes = [numeric(one, "lanes", -1) for one in (old, network)]
    closed = (lanes[1] == 0) & (lanes[0] != 0)
    closed |= (numeric(network, "capacity") == 0) & (numeric(old, "capacity") != 0)
    from_lanes = congestion or ((lanes[0] != lanes[1]) & ~closed).any()
    then, now = (capacities(one, bool(from_lanes)) for one in (old, network))
    if congestion is False:
        then = now = np.full(len(closed), np.nan)
    elif congestion and np.isnan(now).all():
        raise InputError("congestion needs the link column capacity or lanes")
    hours = settings.capacity_hours or capacity_hours(np.fmax(then, now), before.links)
    if hours != 1 and settings.capacity_hours is None:
        logger.warning(
            "the flows are far above the capacities, so they are taken as a day's, and the "
            "capacities as an hour's. If that is wrong, set behaviour.capacity_hours"
        )
    unbuilt = np.arange(network.num_links) >= fitted_on.num_links
    if scenario.closed is not None:
        closed |= scenario.closed
    priced = numeric(old, "toll", 0.0) * ("fixed_cost" in old.link_attributes) * ~unbuilt
    congested = bool(np.isfinite(now).any())
    return (
        supply(old, unbuilt, hours * then, settings.value_of_time, priced),
        supply(network, closed, hours * now, settings.value_of_time, priced),
        {"congestion": congested} | ({"capacity_hours": hours} if congested else {}),
    )


def _shifted(before: Flows, network: Network, answer: Reaction, closed: Bools) -> Flows:
    """The fit's interval moves with its flow, and widens by the uncertainty of the change."""
    usable, grown = ~closed, answer.growth * before.links
    links = np.maximum(grown + answer.links, 0) * usable
    turns = np.maximum(answer.growth[network.turn_from] * before.turns + answer.turns, 0)
    turns *= usable[network.turn_from] & usable[network.turn_to]
    if before.lower is None or before.upper is None:
        return Flows(network, links, turns)
    bounds = []
    for bound, sign in ((before.lower, -1), (before.upper, 1)):
        width = np.abs(answer.growth * bound - grown)
        wider = sign * (np.hypot(width, Z90 * answer.deviation) - width)
        bounds.append(np.maximum(answer.growth * bound + answer.links + wider, 0) * usable)
    return Flows(network, links, turns, *bounds)
