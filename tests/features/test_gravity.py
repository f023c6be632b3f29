import numpy as np
import pandas as pd
import pytest

from rlflow.core import Network, Zones
from rlflow.datasets.streets import generate_streets
from rlflow.features.gravity import gravity
from rlflow.features.trip_ends import place_sizes
from rlflow.solvers import path_trees
from rlflow.solvers.shortest_paths import shortest_paths


@pytest.fixture(scope="module")
def town():
    return generate_streets(6, np.random.default_rng(0))


@pytest.fixture(scope="module")
def tree(town):
    costs = np.random.default_rng(1).uniform(1, 2, town.num_links)
    graph = town.turn_ptr, town.turn_to.copy(), np.zeros(town.num_turns)
    first = np.flatnonzero(town.nodes.tail == 3)
    return path_trees.PathTree(*path_trees.grow_tree(*graph, costs, costs, first)[:3]), costs


def entries_to(tree, entry):
    return [] if entry < 0 else [*entries_to(tree, tree.parents[entry]), entry]


def test_a_tree_holds_the_shortest_paths(town, tree):
    tree, costs = tree
    origins = np.full(len(tree.links), 3)
    paths = shortest_paths(town, origins, tree.links, costs, destination="link")
    np.testing.assert_allclose(tree.depths, paths.costs, rtol=1e-5)


def test_shared_flows_equal_a_sum_over_the_routes(town, tree):
    tree, size = tree[0], town.num_links
    rng, ends = np.random.default_rng(2), np.arange(0, len(tree.links), 3)
    weights, expected = rng.random((len(ends), 1), np.float32), np.zeros((size, size))
    for end, (weight,) in zip(ends, weights, strict=True):
        on_route, entries = np.zeros(size), entries_to(tree, end)
        on_route[tree.links[entries]] = np.sqrt(tree.depths[entries])
        expected += weight * np.outer(on_route, on_route)
    rows, columns = rng.permutation(size)[:90], rng.permutation(size)[:60]
    places, found = np.full((2, size), -1), np.zeros((90, 60), np.float32)
    places[0, rows], places[1, columns] = range(90), range(60)
    flows = path_trees.sum_below(tree.parents, ends, weights)[:, 0].copy()
    path_trees.add_shared(tree, flows, places[0], places[1], found)
    np.testing.assert_allclose(found, expected[np.ix_(rows, columns)], rtol=1e-4)


def test_the_sampled_routes_are_legal_and_load_the_links_as_the_trees_do(town):
    loaded = gravity(town)
    assert loaded.routes.turn_loads(town).sum() > 0  # it refuses a turn that does not exist
    sampled = loaded.routes.link_loads(town)
    assert np.abs(sampled - loaded.loads).sum() < 0.15 * loaded.loads.sum()


def test_the_overlap_is_a_correlation(town):
    links = np.arange(town.num_links)
    overlap = gravity(town).overlap(links, links).astype(np.float64)
    np.testing.assert_allclose(overlap, overlap.T, atol=1e-6)
    assert (overlap.diagonal() == 1).all()
    assert np.linalg.eigvalsh(overlap).min() > -1e-4


def street(**attributes):
    pairs = [pair for a, b in ("AB", "BC", "CD", "DE") for pair in ((a, b), (b, a))]
    return Network.from_links({a + b: (a, b) for a, b in pairs}, length=[1.0] * 8, **attributes)


def test_only_the_dead_end_of_a_big_road_is_a_gate():
    assert place_sizes(street(lanes=[3, 3, 1, 1, 1, 1, 1, 1]))[1].tolist() == [1, 0, 0, 0, 0]


def test_populous_zones_load_the_road_between_them():
    zones = Zones(list("ABCDE"), np.arange(5), pd.DataFrame({"population": [0, 0, 1, 90, 90.0]}))
    loads = gravity(street(), zones).by_zones[:, 1]
    assert loads[:2].sum() == 0
    assert set(np.argsort(loads)[-2:]) == {6, 7}
