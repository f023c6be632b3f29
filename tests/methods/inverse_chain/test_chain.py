"""The chain and its derivatives, against the paper's dense formulas and finite differences."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

from rlflow.core import Counts
from rlflow.core.reach_rates import ReachRates
from rlflow.methods.inverse_chain.chain import Chain
from rlflow.methods.inverse_chain.descent import Descent
from rlflow.methods.inverse_chain.design import PARTS, Block, Design
from rlflow.methods.inverse_chain.losses import RATE_FLOOR
from rlflow.methods.inverse_chain.objective import ChainObjective, ObjectiveValue
from tests.graphs import random_network

SENSORS = np.array([0, 2, 3, 6])


def problem(seed, parts=PARTS[:3]):
    """A free parameter for every score, on a graph with loops and dead ends."""
    rng = np.random.default_rng(seed)
    network = random_network(rng, nodes=5, links=10)
    sizes = {part: network.num_turns if part == "turn" else network.num_links for part in parts}
    blocks = [Block({part: sp.eye_array(size, format="csr")}, 1.0) for part, size in sizes.items()]
    counts = Counts.on_links(network, SENSORS, rng.uniform(10, 100, 4))
    before, after = np.nonzero(~np.eye(4, dtype=bool))
    rates = ReachRates(SENSORS[before], SENSORS[after], rng.uniform(0, 0.5, 12))
    objective = ChainObjective(
        Design(network, blocks), counts, rates, 1e-12, 0.3, 0.05, robust=False
    )
    return objective, rng.normal(size=objective.design.size)


def steady_state(chain):
    """Eq. 1, and its eigenvector."""
    total = chain.matrix(chain.weights).toarray() + np.outer(1 - chain.continuation, chain.start)
    values, vectors = np.linalg.eig(total.T)
    share = vectors[:, values.real.argmax()].real
    return total, share / share.sum()


def hitting(chain, target):
    """Eq. 14."""
    weights = chain.matrix(chain.weights).toarray()
    weights[target] = 0
    identity = np.eye(len(weights))
    return np.linalg.solve(identity - weights, identity[target])


def jacobian(function, theta):
    steps = 1e-6 * np.eye(len(theta))
    return np.array([function(theta + step) - function(theta - step) for step in steps]).T / 2e-6


@pytest.mark.parametrize("seed", range(4))
def test_the_objective_is_equation_7(seed):
    objective, theta = problem(seed)
    point, rates = ObjectiveValue(objective, theta), objective.rates
    total, share = steady_state(point.chain)
    assert total.sum(axis=1) == pytest.approx(1)
    f, pi = objective.counts.values, share[SENSORS]
    stationary = (np.log(np.outer(f, 1 / f) / np.outer(pi, 1 / pi)) ** 2).sum() / 2
    pairs = zip(rates.from_links, rates.to_links, strict=True)
    h = np.array([hitting(point.chain, j)[i] for i, j in pairs])
    reach = (np.log((rates.rates + RATE_FLOOR) / (h + RATE_FLOOR)) ** 2).sum() / 2
    weight = 0.3 * len(f) * objective.penalty
    expected = 0.3 * stationary + 0.7 * reach + weight * theta @ theta
    assert 0.3 * len(f) * point.value == pytest.approx(expected)
    assert point.flows().links == pytest.approx(share * f.sum() / pi.sum())


@pytest.mark.parametrize("seed", range(3))
def test_derivatives_match_finite_differences_with_every_kind_of_count(seed):
    objective, theta = problem(seed, PARTS)
    network, rng = objective.design.network, np.random.default_rng(seed)
    links = objective.counts.links.toarray()
    links[0, 5], links[1] = 1, 0
    turns = np.zeros((4, network.num_turns))
    turns[1, 2] = 1
    counts = Counts(links, turns, [90, 5, 0, 40], list("abcd"), noise=[np.nan, 2, 0, 30])
    objective = replace(objective, counts=counts, floor=7.0, robust=seed > 0)
    point, step = ObjectiveValue(objective, theta), rng.normal(size=len(theta))
    expected = jacobian(lambda x: ObjectiveValue(objective, x).residuals, theta)
    back = rng.normal(size=len(expected))
    assert point.push(step) == pytest.approx(expected @ step, abs=1e-6)
    assert point.pull(back) == pytest.approx(back @ expected, abs=1e-6)
    gradient = jacobian(lambda x: ObjectiveValue(objective, x).value, theta)
    assert point.gradient == pytest.approx(gradient, abs=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_the_fisher_product_is_that_of_the_joint_distribution(seed):
    objective, theta = problem(seed)
    design = objective.design

    def joint(x):
        total, share = steady_state(Chain(design.network, design.scores(x)))
        return (share[:, None] * total).ravel()

    slopes = jacobian(joint, theta)
    fisher = slopes.T @ (slopes / joint(theta)[:, None])
    step = np.random.default_rng(seed).normal(size=len(theta))
    assert ObjectiveValue(objective, theta).fisher(step) == pytest.approx(fisher @ step, abs=1e-6)


def test_the_three_optimizers_find_one_minimum():
    objective, theta = problem(1)
    objective = replace(objective, floor=5.0, penalty=0.3)
    fits = [
        Descent(name, 0.01, 1e-9, 5000).minimise(objective, 0 * theta)
        for name in ("gauss_newton", "natural", "ordinary")
    ]
    for point, status in fits:
        assert status.converged
        assert np.abs(point.theta).max() > 0.1
        assert point.theta == pytest.approx(fits[0][0].theta, abs=2e-3)


def test_holding_out_a_count_also_hides_its_reach_rates():
    objective = problem(0)[0].without(np.array([False, True, False, False]))
    assert objective.rates.links().tolist() == [0, 3, 6]
