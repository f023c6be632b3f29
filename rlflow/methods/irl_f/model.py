"""A fitted IRL-F model."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from rlflow.core import Flows, Network, Status, Trips
from rlflow.core.arrays import Floats
from rlflow.core.charts import Diagnostics
from rlflow.core.stored import stored
from rlflow.methods.irl_f.paths import MaxEntPaths
from rlflow.rewards.learned import LearnedReward


@stored("irl_f")
@dataclass(frozen=True, eq=False)
class IrlFModel:
    """A distribution over trips, and the number of trips that it stands for."""

    network: Network
    paths: MaxEntPaths
    scale: float  # beta of Eq. 21
    population: float  # M of Eq. 17
    weights: pd.DataFrame  # name, estimate: theta for the probes' features, then for the counts
    count_noise: float | None  # the relative error that the counts were allowed
    validation: pd.DataFrame  # count_noise, held_out_wape; empty unless the noise was chosen
    status: Status
    reward: LearnedReward | None = None  # of the probes, unless it is linear
    findings: Diagnostics = field(default_factory=Diagnostics)  # of learning that reward

    def flows(self) -> Flows:
        visits = self.paths.visits
        return Flows(self.network, self.scale * visits.links, self.scale * visits.turns)

    def sample(self, size: int, rng: np.random.Generator) -> Trips:
        return self.paths.policy().sample(size, rng)

    def log_likelihood(self, trips: Trips) -> Floats:
        """Given the first link. A trip that is longer than any probe, or ends where none did,
        has probability 0."""
        return self.paths.log_likelihood(self.network, trips)

    def coefficients(self) -> pd.DataFrame:
        # Many sets of link weights give the same trips, so none has a standard error.
        return self.weights.assign(std_error=np.nan)

    def diagnostics(self) -> Diagnostics:
        metrics = {
            "population": self.population,
            "scale": self.scale,
            "horizon": self.paths.mdp.horizon,
            "count_noise": self.count_noise,
        }
        known = {name: value for name, value in metrics.items() if value is not None}
        tables = {"count_noise": self.validation} if len(self.validation) else {}
        return Diagnostics(known, tables) + self.findings
