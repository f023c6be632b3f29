"""Count propagation, after Brunauer, Henneberger and Rehrl (2017)."""

import logging
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import scipy.sparse as sp

from rlflow.core import Counts, Network, Status, Trips
from rlflow.core.arrays import Floats
from rlflow.core.counts import expansion_factor
from rlflow.core.errors import checked_fit
from rlflow.models.link_flows import LinkFlows, link_counts
from rlflow.solvers.shortest_paths import close_gaps

logger = logging.getLogger(__name__)


@dataclass
class Bhr:
    """Spread the counts outwards from the detectors, along the turns that probes made.

    A known link's flow splits over its turns, downstream and upstream, as its probes do. A link
    next to known ones sums what those turns carry, and divides by their share of its own probes.
    """

    name: ClassVar[str] = "bhr"

    @checked_fit
    def fit(self, network: Network, trips: Trips, counts: Counts) -> LinkFlows:
        """Take probe trips and link counts, and return link flows spread from the detectors."""
        trips = close_gaps(network, trips)
        loads, turn_loads = trips.link_loads(network), trips.turn_loads(network)
        overall = expansion_factor(counts.predict(loads, turn_loads), counts)
        made = network.turn_matrix(turn_loads)
        flows, waves = _propagate(link_counts(network, counts), loads, made + made.T)
        if (cut_off := np.flatnonzero(np.isnan(flows) & (loads > 0))).size:
            logger.warning(
                "no probes' turns join %d links, such as %s, to a detector: "
                "bhr scales their probes by the overall factor",
                *(cut_off.size, network.link_name(cut_off[0])),
            )
        flows = np.where(np.isnan(flows), overall * loads, flows)
        return LinkFlows(network, flows, Status(True, waves))


def _propagate(counted: Floats, loads: Floats, shared: sp.csr_array) -> tuple[Floats, int]:
    """Fill in the NaNs, wave by wave. ``shared`` holds the probes that turn between two links."""
    flows, waves = counted.copy(), 0
    while True:
        known = ~np.isnan(flows) & (loads > 0)
        factors = np.divide(flows, loads, out=np.zeros(len(flows)), where=known)
        probes_in_reach = shared @ known
        reached = np.isnan(flows) & (probes_in_reach > 0)
        if not reached.any():
            return flows, waves
        flows[reached] = (loads * (shared @ factors))[reached] / probes_in_reach[reached]
        waves += 1
