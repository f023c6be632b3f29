"""A fitted inverse Markov chain."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from rlflow.core import Counts, Flows, Network, Status, Trips
from rlflow.core.arrays import Floats
from rlflow.core.charts import Diagnostics
from rlflow.core.stored import stored
from rlflow.evaluation.metrics import uncounted_rmae
from rlflow.methods.inverse_chain.chain import Chain, Parts
from rlflow.solvers.random_walks import random_walks


@stored("inverse_chain")
@dataclass(frozen=True, eq=False)
class InverseChainModel:
    """Where trips start, turn and stop, and how many there are."""

    network: Network
    scores: Floats  # the stacked parts
    scale: float  # from the chain's flows to vehicles
    lower: Floats | None  # (num_links,)
    upper: Floats | None
    weights: pd.DataFrame  # name, estimate: the global parameters
    gamma: float
    penalty: float
    validation: pd.DataFrame  # the held-out error of each pair of settings that was tried
    status: Status

    @cached_property
    def chain(self) -> Chain:
        return Chain(self.network, Parts.split(self.network, self.scores))

    def flows(self) -> Flows:
        links, turns = self.scale * self.chain.link_flows, self.scale * self.chain.turn_flows
        return Flows(self.network, links, turns, self.lower, self.upper)

    def sample(self, size: int, rng: np.random.Generator) -> Trips:
        """Walks of the chain, which know nothing of the residual."""
        return random_walks(self.network, self.chain.start, self.chain.weights, size, rng)

    def coefficients(self) -> pd.DataFrame:
        # The penalty, not the counts, settles most of them, so none has a standard error.
        return self.weights.assign(std_error=np.nan)

    def diagnostics(self) -> Diagnostics:
        metrics = {
            "gamma": self.gamma,
            "penalty": self.penalty,
            "links_per_trip": float(self.chain.visits.sum()),
        }
        return Diagnostics(
            metrics, {"settings_tried": self.validation} if len(self.validation) else {}
        )

    def assess(self, true_flows: Floats, counts: Counts) -> Diagnostics:
        return Diagnostics({"rmae": uncounted_rmae(self.flows().links, true_flows, counts)})
