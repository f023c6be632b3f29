from functools import partial

import numpy as np
import pytest
import torch

from rlflow.solvers.elimination import Engine
from rlflow.solvers.elimination.autograd import log_partition
from rlflow.solvers.soft_vi.per_destination import ValueIteration
from tests.graphs import random_network
from tests.solvers.elimination import dense

DISCOUNTED = partial(ValueIteration, gamma=0.8, tolerance=1e-14)


@pytest.mark.parametrize("conventions", dense.CONVENTIONS)
@pytest.mark.parametrize("make", [random_network, dense.random_state_graph])
@pytest.mark.parametrize(("kind", "mean"), [(Engine, -2.0), (Engine, -0.2), (DISCOUNTED, -0.2)])
def test_gradients_match_finite_differences(kind, mean, make, conventions):
    for seed in range(3 if kind is Engine else 1):
        rng = np.random.default_rng(seed)
        network = make(rng)
        rewards = dense.random_rewards(rng, network, conventions[0], mean, spread=0.5)
        finite = np.nonzero(np.isfinite(dense.table(network, conventions, rewards)))
        queries = kind(network, *conventions).queries(*np.tile(finite, 2))
        inputs = [torch.tensor(x, requires_grad=True) for x in rewards if x is not None]
        with torch.random.fork_rng():
            torch.manual_seed(seed)
            assert torch.autograd.gradcheck(partial(log_partition, queries), inputs, fast_mode=True)


@pytest.mark.parametrize("destination", ["node", "link"])
@pytest.mark.parametrize("upstream", [1.0, np.nan, np.inf])
def test_an_unreachable_pair_leaves_the_gradient_alone(upstream, destination):
    engine = Engine(dense.state_graph(3, [(0, 1), (1, 2)]), destination=destination)
    reward = torch.tensor([-1.0, -np.inf], dtype=torch.float32, requires_grad=True)
    values = log_partition(engine.queries([0, 1, 0], [1, 0, 2]), reward)
    values.backward(torch.tensor([-2.0, upstream, upstream], dtype=torch.float64))
    assert values.tolist() == pytest.approx([-1, -np.inf, -np.inf])
    assert (values.dtype, reward.grad.dtype) == (torch.float64, torch.float32)
    assert reward.grad.tolist() == [-2, 0]
