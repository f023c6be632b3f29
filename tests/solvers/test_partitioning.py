"""What stands in for METIS where pymetis is missing."""

import sys

import numpy as np
import pytest
import scipy.sparse as sp

from rlflow.solvers.elimination import Engine
from rlflow.solvers.partitioning import elimination_ranks, equal_parts
from tests.graphs import random_network

SIDE = 24


@pytest.fixture(autouse=True)
def _no_pymetis(monkeypatch):
    monkeypatch.setitem(sys.modules, "pymetis", None)


@pytest.fixture
def grid():
    """Numbered at random."""
    line = sp.diags_array([np.ones(SIDE - 1)] * 2, offsets=[-1, 1])
    order = np.random.default_rng(0).permutation(SIDE**2)
    return sp.csr_array(sp.kronsum(line, line))[order][:, order]


def fill(graph, rank):
    order = np.argsort(rank)
    matrix = (5 * np.eye(len(rank)) - graph.toarray())[order][:, order]
    return np.count_nonzero(np.linalg.cholesky(matrix))


def test_the_order_causes_less_fill_than_a_band(grid):
    rank = elimination_ranks(grid)
    assert sorted(rank) == list(range(SIDE**2))
    assert fill(grid, rank) < SIDE**3 / 2 < fill(grid, np.arange(SIDE**2))


@pytest.mark.parametrize("count", [2, 5, 6])
def test_parts_are_equal_and_compact(grid, count):
    parts, edges = equal_parts(grid, count), grid.tocoo()
    assert np.bincount(parts) == pytest.approx([SIDE**2 / count] * count, abs=2)
    assert np.mean(parts[edges.row] != parts[edges.col]) < 0.2


@pytest.mark.parametrize("seed", range(5))
def test_the_engine_matches_the_inverse(seed):
    network = random_network(np.random.default_rng(seed), nodes=20, links=50)
    weights = np.zeros((network.num_links,) * 2)
    weights[network.turn_from, network.turn_to] = np.exp(-3.0)
    walks = np.linalg.inv(np.eye(len(weights)) - weights)
    engine, pairs = Engine(network), np.nonzero(walks > 1e-9)
    solution = engine.solve(np.full(network.num_turns, -3.0))
    found = solution.log_partition(engine.walk_queries(*pairs))
    assert np.exp(found) == pytest.approx(walks[pairs])
