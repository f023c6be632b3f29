"""Nadaraya-Watson kernel regression of the counts, the baseline of Morimura et al."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from rlflow.core import Counts, Network, Status
from rlflow.core.arrays import Floats, Ints
from rlflow.core.errors import check_setting, checked_fit
from rlflow.models.link_flows import LinkFlows, link_counts

BANDWIDTHS = np.geomspace(0.25, 32, 15)
BATCH = 128  # counted links whose distances to all links are held at once
MOST_LEFT_OUT = 512  # more would not change the choice of bandwidth


@dataclass
class Nwkr:
    """A mean of the counts with weights exp(-hops / bandwidth). A hop is a turn, either way.

    A link that no count can reach gets the plain mean.
    """

    name: ClassVar[str] = "nwkr"

    bandwidth: float | None = None  # in hops; by default the best when stations are left out

    def __post_init__(self) -> None:
        width = self.bandwidth
        check_setting("bandwidth", width, width is None or 0 < width < np.inf, "above 0")

    @checked_fit
    def fit(self, network: Network, counts: Counts) -> LinkFlows:
        """Take link counts, and return each link's flow as a kernel-weighted mean of them."""
        values = link_counts(network, counts)
        counted = np.flatnonzero(~np.isnan(values))
        values = values[counted]
        graph = network.turn_matrix()
        bandwidth = self.bandwidth or _best_bandwidth(graph, counted, values, _stations(counts))
        totals, weights = np.zeros((2, network.num_links))
        for start in range(0, len(counted), BATCH):
            kernel = np.exp(-_hops(graph, counted[start : start + BATCH]) / bandwidth)
            totals += values[start : start + BATCH] @ kernel
            weights += kernel.sum(axis=0)
        flows = _mean(totals, weights, values.mean())
        return LinkFlows(network, flows, Status(True), {"bandwidth": bandwidth})


def _hops(graph: sp.csr_array, links: Ints) -> Floats:
    return dijkstra(graph, directed=False, indices=links, unweighted=True)


def _mean(totals: Floats, weights: Floats, otherwise: float) -> Floats:
    return np.divide(totals, weights, out=np.full(len(totals), otherwise), where=weights > 0)


def _stations(counts: Counts) -> Ints:
    """A label for each link, which the links of one station, or of one group, share."""
    names = counts.names
    if counts.stations is not None:
        names = np.where(counts.stations == "", names, "station " + counts.stations)
    labels = -1 - np.arange(counts.links.shape[1])
    rows, links = counts.links.nonzero()
    labels[links] = pd.factorize(names)[0][rows]
    return labels


def _best_bandwidth(graph: sp.csr_array, counted: Ints, values: Floats, stations: Ints) -> float:
    """The least absolute error, when each count is predicted from the other stations."""
    tried = np.arange(0, len(counted), -(-len(counted) // MOST_LEFT_OUT))
    errors = np.zeros(len(BANDWIDTHS))
    for start in range(0, len(tried), BATCH):
        batch = tried[start : start + BATCH]
        hops = _hops(graph, counted[batch])[:, counted]
        hops[stations[counted[batch], None] == stations[counted]] = np.inf
        for index, bandwidth in enumerate(BANDWIDTHS):
            kernel = np.exp(-hops / bandwidth)
            estimate = _mean(kernel @ values, kernel.sum(axis=1), values.mean())
            errors[index] += np.abs(estimate - values[batch]).sum()
    return float(BANDWIDTHS[errors.argmin()])
