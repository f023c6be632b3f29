"""The behavioural model behind a scenario: a demand, and how its trips choose routes."""

from dataclasses import dataclass, replace

import numpy as np

from rlflow.core import InputError
from rlflow.core.arrays import Ints
from rlflow.core.monitor import Monitor
from rlflow.models.scenario.calibration import DemandFit
from rlflow.models.scenario.detectors import CountedShares
from rlflow.models.scenario.discount import discount_exponent
from rlflow.models.scenario.equilibrium import EquilibriumRoutes, fit_equilibrium
from rlflow.models.scenario.evidence import Evidence
from rlflow.models.scenario.gravity import gravity_pairs
from rlflow.models.scenario.linearised import Linearised
from rlflow.models.scenario.pairs import PriorDemand, matrix_pairs, node_graph
from rlflow.models.scenario.probit import ProbitRoutes, draw_travellers, fit_costs
from rlflow.models.scenario.roads import Supply, turn_times
from rlflow.solvers.probit.travellers import search_graph

MAX_COUNTS = 800  # that set the spreads and the uncertainty; all counts shape the flows
SEARCHED = 5_000_000  # vertices, over one round of searches
SEARCHES = 150, 2500  # the least and the most in a round
VISITS = 8_000_000  # about the links of all travellers' routes
MAX_TRAVELLERS, MAX_ORIGINS = 60_000, 600
SPREADS = (0.2, 0.1, 0.3)  # of the perceived cost of a typical trip; a large network gets the first
MAX_EQUILIBRIUM = 3_000_000  # origins times links


@dataclass(frozen=True, eq=False)
class Behaviour:
    routes: ProbitRoutes | EquilibriumRoutes
    fit: DemandFit
    linear: Linearised  # of the counts, before any cost was fitted to them
    rounds: int  # the most for rerouting
    discount: float = 0.0  # the exponent of `discounts`


def fit_behaviour(
    known: Evidence,
    roads: Supply,
    near: Ints,
    effort: float,
    rng: np.random.Generator,
    monitor: Monitor,
) -> Behaviour:
    """Probit route choice, or a user equilibrium if that predicts held-out counts better.

    Args:
        near: the nodes at the change, around which the demand is sampled more densely.
        effort: multiplies the sizes of the samples.
    """
    network, flows, size = known.network, known.flows, known.network.num_links
    assert network.nodes is not None
    graph = search_graph(network, turn_times(network, roads.seconds))
    searches = int(effort * np.clip(SEARCHED // len(graph.ptr), *SEARCHES))
    travellers = int(effort * min(VISITS / np.sqrt(len(network.nodes)), MAX_TRAVELLERS))
    origins = min(searches, int(effort * MAX_ORIGINS))
    large = searches * len(graph.ptr) > effort * SEARCHED / 2
    times = node_graph(network.nodes, roads.bpr.free + roads.junction, ~roads.closed)
    monitor.progress("Building the demand", 0)
    if known.demand is None:
        sizes = origins, travellers // 2
        pairs = gravity_pairs(network, roads, flows, known.zones, times, near, sizes, rng)
    else:
        pairs = matrix_pairs(known.demand, times, near, (origins, 2 * travellers), rng)
    drawn = draw_travellers(graph, pairs.demand, size, (searches, travellers), rng)
    counts = known.counts.select(np.sort(rng.permutation(len(known.counts))[:MAX_COUNTS]))
    detectors = CountedShares(network, counts)
    tried: list[tuple[ProbitRoutes, Linearised]] = []
    for spread in SPREADS[: 1 if large else None]:
        monitor.progress("Fitting the demand to the counts", len(tried))
        routes = ProbitRoutes(*drawn, roads, flows, pairs.trip_time, spread, np.zeros(size))
        tried.append((routes, _first_fit(routes, pairs, detectors)))
    routes, linear = min(tried, key=lambda one: one[1].held_out_wape())
    fit, demand = linear.fit, linear.fit.pairs.demand
    small = len(np.unique(demand.origins)) * size <= effort * MAX_EQUILIBRIUM
    if small and flows @ roads.uncapped < 0.1 * flows.sum():
        settled = EquilibriumRoutes(network, demand, roads)
        if found := fit_equilibrium(settled, fit, detectors, linear.held_out_wape(), monitor):
            return Behaviour(settled, *found, 0)
    loads = detectors.observe(routes.before(demand.volumes), demand.volumes).passes @ demand.volumes
    discount = discount_exponent(loads, counts.values)
    counted, rounds = known.counts.counted_links(), 2 if large else 6
    routes, fit = fit_costs(network, routes, fit, counted, detectors.offset, rounds, monitor)
    return Behaviour(routes, fit, linear, int(max(effort, 1) * (6 if large else 15)), discount)


def _first_fit(routes: ProbitRoutes, pairs: PriorDemand, detectors: CountedShares) -> Linearised:
    """To the counts alone, from the prior at the scale of the flows."""
    used = routes.before(pairs.demand.volumes)
    if not (load := used.flows @ np.diff(used.paths.ptr)):
        raise InputError("none of the model's demand has a route through the network")
    observed = detectors.observe(used, pairs.demand.volumes)
    scaled = replace(pairs.demand, volumes=pairs.demand.volumes * routes.flows.sum() / load)
    fit = DemandFit.start(replace(pairs, demand=scaled))
    return Linearised(fit.refitted(observed, 25, 2.0), observed)
