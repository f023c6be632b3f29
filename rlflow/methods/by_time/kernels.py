"""Reasons for two links to have the same profile. Each is a matrix of features, a row a link."""

from typing import TypeAlias

import numpy as np
import pandas as pd
import scipy.linalg as la
import scipy.sparse as sp
from scipy.spatial.distance import cdist

from rlflow.core import Flows, Network, Trips
from rlflow.core.arrays import Floats
from rlflow.core.layout import drawing
from rlflow.features.road_classes import class_columns

Features: TypeAlias = Floats | sp.csr_array
LANDMARKS = 60
EMPTY = (
    0.001  # of the typical flow: no link's shares are taken to be less certain than such a one's
)
REACH = 0.6  # of a smooth kernel, in root-mean-square distances of the traffic from its centre


def link_features(flows: Flows, routes: Trips, rng: np.random.Generator) -> dict[str, Features]:
    """``routes`` are a sample of the traffic. Every kernel's mean variance is about 1."""
    network, volume = flows.network, flows.links + 1e-3 * flows.links.mean() + 1e-12
    weights = volume / volume.sum()
    start, end = _ends(network, weights)
    middle, heading = (start + end) / 2, _unit(end - start)
    smooth = _Smooth(
        middle[rng.choice(len(middle), LANDMARKS, p=np.sqrt(weights) / np.sqrt(weights).sum())]
    )
    passes = sp.csr_array(routes.link_incidence(network).T)
    loads = np.maximum(passes @ routes.weights, 1e-12)[:, None]
    # Two links correlate as the flow that passes both, over the root of the product of their flows.
    shared = sp.csr_array(passes * np.sqrt(routes.weights) / np.sqrt(loads))
    means = sp.csr_array(passes * routes.weights / loads)
    origin, destination = start[routes.first], end[routes.last]
    inward = np.linalg.norm(origin, axis=1) - np.linalg.norm(destination, axis=1)
    distance = np.linalg.norm(destination - origin, axis=1)
    chance = 1 / np.sqrt(volume + EMPTY * (weights @ volume))[:, None]
    # Chance moves whole trips between periods, so these departures balance at every node.
    scaled = loads * volume.sum() / loads.sum()
    balanced = passes * np.sqrt(routes.weights) / np.maximum(chance**-2, scaled / 3)
    place, own = smooth(middle), sp.eye_array(network.num_links, format="csr")
    road, side = _roads(network)
    kinds = [np.log(volume), np.linalg.norm(middle, axis=1), means @ distance]
    features: dict[str, Features] = {
        "all": np.ones((network.num_links, 1)),
        "tide": _standard([-(heading * _unit(middle)).sum(axis=1), means @ inward], weights),
        "kind": np.hstack([_standard(kinds, weights), *_classes(network)]),
        "place": place,
        "direction": np.hstack([place * heading[:, :1], place * heading[:, 1:]]),
        "trip ends": np.hstack([means @ smooth(origin), means @ smooth(destination)]),
        "routes": shared,
        "chance on routes": sp.csr_array(balanced),
        "chance nearby": sp.csr_array(shared * chance),
        "road": road,
        "side": sp.csr_array(road * side[:, None]),
        "link": own,
        "chance on link": sp.csr_array(own * chance),
    }
    scales = {name: np.sqrt(weights @ (x * x).sum(axis=1)) for name, x in features.items()}
    return {name: x / scales[name] for name, x in features.items() if scales[name] > 1e-9}


class _Smooth:
    """Features whose products approximate a Gaussian kernel over the plane (Nystroem)."""

    def __init__(self, landmarks: Floats) -> None:
        self._landmarks = landmarks
        values, vectors = la.eigh(self._kernel(landmarks))
        self._whiten = vectors[:, values > 1e-3] / np.sqrt(values[values > 1e-3])

    def _kernel(self, points: Floats) -> Floats:
        return np.exp(-0.5 * cdist(points, self._landmarks, "sqeuclidean") / REACH**2)

    def __call__(self, points: Floats) -> Floats:
        return self._kernel(points) @ self._whiten


def _ends(network: Network, weights: Floats) -> tuple[Floats, Floats]:
    """Where links start and end, from the centre of the traffic and in units of its spread."""
    shapes = drawing(network)
    ends = shapes.points[
        np.array([shapes.ptr[:-1], shapes.ptr[1:] - 1]).clip(0, len(shapes.points) - 1)
    ]
    known = np.isfinite(ends).all(axis=(0, 2)) & (np.diff(shapes.ptr) > 0)
    weights = weights * known + 1e-300
    ends = np.where(known[:, None], ends, 0)
    ends = (ends - weights @ ends.mean(axis=0) / weights.sum()) * known[:, None]
    spread = np.sqrt(weights @ (ends**2).sum(axis=2).mean(axis=0) / weights.sum()) or 1.0
    return ends[0] / spread, ends[1] / spread


def _unit(vectors: Floats) -> Floats:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-12)


def _standard(columns: list[Floats], weights: Floats) -> Floats:
    centred = np.column_stack(columns) - weights @ np.column_stack(columns)
    return (centred / np.maximum(np.sqrt(weights @ centred**2), 1e-6)).clip(-3, 3)


def _classes(network: Network) -> list[Floats]:
    found = []
    for column in class_columns(network):
        codes = pd.factorize(network.link_attributes[column])[0]
        common = np.argsort(-np.bincount(codes + 1)[1:])[:12]
        found.append((codes[:, None] == common).astype(np.float64))
    return found


def _roads(network: Network) -> tuple[sp.csr_array, Floats]:
    """The two directions of a road have a tide of opposite sign, and the same share of trucks."""
    links, nodes = np.arange(network.num_links), network.nodes
    road, side = links, np.ones(len(links))
    if nodes is not None:
        low, high = np.sort([nodes.tail, nodes.head], axis=0)
        road, side = pd.factorize(low * len(nodes) + high)[0], np.where(nodes.tail == low, 1.0, -1)
    return sp.csr_array((np.ones(len(links)), (links, road))), side
