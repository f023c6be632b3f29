"""The profile over the day, or over classes, that many detectors share."""

import numpy as np

from rlflow.core.arrays import Floats

ROUNDS = 60


def shared_profile(vehicles: Floats, exposure: Floats, cover: Floats, start: Floats) -> Floats:
    """Poisson maximum likelihood, by EM, with a free level for each detector.

    Whatever the counts do not tell, such as the quarters of an hourly count, stays as in ``start``.

    Args:
        vehicles: (num_detectors, num_intervals).
        exposure: how often each detector counted each interval, 0 for never.
        cover: (num_intervals, num_cells) the share of each cell that an interval takes in.
        start: (num_cells,) a first guess. The result has the same sum.
    """
    profile, totals, sums = start.copy(), vehicles.sum(axis=1), vehicles.sum(axis=0)
    for _ in range(ROUNDS):
        expected = np.maximum(cover @ profile, 1e-300)
        level = totals / np.maximum(exposure @ expected, 1e-300)
        weight = (level @ exposure) @ cover
        told = weight > 0
        profile[told] *= ((sums / expected) @ cover)[told] / weight[told]
    return profile * start.sum() / profile.sum()
