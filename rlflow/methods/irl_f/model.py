"""A fitted IRL-F model, and its scale from visits per trip to vehicles (Eqs. 20 and 21)."""

import logging
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from rlflow.core import Counts, Flows, Network, Status, Trips
from rlflow.core.arrays import Floats
from rlflow.core.charts import Diagnostics
from rlflow.core.counts import expansion_factor
from rlflow.core.stored import stored
from rlflow.methods.irl_f.paths import MaxEntPaths
from rlflow.rewards.learned import LearnedReward
from rlflow.solvers.soft_vi.iteration import Visitation

RULES = ("ratio_of_sums", "mean_of_ratios")

logger = logging.getLogger(__name__)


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


def scaling_factor(visits: Visitation, counts: Counts, rule: str) -> float:
    """The number of trips at which the visits best explain the counts."""
    loads = counts.predict(visits.links, visits.turns)
    pooled = expansion_factor(loads, counts)
    if rule == "ratio_of_sums":
        return pooled
    reached = loads > 0
    if (left_out := np.flatnonzero(~reached)).size:
        logger.warning(
            "mean_of_ratios leaves out %d counts that no trip can reach, such as %s",
            *(left_out.size, counts.names[left_out[0]]),
        )
    mean = float(np.mean(counts.values[reached] / loads[reached]))  # Eq. 20
    if mean > 2 * pooled:
        logger.warning(
            "mean_of_ratios gives %.3g times the trips of ratio_of_sums, "
            "because some counted links are rarely visited",
            mean / pooled,
        )
    return mean
