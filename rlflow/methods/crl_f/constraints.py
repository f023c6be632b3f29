"""CRL-F's measurements and two constraints (Eqs. 26 to 35), and APPROPO's target set of balls."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import lsmr

from rlflow.core import Counts, InputError, Network, Trips
from rlflow.core.arrays import Floats, offsets
from rlflow.features.build import Features, join_features
from rlflow.methods.irl_f.problem import count_features

METRICS = ("poisson", "euclidean")
FLOOR = 0.1  # of the mean target, added to each variance: a link without probes is not certain


class Ball(NamedTuple):
    centre: Floats
    radius: float


class Target:
    r"""A product of balls, each over its own part of the measurement vector (Eqs. 31 and 35).

    Eq. 24 holds for cones only. For this set, the support function gives the same game:

    .. math:: dist(z, C) = \max_{|\lambda| \le 1} \lambda \cdot (z - c) - \sum_b r_b |\lambda_b|
    """

    def __init__(self, balls: Mapping[str, Ball]) -> None:
        self.names = tuple(balls)
        self.centre = np.concatenate([ball.centre for ball in balls.values()])
        self.radii = np.array([ball.radius for ball in balls.values()])
        self._sizes = np.array([len(ball.centre) for ball in balls.values()])
        self._firsts = offsets(self._sizes)[:-1]

    def _norms(self, vector: Floats) -> Floats:
        return np.sqrt(np.add.reduceat(vector**2, self._firsts))

    def _shrink(self, vector: Floats, amounts: Floats) -> Floats:
        """Shorten each ball's part by its amount, or to nothing."""
        norms = self._norms(vector)
        kept = np.maximum(norms - amounts, 0) / np.where(norms > 0, norms, 1)
        return vector * np.repeat(kept, self._sizes)

    def excess(self, measurement: Floats) -> Floats:
        """The measurement less its nearest point of the target."""
        return self._shrink(measurement - self.centre, self.radii)

    def distances(self, measurement: Floats) -> dict[str, float]:
        """The distance to each ball."""
        return dict(zip(self.names, self._norms(self.excess(measurement)).tolist(), strict=True))

    def distance(self, measurement: Floats) -> float:
        return float(np.linalg.norm(self.excess(measurement)))

    def support(self, direction: Floats) -> float:
        """The largest product of the direction with a point of the target."""
        return float(direction @ self.centre + self.radii @ self._norms(direction))

    def ascend(self, direction: Floats, measurement: Floats, step: float) -> Floats:
        """Line 13 of Algorithm II: a proximal gradient step, projected onto the unit ball."""
        moved = self._shrink(direction + step * (measurement - self.centre), step * self.radii)
        return moved / max(1.0, float(np.linalg.norm(moved)))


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
        name: Ball(middle, radius * float(np.linalg.norm(middle)))
        for name, middle, radius in zip(("probes", "counts"), centres, radii, strict=True)
    }
    measured = join_features([features, count_features(counts)]).scaled(scale)
    return Measurements(network, measured), Target(balls)


def _mean(features: Features, network: Network, trips: Trips) -> Floats:
    return features.total(trips.link_loads(network), trips.turn_loads(network)) / trips.total
