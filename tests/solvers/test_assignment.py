import networkx as nx
import numpy as np
import pandas as pd
import pytest

from rlflow.core import Demand, InputError, Network, Nodes, SolverError
from rlflow.io import read_demand, read_flows, read_network
from rlflow.solvers.assignment import contraction
from rlflow.solvers.assignment.costs import read_costs
from rlflow.solvers.assignment.deterministic import user_equilibrium
from rlflow.solvers.assignment.searches import pair_search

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


def tangle(seed):
    """Parallel links, loops, free links, centroids, dead ends, and banned and priced turns."""
    rng = np.random.default_rng(seed)
    size, count = 12, 45
    nodes = Nodes(np.arange(size), *rng.integers(size, size=(2, count)), np.arange(size) < seed % 4)
    before, after = nodes.turns()
    kept = rng.random(len(before)) > 0.1 * (seed % 3)
    links = {
        "free_flow_time": rng.integers(0, 4, count),
        "capacity": rng.uniform(5, 20, count),
        "power": rng.choice([0, 1, 2.5, 4], count),
        "fixed_cost": rng.random(count) * (rng.random(count) < 0.2),
        "cars_allowed": 1.0 * (rng.random(count) > 0.1),
    }
    turns = {"penalty": 90 * (rng.random(kept.sum()) < 0.1 * (seed % 2))}
    tables = pd.DataFrame(links), pd.DataFrame(turns)
    network = Network(np.arange(count), before[kept], after[kept], nodes, *tables)
    return network, Demand(*rng.integers(size, size=(2, 40)), rng.uniform(0, 10, 40))


@pytest.mark.parametrize("search", ["hierarchy", "dijkstra"])
@pytest.mark.parametrize("seed", range(24))
def test_every_path_in_use_is_a_shortest_one(seed, search):
    network, demand = tangle(seed)
    result = user_equilibrium(network, demand, gap=1e-11, search=search)
    links, trips, nodes = network.link_attributes, result.trips, network.nodes
    costs = np.where(links["cars_allowed"], result.times + links["fixed_cost"], np.inf)
    turns = network.turn_attributes["penalty"].to_numpy() / 60
    graph = nx.DiGraph()
    graph.add_nodes_from((side, node) for side in "od" for node in range(len(nodes)))
    for link, cost in enumerate(costs):
        graph.add_edge(("o", nodes.tail[link]), link, weight=cost)
        graph.add_edge(link, ("d", nodes.head[link]), weight=0)
    weights = turns + costs[network.turn_to]
    graph.add_weighted_edges_from(zip(network.turn_from, network.turn_to, weights, strict=True))
    least = dict(nx.all_pairs_dijkstra_path_length(graph))
    for trip in np.flatnonzero(trips.weights > 1e-4):
        path = trips.path(trip)
        cost = costs[path].sum() + turns[network.find_turns(path[:-1], path[1:])].sum()
        best = least["o", nodes.tail[path[0]]]["d", nodes.head[path[-1]]]
        assert cost == pytest.approx(best, abs=1e-4)
        assert len(set(path)) == len(path)
    lost = zip(result.unrouted.origins, result.unrouted.destinations, strict=True)
    assert all(least["o", o].get(("d", d), np.inf) == np.inf for o, d in lost)
    left_out = result.unrouted.total + result.intrazonal.total
    assert trips.total + left_out == pytest.approx(demand.total)
    assert trips.link_loads(network) == pytest.approx(result.link_flows)
    assert trips.turn_loads(network).sum() > 0  # raises on a broken path


def test_a_graph_unlike_roads_is_searched_without_a_hierarchy(monkeypatch):
    network, demand = tangle(1)
    expected = user_equilibrium(network, demand).times
    monkeypatch.setattr(contraction, "ROOM", 0)
    monkeypatch.setattr(contraction, "ROOM_PER_ARC", 0)
    assert pair_search(network, read_costs(network), demand.origins, demand.destinations) is None
    assert user_equilibrium(network, demand).times == pytest.approx(expected, rel=1e-4)


def test_a_fixed_cost_diverts_trips_but_takes_no_time():
    result = assign(PARALLEL, {"AB": 1}, [10, 15], fixed_cost=[50, np.nan])
    assert (result.link_flows.tolist(), result.times[0]) == ([0, 1], 10)
