"""A discount on diffuse changes, where the counts follow the network less than the model does.

Side streets, local trips and habits are missing from a model of a real city, and soak up part of
what it moves. A change that all diverted traffic shares is certain, and one that few share is not.
"""

import numpy as np
import scipy.sparse as sp

from rlflow.core.arrays import Bools, Floats

LEAST_COUNTS = 30
MAX_EXPONENT = 0.5


def discount_exponent(loads: Floats, counts: Floats) -> float:
    """1 less the slope of the counts on the prior demand's loads, when both have one total."""
    if len(counts) < LEAST_COUNTS or not np.ptp(loads) or not counts.any():
        return 0.0
    slope = np.polyfit(loads / loads.mean(), counts / counts.mean(), 1)[0]
    return float(np.clip(1 - slope, 0, MAX_EXPONENT))


def discounts(shift: sp.sparray, volumes: Floats, touched: Bools, exponent: float) -> Floats:
    """The factor on each link's change: its share of the change that caused it, to the exponent.

    Args:
        shift: (num_links, num_pairs), the change in each pair's share on each link.
        touched: the links that the scenario alters. They keep their whole change.
    """
    sizes, involved = np.abs(shift @ volumes), abs(shift)
    if not exponent or not sizes[touched].any():
        return np.ones(len(sizes))
    # A pair answers the largest change on its way, so a small project keeps its own scale.
    causes = sp.diags_array(sizes[touched]) @ (involved.tocsr()[np.flatnonzero(touched)] > 1e-9)
    cause = causes.max(axis=0).toarray().ravel()
    cause = np.where(cause > 0, cause, sizes[touched].max())
    moved, weighted = involved @ volumes, involved @ (volumes * cause)
    shares = np.divide(sizes * moved, weighted, out=np.ones(len(sizes)), where=weighted > 0)
    return np.where(touched, 1, np.minimum(shares, 1) ** exponent)
