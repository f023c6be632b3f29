"""Holding observations out."""

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from rlflow.core import Counts
from rlflow.core.arrays import Bools, Floats, Ints

FOLDS = 5
ENOUGH_HELD_OUT = 300  # by default, folds are run only until so many counts were held out
MAX_SPLIT_WEIGHT = 1e9  # NumPy's limit for drawing without replacement


def count_units(counts: Counts) -> Ints:
    """A number that the counts of a station share, as do repeated counts of one link."""
    stations = [""] * len(counts) if counts.stations is None else counts.stations
    names = [f"count {name}" for name in counts.names]
    owners = [f"station {x}" if x else name for x, name in zip(stations, names, strict=True)]
    codes, labels = pd.factorize(np.array(names + owners, dtype=object))
    joined = sp.coo_array((np.ones(len(counts)), np.split(codes, 2)), shape=(len(labels),) * 2)
    return pd.factorize(connected_components(joined, directed=False)[1][codes[: len(counts)]])[0]


def count_folds(
    counts: Counts, folds: int, rng: np.random.Generator, enough: int | None = None
) -> Bools:
    """Which counts each fold holds out: (folds, num_counts).

    A station stays together, and so do repeated counts of one link. There are fewer folds if
    there are fewer stations, and none if there is only one. The folds after those that hold
    out ``enough`` counts are left off.
    """
    unit = count_units(counts)
    units = np.unique(unit)
    if len(units) < 2:
        return np.zeros((0, len(counts)), dtype=bool)
    folds = min(folds, len(units))
    masks = (rng.permutation(len(units)) % folds)[unit] == np.arange(folds)[:, None]
    return masks[: 1 + int(np.searchsorted(np.cumsum(masks.sum(axis=1)), enough or np.inf))]


def trip_units(weights: Floats) -> tuple[Ints, Floats | float]:
    """How many units each row of trips has to draw from, and the weight of one.

    A row with a whole count is so many travellers, who may fall on either side of a split.
    """
    whole = (weights == weights.round()).all() and weights.sum() < MAX_SPLIT_WEIGHT
    return (weights if whole else weights > 0).astype(np.int64), 1.0 if whole else weights
