from collections import Counter
from itertools import product

import numpy as np
import pytest
from scipy.special import logsumexp, softmax
from scipy.stats import chisquare

from rlflow.core import InputError, Network
from rlflow.core.grid import Grid
from rlflow.envs.time_budget import TimeBudgetEnv, moves_of
from rlflow.solvers.deadline.paths import DeadlineSolver, shortest_steps
from rlflow.solvers.soft_vi import soft_value_iteration


def random_graph(rng, size=5):
    source, target = np.nonzero(rng.random((size, size)) < 0.45)
    return Network(np.arange(size).astype(object), source, target)


def every_walk(network, origin, goal, steps):
    """The links and the turns of each walk."""
    inner = product(range(network.num_links), repeat=steps - 1)
    links = np.array([(origin, *middle, goal) for middle in inner])
    turns = network.find_turns(links[:, :-1], links[:, 1:])
    return links[(turns >= 0).all(axis=1)], turns[(turns >= 0).all(axis=1)]


@pytest.mark.parametrize("scale", [1, 1000])  # the second overflows outside the log domain
@pytest.mark.parametrize("seed", range(6))
def test_partitions_means_and_covariances_match_enumeration(seed, scale):
    rng = np.random.default_rng(seed)
    network = random_graph(rng)
    features, reward = rng.normal(size=(network.num_turns, 2)), rng.normal(size=network.num_turns)
    goals, deadlines = rng.integers(5, size=8), rng.integers(1, 6, size=8)
    paths = DeadlineSolver(moves_of(network), features).solve(scale * reward, 0, goals, deadlines)
    weights, covariance = rng.random(8) * np.isfinite(paths.log_partition), np.zeros((2, 2))
    for end in range(8):
        _, turns = every_walk(network, 0, goals[end], deadlines[end])
        if not len(turns):
            assert paths.log_partition[end] == -np.inf
            continue
        totals, sums = scale * reward[turns].sum(axis=1), features[turns].sum(axis=1)
        mean = softmax(totals) @ sums
        assert paths.log_partition[end] == pytest.approx(logsumexp(totals))
        assert paths.mean[end] == pytest.approx(mean)
        covariance += weights[end] * ((sums - mean).T * softmax(totals)) @ (sums - mean)
    assert paths.covariance(weights) == pytest.approx(covariance, abs=1e-9)


def test_a_long_deadline_matches_soft_value_iteration_on_the_environment():
    reward = np.random.default_rng(0).normal(0, 8, 36)
    env = TimeBudgetEnv(Grid(6, 6), deadline=200, link_reward=reward)
    paths = DeadlineSolver(env.moves).solve(env.turn_reward, 0, np.array([35]), np.array([200]))
    assert paths.log_partition[0] > 1000
    assert paths.log_partition[0] == pytest.approx(
        soft_value_iteration(*env.tabular()).values[0, 0]
    )


def test_samples_follow_the_enumerated_distribution():
    network, rng = Grid(2, 3).network(), np.random.default_rng(0)
    reward = rng.normal(0, 0.4, network.num_turns)
    paths = DeadlineSolver(moves_of(network)).solve(reward, 0, np.array([5, 1]), np.array([3, 5]))
    drawn = paths.sample(np.zeros(20_000, dtype=int), rng)
    assert (drawn[:, 3:] == 5).all()
    links, turns = every_walk(network, 0, 5, 3)
    seen = Counter(map(tuple, drawn[:, :4]))
    expected = 20_000 * softmax(reward[turns].sum(axis=1))
    assert chisquare([seen[tuple(walk)] for walk in links], expected).pvalue > 0.01


def test_shortest_times_count_a_round_trip_as_its_shortest_loop():
    grid = moves_of(Grid(3, 6).network())
    assert shortest_steps(grid, np.array([0, 0, 7]), np.array([17, 0, 0])).tolist() == [5, 1, 1]
    ring = Network.from_links({"a": ("A", "B"), "b": ("B", "C"), "c": ("C", "A")})
    assert shortest_steps(moves_of(ring), np.array([0]), np.array([0])).tolist() == [3]


def test_a_pass_that_would_fill_the_memory_is_refused(monkeypatch):
    monkeypatch.setattr("rlflow.solvers.deadline.paths.MAX_ENTRIES", 100)
    moves = moves_of(Grid(3, 3).network())
    with pytest.raises(InputError, match="50 steps on 9 links"):
        DeadlineSolver(moves).solve(np.zeros(moves.num_turns), 0, np.array([8]), np.array([50]))
