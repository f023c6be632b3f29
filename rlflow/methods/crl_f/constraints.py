"""The measurement vector of CRL-F, and its two constraints (Eqs. 26 to 35)."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import lsmr

from rlflow.core import Counts, InputError, Network, Trips
from rlflow.core.arrays import Floats
from rlflow.features.build import Features, join_features
from rlflow.methods.crl_f.target import Ball, Target
from rlflow.methods.irl_f.problem import count_features

METRICS = ("poisson", "euclidean")
FLOOR = 0.1  # of the mean target, added to each variance: a link without probes is not certain


@dataclass(frozen=True, eq=False)
class Measurements:
    """The probes' features and then the detectors', in units where the probes' have length 1."""

    network: Network
    features: Features

    def of(self, trips: Trips) -> Floats:
        """The mean over these trips."""
        return _mean(self.features, self.network, trips)

    def turn_reward(self, direction: Floats) -> Floats:
        """``-direction @ z`` for each turn. The first link's part is not the agent's choice."""
        on_links, on_turns = self.features.rewards(-direction)
        return on_turns + on_links[self.network.turn_to]

    def conflict(self, target: Target) -> Floats:
        """How even unconstrained flows miss the centre, as where a link has two targets."""
        measure = sp.vstack([self.features.links, self.features.turns]).T
        return measure @ lsmr(measure, target.centre, atol=1e-10, btol=1e-10)[0] - target.centre


def build_constraints(
    network: Network,
    probes: Trips,
    features: Features,
    counts: Counts,
    *,
    population: float,
    radii: tuple[float, float],
    metric: str,
) -> tuple[Measurements, Target]:
    """Each radius is a share of the length of its ball's centre.

    The metric ``poisson`` divides each measurement by about the square root of its target,
    which is how its sampling error grows.
    """
    features = features.scaled(1 / features.largest())
    from_probes = _mean(features, network, probes)  # Eq. 30
    if not from_probes.any():
        raise InputError("every feature is 0 on the probes. Choose other features")
    centre = np.concatenate([from_probes, counts.values / population])  # Eq. 34
    scale = np.ones(len(centre))
    if metric == "poisson":
        visits = probes.link_loads(network) / probes.total
        scale = 1 / np.sqrt(np.abs(centre) + FLOOR * visits.mean())
    scale /= np.linalg.norm(from_probes * scale[: len(features)])
    centres = np.split(centre * scale, [len(features)])
    balls = {
        name: Ball(of, radius * float(np.linalg.norm(of)))
        for name, of, radius in zip(("probes", "counts"), centres, radii, strict=True)
    }
    measured = join_features([features, count_features(counts)]).scaled(scale)
    return Measurements(network, measured), Target(balls)


def _mean(features: Features, network: Network, trips: Trips) -> Floats:
    return features.total(trips.link_loads(network), trips.turn_loads(network)) / trips.total
