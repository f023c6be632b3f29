import numpy as np
import pytest

from rlflow.core import Demand, InputError, Network, SolverError
from rlflow.io import read_demand, read_flows, read_network
from rlflow.solvers.assignment.deterministic import user_equilibrium

PARALLEL = {"p": ("A", "B"), "q": ("A", "B")}


def assign(links, trips, time, *, centroids=(), options=None, **attributes):
    """Assign ``{"AB": volume}`` to links whose attributes are given by name."""
    attributes = {"capacity": [10] * len(links), **attributes}
    network = Network.from_links(links, centroids=centroids, free_flow_time=time, **attributes)
    index = network.nodes.ids.tolist().index
    origins, destinations = ([index(pair[end]) for pair in trips] for end in (0, 1))
    demand = Demand(origins, destinations, list(trips.values()))
    return user_equilibrium(network, demand, **(options or {}))


def published(shared, stem):
    network = read_network(shared(f"data/tntp/{stem}_net.tntp"))
    return network, read_demand(shared(f"data/tntp/{stem}_trips.tntp"), network)


def test_braess_has_three_paths_that_take_92(shared):
    network, demand = published(shared, "Braess-Example/Braess")
    result = user_equilibrium(network, demand, gap=1e-12)
    assert result.link_flows == pytest.approx([4, 2, 2, 2, 4])
    assert result.trips.link_incidence(network) @ result.times == pytest.approx([92] * 3)


@pytest.mark.parametrize("city", ["SiouxFalls", "Anaheim"])
def test_matches_the_published_flows_on_every_link(shared, city):
    network, demand = published(shared, f"{city}/{city}")
    result = user_equilibrium(network, demand)
    truth = read_flows(shared(f"data/tntp/{city}/{city}_flow.tntp"), network)
    assert result.link_flows == pytest.approx(truth, rel=1e-4, abs=0.05)
    assert result.trips.link_loads(network) == pytest.approx(result.link_flows)
    assert result.trips.turn_loads(network).sum() > 0  # raises on a broken path
    assert len(result.trips.routes()) == len(result.trips)
    served = np.zeros((len(network.nodes),) * 2)
    ends = network.nodes.tail[result.trips.first], network.nodes.head[result.trips.last]
    np.add.at(served, ends, result.trips.weights)
    assert served[demand.origins, demand.destinations] == pytest.approx(demand.volumes)


def test_parallel_links_share_by_the_default_bpr_curve():
    # 1 + 0.15 * 2**4 = 3.4, the constant time of q.
    result = assign(PARALLEL, {"AB": 50}, [1, 3.4], b=[np.nan, 0])
    assert result.link_flows == pytest.approx([20, 30])


def test_a_power_of_zero_is_a_constant_delay():
    result = assign(PARALLEL, {"AB": 50}, [1, 2], b=[2, 1], power=[0, 1])
    assert result.link_flows == pytest.approx([45, 5])


@pytest.mark.parametrize("centroids", [["Z"], []])
def test_n4_free_connectors(centroids):
    links = {"in": ("Z", "A"), "out": ("A", "Z"), "a": ("A", "B")}
    assert assign(links, {"ZB": 1}, [0, 0, 1], centroids=centroids).link_flows.tolist() == [1, 0, 1]


@pytest.mark.parametrize(("centroids", "flows"), [("123", [0, 0, 10, 10]), ("", [10, 10, 0, 0])])
def test_n5_zones_are_not_driven_through(centroids, flows):
    links = {ends: tuple(ends) for ends in ("12", "23", "14", "43")}
    result = assign(links, {"13": 10}, [1, 1, 5, 5], centroids=list(centroids))
    assert result.link_flows.tolist() == flows


def test_n9_demand_that_is_left_out_is_reported(caplog):
    result = assign({"a": ("A", "B"), "c": ("C", "D")}, {"AB": 10, "AD": 5, "CC": 2}, [1, 1])
    assert result.link_flows.tolist() == [10, 0]
    assert (result.unrouted.total, result.intrazonal.total) == (5, 2)
    assert "5 trips have no route" in caplog.text
    assert "first: A to D" in caplog.text
    assert "2 trips end where they start" in caplog.text


@pytest.mark.parametrize("trips", [{}, {"BA": 3}, {"AB": 0}])
def test_nothing_to_assign(trips):
    result = assign(PARALLEL, trips, [1, 2])
    assert (len(result.trips), result.link_flows.tolist()) == (0, [0, 0])


def test_a_pair_listed_twice_is_summed():
    assert assign(PARALLEL, {"AB": 1, ("A", "B"): 2}, [1, 2]).trips.weights.tolist() == [3]


def test_running_out_of_steps_is_a_failure():
    with pytest.raises(SolverError, match="relative gap"):
        assign(PARALLEL, {"AB": 20}, [1, 1.7], options={"max_steps": 1})
    status = assign(
        PARALLEL, {"AB": 20}, [1, 1.7], options={"max_steps": 1, "strict": False}
    ).status
    assert not status.converged
    assert status.residual == pytest.approx(1 - 1.7 / 3.4)


@pytest.mark.parametrize(
    ("attributes", "message"),
    [
        ({"time": [1, np.inf]}, "free_flow_time of link q is inf"),
        ({"time": [1, -1]}, "free_flow_time of link q is -1"),
        ({"capacity": [np.nan, 1]}, "capacity of link p is missing"),
        ({"capacity": [1, 0]}, "capacity of link q is 0"),
        ({"capacity": ["wide", "1"]}, "capacity, but it has text"),
        ({"power": [0.5, 4]}, "power of link p is 0.5"),
    ],
)
def test_unusable_attributes_are_named(attributes, message):
    with pytest.raises(InputError, match=message):
        assign(PARALLEL, {"AB": 1}, **{"time": [1, 1], **attributes})


def test_a_missing_attribute_is_named():
    with pytest.raises(InputError, match="needs the link attribute capacity"):
        user_equilibrium(Network.from_links(PARALLEL, free_flow_time=[1, 1]), Demand([0], [1], [1]))
