from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import fsolve
from scipy.special import softmax

from rlflow.core import Demand, Network, Trips
from rlflow.datasets.city import GeneratedCity
from rlflow.solvers.assignment.costs import read_costs
from rlflow.solvers.assignment.deterministic import user_equilibrium
from rlflow.solvers.assignment.logit import logit_equilibrium


def solve(network, demand, dispersion, **options):
    start = user_equilibrium(network, demand)
    result = logit_equilibrium(network, demand, read_costs(network), start, dispersion, **options)
    assert result.status.converged
    return start, result


@pytest.mark.parametrize("penalty", [0, 30])
def test_it_is_the_fixed_point_of_logit_over_all_paths(penalty):
    ends = dict(zip("abcdefg", map(tuple, ["AB", "AC", "BC", "BD", "CD", "CD", "DE"]), strict=True))
    free, tolls = np.array([1, 4, 2, 9, 5, 6, 1.0]), np.array([0, 0, 0, 0, 0.7, 0, 0])
    network = Network.from_links(ends, free_flow_time=free, capacity=[80] * 7, fixed_cost=tolls)
    priced = (network.turn_from == 0) & (network.turn_to == 3)
    network = replace(network, turn_attributes=pd.DataFrame({"penalty": penalty * priced}))
    paths = [[0, 3, 6], [0, 2, 4, 6], [0, 2, 5, 6], [1, 4, 6], [1, 5, 6]]
    uses = Trips.from_paths(paths).link_incidence(network).toarray()

    def excess(flows):
        times = free * (1 + 0.15 * (flows @ uses / 80) ** 4)
        return flows - 100 * softmax(-0.8 * (uses @ (times + tolls) + [penalty / 60, 0, 0, 0, 0]))

    expected = Trips.from_paths(paths, fsolve(excess, np.full(5, 20.0)))
    _, result = solve(network, Demand([0, 4, 1], [4, 0, 1], [100, 7, 7]), 0.8, gap=1e-9)
    assert result.flows.links == pytest.approx(expected.link_loads(network), rel=1e-6)
    assert result.flows.turns == pytest.approx(expected.turn_loads(network), rel=1e-6)


def test_it_keeps_every_trip_and_tends_to_user_equilibrium():
    data = GeneratedCity(size=7, trips_per_zone=900).unassigned()
    network, demand, distances = data.network, data.demand, []
    for dispersion in (1e-4, 0.2, 20):
        start, result = solve(network, demand, dispersion, gap=1e-3)
        flows, size = result.flows.links, len(network.nodes)
        for ends, wanted in zip(
            (network.nodes.tail, network.nodes.head),
            (demand.origins, demand.destinations),
            strict=True,
        ):
            served = np.bincount(ends, flows, size) * network.nodes.centroid
            assert served == pytest.approx(np.bincount(wanted, demand.volumes, size))
        distances.append(np.abs(flows - start.link_flows).sum() / flows.sum())
    assert distances[0] > distances[1] > 0.02 > distances[2]
