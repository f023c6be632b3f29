from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp

from rlflow.core import InputError, SolverError
from rlflow.core.mdp import TabularMDP
from rlflow.solvers.soft_vi import soft_value_iteration
from rlflow.solvers.soft_vi.autograd import soft_value
from tests.graphs import all_trips, random_mdp

seeds = st.integers(0, 10_000)
LOOP = TabularMDP([0, 1], [0], [1.0], [True])  # one link: stop, or go round again


def random_problem(seed, horizon, scale=1.0):
    rng = np.random.default_rng(seed)
    mdp = random_mdp(rng, horizon)
    return mdp, scale * rng.normal(size=mdp.num_turns), scale * rng.normal(size=mdp.num_links)


def enumerated(mdp, reward, stop, link):
    trips = list(all_trips(mdp, link, mdp.horizon))
    returns = np.array([reward[turns].sum() + stop[links[-1]] for links, turns in trips])
    return trips, returns, logsumexp(returns) if trips else -np.inf


@given(seeds, st.integers(1, 5), st.sampled_from([1.0, 150.0, 400.0, 2000.0]))
def test_values_and_visits_equal_enumeration(seed, horizon, scale):
    mdp, reward, stop = random_problem(seed, horizon, scale)
    policy = soft_value_iteration(mdp, reward, stop)
    links, turns, stops = np.zeros(mdp.num_links), np.zeros(mdp.num_turns), np.zeros(mdp.num_links)
    for link in range(mdp.num_links):
        trips, returns, value = enumerated(mdp, reward, stop, link)
        assert policy.values[0, link] == pytest.approx(value, rel=1e-12, abs=1e-12)
        for (path, taken), gain in zip(trips, returns, strict=True):
            share = mdp.start[link] * np.exp(gain - value)
            np.add.at(links, path, share)
            np.add.at(turns, taken, share)
            stops[path[-1]] += share
    visits = policy.visitation()
    assert visits.links == pytest.approx(links, abs=1e-10)
    assert visits.turns == pytest.approx(turns, abs=1e-10)
    assert visits.stops == pytest.approx(stops, abs=1e-10)


@given(seeds, st.integers(1, 4))
def test_discounted_values_equal_the_search_tree(seed, horizon):
    mdp, reward, stop = random_problem(seed, horizon)

    def value(link, steps):
        turns = range(mdp.ptr[link], mdp.ptr[link + 1]) if steps > 1 else []
        gains = [reward[turn] + 0.8 * value(mdp.successor[turn], steps - 1) for turn in turns]
        return np.logaddexp.reduce([stop[link] if mdp.can_stop[link] else -np.inf, *gains])

    expected = [value(link, horizon) for link in range(mdp.num_links)]
    assert soft_value_iteration(mdp, reward, stop, gamma=0.8).values[0] == pytest.approx(expected)


@given(seeds, st.sampled_from([0.7, 1.0]))
def test_no_horizon_is_the_limit_of_long_horizons(seed, gamma):
    mdp, reward, stop = random_problem(seed, None, 0.2)
    endless = soft_value_iteration(mdp, reward - 3, stop, gamma=gamma)
    long = soft_value_iteration(replace(mdp, horizon=400), reward - 3, stop, gamma=gamma)
    assert endless.values[0] == pytest.approx(long.values[0])
    assert endless.visitation().turns == pytest.approx(long.visitation().turns, abs=1e-8)


def test_a_loop_sums_to_the_geometric_series():
    policy = soft_value_iteration(LOOP, np.log([0.75]))
    assert policy.values[0, 0] == pytest.approx(np.log(4))
    assert policy.visitation().links[0] == pytest.approx(4)
    assert policy.sample(20_000, np.random.default_rng(0)).lengths.mean() == pytest.approx(4, 0.02)


@pytest.mark.parametrize("reward", [0.0, 0.5])
def test_a_cycle_that_does_not_cost_is_a_failure(reward):
    with pytest.raises(SolverError, match="no value function"):
        soft_value_iteration(LOOP, [reward])
    assert not soft_value_iteration(LOOP, [reward], raise_if_failed=False).status.converged


@pytest.mark.parametrize("seed", range(3))
def test_sampled_trips_have_the_enumerated_probabilities(seed):
    mdp, reward, stop = random_problem(seed, 3)
    drawn = soft_value_iteration(mdp, reward, stop).sample(40_000, np.random.default_rng(0))
    seen = Counter(tuple(drawn.path(i)) for i in range(len(drawn)))
    for link in np.flatnonzero(mdp.start):
        trips, returns, value = enumerated(mdp, reward, stop, link)
        for (path, _), gain in zip(trips, returns, strict=True):
            share = mdp.start[link] * np.exp(gain - value)
            assert seen.pop(tuple(path), 0) / 40_000 == pytest.approx(share, abs=0.008)
    assert not seen


@pytest.mark.parametrize(("horizon", "gamma"), [(4, 1.0), (4, 0.9), (None, 0.8)])
@pytest.mark.parametrize("seed", range(3))
def test_gradients_equal_finite_differences(seed, horizon, gamma):
    mdp, *rewards = random_problem(seed, horizon)
    starts = np.flatnonzero(mdp.start)
    assert torch.autograd.gradcheck(
        lambda turn, stop: soft_value(mdp, turn, stop, gamma=gamma)[starts],
        [torch.tensor(reward, requires_grad=True) for reward in rewards],
    )


def test_a_start_that_cannot_stop_is_not_lost_silently():
    mdp = TabularMDP([0, 1, 1], [1], [1.0, 0.0], [False, True], horizon=1)
    with pytest.raises(SolverError, match="cannot reach a stop"):
        soft_value_iteration(mdp, [0.0]).visitation()


def test_bad_rewards_and_huge_horizons_are_refused():
    with pytest.raises(InputError, match=r"turn_reward\[0\] is nan"):
        soft_value_iteration(LOOP, [np.nan])
    with pytest.raises(InputError, match="shape"):
        soft_value_iteration(LOOP, [0.0, 0.0])
    with pytest.raises(InputError, match="GB"):
        soft_value_iteration(replace(LOOP, horizon=10**10), [0.0])
