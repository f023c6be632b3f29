"""What both solvers of IRL-F start from, and what they return."""

from dataclasses import dataclass, field

import pandas as pd

from rlflow.core import Counts, Status
from rlflow.core.arrays import Floats
from rlflow.features.build import Features
from rlflow.methods.irl_f.paths import MaxEntPaths


@dataclass(frozen=True, eq=False)
class Problem:
    """The road-network MDP and the two halves of the expert's feature expectation (Eq. 11)."""

    unrewarded: MaxEntPaths
    features: Features  # f(1), each scaled to at most 1, so that no unit slows the search
    probe_target: Floats  # Eq. 12
    probes: float  # their number
    counts: Counts  # the counts over the population are the other target (Eq. 13)
    population: float


@dataclass(frozen=True, eq=False)
class FittedWeights:
    paths: MaxEntPaths
    probe_weights: Floats
    count_weights: Floats
    status: Status
    count_noise: float | None = None
    validation: pd.DataFrame = field(default_factory=pd.DataFrame)


def count_features(counts: Counts) -> Features:
    """f(2): one feature for each count, which is 1 on whatever the detector sees."""
    names = tuple(f"count={name}" for name in counts.names)
    return Features(names, counts.links.T.tocsr(), counts.turns.T.tocsr())
