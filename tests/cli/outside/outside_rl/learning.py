import logging
from dataclasses import dataclass

import numpy as np

from rlflow.agents import Planner
from rlflow.core.stored import stored
from rlflow.rewards.learned import added
from rlflow.rewards.linear import Rewards


@stored("outside_toll")
@dataclass(frozen=True, eq=False)
class Toll:
    link: str
    amount: float

    def rewards(self, network):
        on_links = -self.amount * (network.link_ids == self.link)
        return Rewards(on_links, on_links[network.turn_to])


@dataclass
class LearnToll:
    link: str = "p"

    def fit(self, network, sample, base, rng):
        tolls = [Toll(self.link, amount) for amount in np.linspace(-2, 2, 41)]
        return max(tolls, key=lambda toll: sample.score(added(base, toll.rewards(network))))


class NotingPlanner(Planner):
    def __init__(self, env, seed, note="hello"):
        super().__init__(env)
        logging.getLogger("rlflow.outside").warning(note)
