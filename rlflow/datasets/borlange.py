"""Real GPS routes in Borlänge, as published with the recursive logit model's code."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy.sparse as sp

from rlflow.core import Network, Nodes, Trips
from rlflow.core.angles import REVERSE, STRAIGHT
from rlflow.core.arrays import Ints
from rlflow.datasets.base import Dataset
from rlflow.io.download import fetch

NAMES = (
    "linkIncidence",
    "ATTRIBUTEestimatedtime",
    "ATTRIBUTEturnangles",
    "observationsForEstimBAI",
)
LINKS = 7288  # higher numbers are the destinations


@dataclass
class Borlange:
    """The files are sparse matrices, as triplets numbered from 1. They have no coordinates."""

    def load(self, seed: int) -> Dataset:
        files = tuple(fetch(f"borlange/Input/{name}.txt") for name in NAMES)
        incidence, times, angles, observations = (_matrix(np.loadtxt(path)) for path in files)
        for matrix in (times, angles):  # their last rows hold only zeros, so the files lack them
            matrix.resize(incidence.shape)
        before, after = (index.astype(np.int64) for index in incidence[:LINKS, :LINKS].nonzero())
        travel_time, angle = np.zeros(LINKS), angles[before, after]
        travel_time[after] = times[before, after]
        turns = {
            "angle": angle,
            "left_turn": (angle > -REVERSE) & (angle < -STRAIGHT),
            "u_turn": np.abs(angle) > REVERSE,
        }
        network = Network(
            np.arange(1, LINKS + 1).astype(object),
            before,
            after,
            _nodes(before, after),
            pd.DataFrame({"travel_time": travel_time}),
            pd.DataFrame(turns),
        )
        rows = observations.toarray().astype(np.int64)
        trips = Trips.from_paths([row[(row > 0) & (row <= LINKS)] - 1 for row in rows])
        description = "Real GPS routes in Borlänge, Sweden."
        return Dataset(network, trips, kind="public", description=description, files=files)


def _matrix(triplets: np.ndarray) -> sp.csr_array:
    matrix = sp.csr_array((triplets[:, 2], tuple(triplets[:, :2].T.astype(np.int64) - 1)))
    matrix.sum_duplicates()
    return matrix


def _nodes(before: Ints, after: Ints) -> Nodes:
    """A turn says that one link's head is another's tail."""
    joins = sp.csr_array((np.ones(len(before)), (LINKS + before, after)), (2 * LINKS, 2 * LINKS))
    size, node = sp.csgraph.connected_components(joins, directed=False)
    return Nodes(
        np.arange(1, size + 1).astype(object), node[:LINKS], node[LINKS:], np.zeros(size, bool)
    )
