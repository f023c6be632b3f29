"""From visits per trip to vehicles (Eqs. 20 and 21)."""

import logging

import numpy as np

from rlflow.core import Counts
from rlflow.core.counts import expansion_factor
from rlflow.solvers.soft_vi.iteration import Visitation

RULES = ("ratio_of_sums", "mean_of_ratios")

logger = logging.getLogger(__name__)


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
