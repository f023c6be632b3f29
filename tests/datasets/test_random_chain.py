import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from rlflow.core import InputError
from rlflow.datasets.random_chain import RandomChain
from rlflow.evaluation.metrics import rmae


def test_counts_and_rates_are_those_of_the_chain():
    source = RandomChain(states=12, observed=5, trips=40_000)
    data = source.load(3)
    network, start, turns = source.chain(np.random.default_rng(3))
    weights = sp.csr_array((0.9 * turns, network.turn_to, network.turn_ptr))
    assert connected_components(weights, connection="strong")[0] == 1
    walks = np.linalg.inv(np.eye(12) - weights.toarray())
    assert data.true_flows == pytest.approx(40_000 * start @ walks, rel=0.05)
    rates = data.reach_rates
    assert len(rates) == 20
    hitting = (walks / walks.diagonal())[rates.from_links, rates.to_links]
    assert rates.rates == pytest.approx(hitting, abs=0.025)
    assert set(data.observations()) == {"network", "counts", "reach_rates"}


def test_more_observed_states_than_states_are_refused():
    with pytest.raises(InputError, match="observed is 101"):
        RandomChain(observed=101)


def test_rmae_divides_by_at_least_one():
    assert rmae(np.array([3.0, 150.0]), np.array([0.0, 100.0])) == pytest.approx(1.75)
