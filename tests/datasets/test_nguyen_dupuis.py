import networkx as nx
import numpy as np
import pytest

from rlflow.core import InputError
from rlflow.core.demand import demand_of
from rlflow.datasets.nguyen_dupuis import NguyenDupuis, link_times, toll_cost
from rlflow.solvers.assignment.deterministic import user_equilibrium

pytestmark = pytest.mark.usefixtures("public_data")


def test_set_b_is_the_equilibrium_that_the_link_based_solver_finds():
    network, paths = NguyenDupuis("B1").population()
    expected = user_equilibrium(network, demand_of(network, paths)[0]).link_flows
    assert paths.link_loads(network) == pytest.approx(expected, abs=0.1)


def test_in_set_c_no_trip_has_a_cheaper_path():
    network, paths = NguyenDupuis("C1").population()
    times = link_times(network, paths.link_loads(network))
    tolls, nodes = network.link_attributes["toll"].to_numpy(), network.nodes
    graph = nx.MultiDiGraph()
    graph.add_edges_from((nodes.tail[link], nodes.head[link], link, {}) for link in range(38))

    def cost(links):
        return times[links].sum() + toll_cost(tolls[links].sum())

    for links in map(paths.path, np.flatnonzero(paths.weights > 0.5)):
        others = nx.all_simple_edge_paths(graph, nodes.tail[links[0]], nodes.head[links[-1]])
        least = min(cost([link for _, _, link in other]) for other in others)
        assert cost(links) == pytest.approx(least, rel=1e-4)


@pytest.mark.parametrize(("scenario", "low", "high"), [("D1", 0.8, 0.9), ("E1", 0.55, 0.65)])
def test_the_paths_cover_the_papers_share_of_turns(scenario, low, high):
    for seed in range(3):
        network, paths = NguyenDupuis(scenario).population(seed)
        assert low <= np.mean(paths.turn_loads(network) > 0) <= high


def test_a_scenario_has_its_rates_and_the_authors_detectors():
    data, (_, paths) = NguyenDupuis("B7").load(0), NguyenDupuis("B7").population()
    flows = paths.weights[np.isin(paths.ids, data.trips.ids)]
    assert (data.trips.weights <= 0.35 * flows).all()
    assert (data.trips.weights > 0.25 * flows - 1).all()
    assert len(data.counts) == 11
    assert data.demand is None


def test_the_priors_stray_from_the_truth_as_the_paper_says():
    truth = demand_of(*NguyenDupuis().population())[0].volumes
    for prior, spread in (("P1", 0.2), ("P2", 0.4)):
        drawn = [NguyenDupuis("B1", prior).load(seed).demand.volumes for seed in range(10)]
        assert np.std(drawn / truth) == pytest.approx(spread, rel=0.15)
    assert NguyenDupuis("B1", "P3").load(0).demand.volumes == pytest.approx(truth.mean())


def test_an_unknown_scenario_is_refused():
    with pytest.raises(InputError, match="scenario is 'F1'"):
        NguyenDupuis("F1")
