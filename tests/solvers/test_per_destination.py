import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

from rlflow.core import InputError, SolverError
from rlflow.solvers.elimination import Engine
from rlflow.solvers.soft_vi import per_destination as value_iteration
from rlflow.solvers.soft_vi.per_destination import ValueIteration
from tests.graphs import random_network
from tests.solvers.elimination import dense


@pytest.mark.parametrize("conventions", dense.CONVENTIONS)
@pytest.mark.parametrize("make", [random_network, dense.random_state_graph])
def test_without_a_discount_it_agrees_with_the_engine(make, conventions, monkeypatch):
    for seed in range(4):
        monkeypatch.setattr(value_iteration, "MAX_KEPT_PROBABILITIES", seed % 2 * 10**6)
        rng = np.random.default_rng(seed)
        network = make(rng)
        rewards = dense.random_rewards(rng, network, conventions[0])
        volumes, answers = rng.random(network.num_links**2), []
        for solver in (ValueIteration(network, *conventions), Engine(network, *conventions)):
            solution, queries = solver.solve(*rewards), solver.queries(*dense.all_pairs(network))
            flows = solution.flows(queries, volumes)
            tables = solution.values([1, 4]), solution.log_partitions_from([0], as_origins=True)
            answers.append([solution.log_partition(queries), flows.links, flows.turns, *tables])
            assert solution.status.converged
        for found, expected in zip(*answers, strict=True):
            assert_allclose(found, expected, atol=1e-9)


def test_a_discount_gives_values_where_a_cycle_pays():
    network = dense.state_graph(2, [(0, 0), (0, 1)])
    solver = ValueIteration(network, gamma=0.5)
    solution, queries = solver.solve(np.array([1.0, -1.0])), solver.queries([0], [1])
    value = brentq(lambda v: np.logaddexp(1 + 0.5 * v, -1) - v, 0, 10)
    assert_allclose(solution.log_partition(queries), value)
    assert_allclose(solution.flows(queries, [1]).links, [np.exp(value + 1), 1])
    assert solution.status.steps > 10


def test_divergence_is_a_failure_unless_no_query_can_use_the_cycle():
    solver = ValueIteration(dense.state_graph(3, [(0, 0), (0, 1), (1, 2)]), max_steps=50)
    solution = solver.solve(np.ones(3))
    assert_allclose(solution.log_partition(solver.queries([1], [2])), 1)
    with pytest.raises(SolverError, match="after 50 steps"):
        solution.log_partition(solver.queries([0], [2]))
    assert not solution.status.converged


def test_gamma_is_checked():
    with pytest.raises(InputError, match=r"gamma is 1\.5"):
        ValueIteration(dense.grid(2), gamma=1.5)
