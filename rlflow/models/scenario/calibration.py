"""Fitting a demand to observed flows.

The log of a pair's volume is its prior's plus Gaussian effects. An observation is compared on the
scale log(flow + offset), on which the errors of busy and of quiet roads are alike.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.optimize import minimize

from rlflow.core.arrays import Floats
from rlflow.models.scenario.pairs import PriorDemand

OFFSET = 0.15  # of the mean count
MAX_LOG_FACTOR = 12.0
# The errors expected of a count: in proportion to its flow, of quiet roads, and from route shares.
NOISES = (0.08, 0.04, 0.3)
LEAST_NOISE = 0.05


@dataclass(frozen=True, eq=False)
class Readings:
    """``values`` are noisy readings of ``passes @ volumes``."""

    passes: sp.sparray  # (num_observations, num_pairs)
    values: Floats
    offset: float

    def misses(self, volumes: Floats) -> Floats:
        return np.log((self.values + self.offset) / (self.passes @ volumes + self.offset))


@dataclass(frozen=True, eq=False)
class DemandFit:
    pairs: PriorDemand
    spreads: Floats  # the standard deviation of each effect, and then of each noise
    logs: Floats  # (num_pairs,) the log of the fitted volume over the prior
    terms: Floats | None = None  # the effects, in standard deviations, to start the next fit from

    @classmethod
    def start(cls, pairs: PriorDemand) -> "DemandFit":
        spreads = np.array([*(spread for _, spread in pairs.effects.values()), *NOISES])
        return cls(pairs, spreads, np.zeros(len(pairs.demand)))

    @cached_property
    def volumes(self) -> Floats:
        return self.pairs.demand.volumes * np.exp(self.logs)

    @cached_property
    def design(self) -> sp.csr_array:
        blocks = zip(self.pairs.effects.values(), self.spreads, strict=False)
        return sp.hstack([spread * matrix for (matrix, _), spread in blocks], format="csr")

    def refitted(self, observed: Readings, steps: int, noise: Floats | float = 1.0) -> "DemandFit":
        """The most probable effects, under a loss that an outlier pulls at only so hard."""
        design, prior, passes = self.design, self.pairs.demand.volumes, observed.passes
        errors = max(float(np.linalg.norm(self.spreads[-len(NOISES) : -1])), LEAST_NOISE) * noise
        # Effects that many observations share are stiff, and would slow the search.
        reach = (1 / ((passes @ self.volumes + observed.offset) * errors)) @ passes * self.volumes
        unit = 1 / np.sqrt(1 + (reach @ abs(design)) ** 2 / np.sqrt(len(observed.values)))

        def logs_of(terms: Floats) -> Floats:
            return np.clip(design @ terms, -MAX_LOG_FACTOR, MAX_LOG_FACTOR)

        def loss(scaled: Floats) -> tuple[float, Floats]:
            terms = scaled * unit
            volumes = prior * np.exp(logs_of(terms))
            level = passes @ volumes + observed.offset
            misses = np.log(level / (observed.values + observed.offset)) / errors
            root = np.sqrt(1 + misses**2 / 4)
            pull = (misses / root / errors / level) @ passes * volumes
            return 4 * root.sum() + terms @ terms / 2, (pull @ design + terms) * unit

        start = np.zeros(design.shape[1]) if self.terms is None else self.terms / unit
        options = {"maxiter": steps, "maxcor": 6, "ftol": 1e-8}
        terms = minimize(loss, start, jac=True, method="L-BFGS-B", options=options).x * unit
        return DemandFit(self.pairs, self.spreads, logs_of(terms), terms)
