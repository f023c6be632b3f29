"""Turn effects or a graph network in the place of the probes' weight on each link."""

from functools import partial

import numpy as np
import torch
from torch import Tensor

from rlflow.core import Network, Trips
from rlflow.core.arrays import sum_by
from rlflow.core.mdp import TabularMDP
from rlflow.core.monitor import StagedCheckpoint
from rlflow.rewards.linear import LinearReward
from rlflow.rewards.training.effects import LinearPart
from rlflow.rewards.training.fit import Learned, learn_reward
from rlflow.rewards.training.problem import Everywhere, LogLikelihood, TrainingProblem
from rlflow.rewards.training.settings import RewardSettings
from rlflow.solvers.soft_vi.autograd import soft_value


def learn_from_probes(
    network: Network,
    probes: Trips,
    mdp: TabularMDP,
    linear: LinearReward,
    settings: RewardSettings,
    rng: np.random.Generator,
    journal: StagedCheckpoint,
) -> Learned:
    """Maximum likelihood, which for ``gamma = 1`` is the matching of features (Eq. 11)."""
    problem = TrainingProblem(
        network, probes, partial(probe_likelihood, network, mdp), Everywhere()
    )
    flat = np.zeros(len(linear.weights))
    return learn_reward(problem, LinearPart(linear, flat, flat), settings, rng, journal)


def probe_likelihood(network: Network, mdp: TabularMDP, trips: Trips) -> LogLikelihood:
    """Of each trip's turns and stop, given its first link."""
    starts = torch.tensor(sum_by(trips.first, trips.weights, network.num_links))
    loads, used = torch.tensor(trips.turn_loads(network)), starts > 0

    def total(first: Tensor, turns: Tensor) -> Tensor:
        return loads @ turns - starts[used] @ soft_value(mdp, turns)[used]

    return total
