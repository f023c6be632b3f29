"""Probit route choice, with its link costs and its demand fitted together to a model's flows.

Delays are those of the fitted flows, so the routes are in equilibrium before the change whatever
volumes the fit gives them.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from rlflow.core import Demand, Network, Status
from rlflow.core.arrays import Bools, Floats, Ints, offsets, ranges, sum_by
from rlflow.core.monitor import Monitor
from rlflow.features.roads import connectors
from rlflow.models.scenario.calibration import DemandFit, Readings
from rlflow.models.scenario.detectors import link_shares
from rlflow.models.scenario.roads import Supply, numeric
from rlflow.solvers.probit.rerouting import PathFlows, incidence, reroute
from rlflow.solvers.probit.travellers import SHIFTS, SortedArcs, Travellers
from rlflow.solvers.shortest_paths import ShortestPaths

MAX_DRAWS = 200  # for one origin
MAX_SPREAD = 0.7  # of the log of any one link's perceived cost
COST_STEP, OWN_SHARE, MAX_COST = 0.4, 0.5, 0.7  # for the log factors on the links' costs


def draw_travellers(
    graph: SortedArcs, demand: Demand, links: int, sizes: tuple[int, int], rng: np.random.Generator
) -> tuple[Travellers, Ints]:
    """About ``sizes``: searches, and travellers. Returns them with the pair of each."""
    origins, origin = np.unique(demand.origins, return_inverse=True)
    draws = int(np.clip(sizes[0] // len(origins), 1, MAX_DRAWS))
    copies = np.clip(sizes[1] * demand.volumes / demand.total, 1, draws).astype(np.int64)
    pair = np.repeat(np.arange(len(demand)), copies)
    search = origin[pair] * draws + ranges(rng.integers(draws, size=len(demand)), copies) % draws
    pair = pair[np.argsort(search, kind="stable")]
    used, members = np.unique(search, return_counts=True)
    starts, shifts = origins[used // draws], rng.integers(SHIFTS, size=len(used))
    normals = rng.standard_normal(links + SHIFTS)
    ends = demand.destinations[pair]
    return Travellers(graph, starts, shifts, offsets(members), ends, normals), pair


@dataclass(frozen=True, eq=False)
class ProbitRoutes:
    """The travellers' routes before the change."""

    travellers: Travellers
    pair: Ints  # (num_travellers,)
    roads: Supply
    flows: Floats  # (num_links,) the fitted ones
    trip_cost: float  # of a typical trip
    spread: float  # the relative standard deviation with which that is perceived
    log_factors: Floats  # (num_links,) what the fit adds to the log of each free-flow time

    def _cost(self, roads: Supply) -> Floats:
        return roads.bpr.free * np.exp(self.log_factors) + roads.junction + 1e-6 * self.trip_cost

    @cached_property
    def _link_spreads(self) -> Floats:
        """A variance in proportion to the cost does not depend on how a road is cut into links."""
        variance = self.spread**2 * self.trip_cost / self._cost(self.roads)
        return np.minimum(np.sqrt(np.log1p(variance)), MAX_SPREAD)

    def _search(self, roads: Supply, delays: Floats, wanted: Bools | None = None) -> ShortestPaths:
        extra = np.where(roads.closed, np.inf, roads.toll + delays)
        return self.travellers.routes(self._cost(roads), self._link_spreads, extra, wanted)

    @cached_property
    def paths(self) -> ShortestPaths:
        return self._search(self.roads, self.roads.delays(self.flows))

    @cached_property
    def _share(self) -> Floats:
        return 1 / np.bincount(self.pair)[self.pair]

    def before(self, volumes: Floats) -> PathFlows:
        """The routes with these volumes by pair. A route's ``traveller`` is its pair."""
        return PathFlows(self.paths, self.pair, volumes[self.pair] * self._share)

    def after(
        self, roads: Supply, volumes: Floats, background: Floats, rounds: int, monitor: Monitor
    ) -> tuple[PathFlows, Status]:
        """The same on other roads."""
        paths, then = self.paths, self.roads
        uses, gain = incidence(paths, len(self.flows)), self._cost(roads) - self._cost(then)
        toll = np.where(roads.closed & ~then.closed, np.inf, roads.toll - then.toll)
        costs = paths.costs + uses @ (toll - then.delays(self.flows))
        visits = np.flatnonzero(gain[paths.links])
        who, links = np.searchsorted(paths.ptr, visits, "right") - 1, paths.links[visits]
        felt = gain[links] * self.travellers.factors(who, links, self._link_spreads)
        paths = replace(paths, costs=costs + sum_by(who, felt, len(costs)))
        used = PathFlows(paths, np.arange(len(costs)), self.before(volumes).flows)
        search = partial(self._search, roads)
        cut_off = ~paths.found & self.paths.found
        only_closures = (then.differences(roads) <= roads.closed).all() and cut_off.any()
        first = cut_off if only_closures else None
        used, status = reroute(used, search, roads.bpr, background, rounds, monitor, first)
        return replace(used, traveller=self.pair[used.traveller]), status


def fit_costs(
    network: Network,
    routes: ProbitRoutes,
    fit: DemandFit,
    counted: Bools,
    offset: float,
    rounds: int,
    monitor: Monitor,
) -> tuple[ProbitRoutes, DemandFit]:
    """In turn, fit the demand to the flows, and make links dearer that still carry too much.

    A kind of road shares most of that correction, so a new link gets that of its kind.
    """
    flows, features = routes.flows, _road_features(network)
    noise = np.where(counted, 1.0, np.sqrt(4 + (~counted).sum() / max(counted.sum(), 50)))
    weights = routes.roads.bpr.free * (flows + offset) / noise**2
    weights *= ~routes.roads.closed & ~connectors(network)
    weights /= weights.sum() or 1
    gram = features.T @ (features * weights[:, None]) + 0.01 * np.eye(features.shape[1])
    for step in range(rounds + 1):
        monitor.progress("Fitting the demand and the costs", step, rounds + 1)
        shares = link_shares(routes.before(fit.volumes), fit.volumes, len(flows))
        observed = Readings(shares, flows, offset)
        fit = fit.refitted(observed, 40 if step == rounds else 15, noise)
        if step < rounds:
            excess = -observed.misses(fit.volumes)
            # A quiet street's own traffic is not modelled, and is no sign that it is attractive.
            used = np.minimum(2 * (shares @ fit.volumes) / (flows + 1e-9), 1)
            excess = np.where(excess > 0, excess, used * excess)
            excess -= weights @ excess
            by_kind = features @ np.linalg.solve(gram, features.T @ (weights * excess))
            change = by_kind + OWN_SHARE * (excess - by_kind) * (weights > 0)
            factors = np.clip(routes.log_factors + COST_STEP * change, -MAX_COST, MAX_COST)
            routes = replace(routes, log_factors=factors)
    return routes, fit


def _road_features(network: Network) -> Floats:
    kinds = network.link_attributes.get("facility_type", pd.Series("", range(network.num_links)))
    columns = [(kinds == kind).to_numpy() for kind in kinds.value_counts().index[:30]]
    for name in ("free_speed", "lanes", "capacity"):
        values = numeric(network, name)
        if (known := values > 0).any():
            logs = np.log(np.where(known, values / np.median(values[known]), 1))
            columns.append(np.clip(logs, -1.5, 1.5))
    return np.column_stack(columns).astype(np.float64)
