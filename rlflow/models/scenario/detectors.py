"""Which share of each pair's trips passes each link, and each detector."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from rlflow.core import Counts, Network, Trips
from rlflow.core.arrays import Floats, Ints
from rlflow.models.scenario.calibration import OFFSET, Readings
from rlflow.solvers.probit.rerouting import PathFlows, incidence


def link_shares(used: PathFlows, volumes: Floats, num_links: int) -> sp.sparray:
    """(num_links, num_pairs), from routes whose ``traveller`` is their pair."""
    return (_by_pair(used.flows, used.traveller, volumes) @ incidence(used.paths, num_links)).T


def as_trips(used: PathFlows) -> tuple[Trips, Ints]:
    """The routes that exist, and the pair of each."""
    found = np.diff(used.paths.ptr) > 0
    ptr = used.paths.ptr[np.r_[True, found]]
    return Trips.numbered(used.paths.links, ptr, used.flows[found]), used.traveller[found]


@dataclass(frozen=True, eq=False)
class CountedShares:
    network: Network
    counts: Counts

    @property
    def offset(self) -> float:
        counts = self.counts
        terms = counts.links.sum(axis=1) + counts.turns.sum(axis=1)
        return OFFSET * float(np.mean(counts.values / terms)) or 1.0

    def observe(self, used: PathFlows, volumes: Floats) -> Readings:
        network, counts = self.network, self.counts
        passes = incidence(used.paths, network.num_links) @ counts.links.T
        passes = _by_pair(used.flows, used.traveller, volumes) @ passes
        if counts.turns.nnz:
            trips, pair = as_trips(used)
            turns = trips.turn_incidence(network) @ counts.turns.T
            passes = passes + _by_pair(trips.weights, pair, volumes) @ turns
        return Readings(sp.csr_array(passes.T), counts.values, self.offset)


def _by_pair(flows: Floats, pair: Ints, volumes: Floats) -> sp.csr_array:
    entries = flows / np.maximum(volumes[pair], 1e-300), (pair, np.arange(len(pair)))
    return sp.csr_array(entries, shape=(len(volumes), len(pair)))
