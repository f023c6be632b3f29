"""How far estimated flows are from counts or true flows."""

import numpy as np

from rlflow.core import Counts, Network
from rlflow.core.arrays import Floats
from rlflow.core.link_quantities import link_lengths


def wape(estimate: Floats, truth: Floats) -> float:
    """Weighted absolute percentage error (Zhong et al., Eq. 37). NaN if there is no traffic."""
    total = truth.sum()
    return float(100 * np.abs(estimate - truth).sum() / total) if total > 0 else np.nan


def geh(estimate: Floats, count: Floats) -> Floats:
    """The GEH statistic of each count. The usual limit of 5 is meant for hourly flows."""
    mean = (estimate + count) / 2
    return np.abs(estimate - count) / np.sqrt(np.where(mean > 0, mean, 1))


def uncounted_wape(link_flows: Floats, true_flows: Floats, counts: Counts | None) -> float:
    """WAPE over the links that have a true flow and no count."""
    scored = ~np.isnan(true_flows)
    if counts is not None:
        scored &= ~counts.counted_links()
    return wape(link_flows[scored], true_flows[scored])


def mismatch_ratio(expert: Floats, estimate: Floats, lengths: Floats) -> float:
    """The distance driven in the wrong place, over the distance that the expert drove."""
    return float(np.abs(expert - estimate) @ lengths / (expert @ lengths))


def turn_mismatch(network: Network, expert: Floats, estimate: Floats) -> float:
    """Eq. 12 for flows on turns. A turn is as long as the link that it leaves."""
    return mismatch_ratio(expert, estimate, link_lengths(network)[network.turn_from])


def rmae(estimate: Floats, truth: Floats) -> float:
    """Relative mean absolute error (Section 6.1). NaN if there is nothing to score."""
    errors = np.abs(estimate - truth) / np.maximum(truth, 1)
    return float(errors.mean()) if len(errors) else np.nan


def uncounted_rmae(link_flows: Floats, true_flows: Floats, counts: Counts) -> float:
    """RMAE over the links that have a true flow and no count."""
    scored = ~np.isnan(true_flows) & ~counts.counted_links()
    return rmae(link_flows[scored], true_flows[scored])
