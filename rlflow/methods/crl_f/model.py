"""A fitted CRL-F model."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from rlflow.core import Flows, Network, Status, Trips
from rlflow.core.charts import Diagnostics
from rlflow.core.stored import stored
from rlflow.methods.crl_f.mixed_policy import MixedPolicy


@stored("crl_f")
@dataclass(frozen=True, eq=False)
class CrlFModel:
    """A mixed policy, and the number of trips that it stands for."""

    network: Network
    policy: MixedPolicy
    scale: float  # beta of Eq. 21
    population: float  # M of Eq. 17
    game: Mapping[str, float]  # how APPROPO ended: its verdict, distances and counters
    status: Status

    def flows(self) -> Flows:
        visits = self.policy.visitation(self.network)
        return Flows(self.network, self.scale * visits.links, self.scale * visits.turns)

    def sample(self, size: int, rng: np.random.Generator) -> Trips:
        return self.policy.sample(size, rng)

    def diagnostics(self) -> Diagnostics:
        sizes = {"population": self.population, "scale": self.scale, "policies": len(self.policy)}
        return Diagnostics({**self.game, **sizes})
