"""Simulated probit travellers, against other searches and closed forms."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy.stats import norm

from rlflow.core import Demand, Network
from rlflow.datasets.streets import generate_streets
from rlflow.io.roads.build import keep_turns
from rlflow.models.scenario.probit import draw_travellers
from rlflow.solvers.assignment.bpr import Bpr
from rlflow.solvers.probit.rerouting import PathFlows, incidence, reroute
from rlflow.solvers.probit.travellers import search_graph
from rlflow.solvers.shortest_paths import shortest_paths

PARALLEL = Network.from_links(dict.fromkeys("pqr", ("A", "B")))


def travellers_on(network, origins, destinations, searches, turn_costs=None):
    graph = search_graph(network, np.zeros(network.num_turns) if turn_costs is None else turn_costs)
    demand = Demand(origins, destinations, np.ones(len(origins)))
    rng = np.random.default_rng(0)
    return draw_travellers(graph, demand, network.num_links, (searches, searches), rng)


def test_routes_keep_to_banned_and_priced_turns_and_to_each_travellers_own_costs():
    rng = np.random.default_rng(1)
    network = generate_streets(7, rng)
    network = keep_turns(network, rng.random(network.num_turns) > 0.15)
    penalties = rng.exponential(20, network.num_turns) * (rng.random(network.num_turns) < 0.2)
    origins, destinations = rng.permutation(len(network.nodes))[:40].reshape(2, -1)
    travellers, pair = travellers_on(network, origins, destinations, 20, penalties)
    links = np.arange(network.num_links)
    cost, spread = rng.uniform(5, 50, len(links)), rng.uniform(0, 0.5, len(links))
    found = travellers.routes(cost, spread, np.ones(len(links)))
    found.trips().turns(network)
    for one, own in enumerate(pair):
        felt = cost * travellers.factors(np.full(len(links), one), links, spread) + 1
        best = shortest_paths(network, origins[[own]], destinations[[own]], felt, penalties)
        assert found.costs[one] == pytest.approx(best.costs[0])


def test_shares_of_two_roads_are_those_of_probit():
    travellers, _ = travellers_on(PARALLEL, [0], [1], 200)
    found = travellers.routes(np.array([10, 12.0, 1]), np.full(3, 0.2), np.array([0, 0, np.inf]))
    expected = norm.cdf(np.log(1.2) / (0.2 * np.sqrt(2)))
    assert np.mean(found.links == 0) == pytest.approx(expected, abs=0.07)


def test_rerouting_evens_out_the_times_beside_a_background_flow():
    travellers, _ = travellers_on(PARALLEL, [0], [1], 5)
    bpr = Bpr(np.array([1, 10.0, 15]), np.array([0, 1.0, 1]), np.full(3, 10.0), np.ones(3))
    search = partial(travellers.routes, bpr.free, np.zeros(3))
    closed = replace(search(np.zeros(3)), costs=np.full(5, np.inf))
    used, status = reroute(
        PathFlows(closed, np.arange(5), np.full(5, 20.0)),
        lambda delays, wanted: search(delays + np.array([np.inf, 0, 0]), wanted),
        bpr,
        np.array([0, 30.0, 0]),
        10,
    )
    assert status.converged
    assert used.flows @ incidence(used.paths, 3) == pytest.approx([0, 60, 40])
