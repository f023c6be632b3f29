"""How far matched routes are from the true ones."""

import numpy as np

from rlflow.core import Network, Trips
from rlflow.core.arrays import Floats, sum_by


def f_score(network: Network, matched: Trips, truth: Trips, lengths: Floats) -> float:
    """The F-score by length, in percent. A link counts in its direction, and as often as used."""
    found, true = matched.link_loads(network), truth.link_loads(network)
    return float(200 * (np.minimum(found, true) @ lengths) / ((found + true) @ lengths))


def false_u_turns(network: Network, matched: Trips, truth: Trips) -> int:
    """How many turns back to the node before are matched, but were not made."""
    extra = _u_turns(network, matched) - _u_turns(network, truth)
    return round(np.maximum(extra, 0).sum())


def _u_turns(network: Network, trips: Trips) -> Floats:
    """The U-turns at the end of each link. Another matcher's trips need not obey the turns."""
    assert network.nodes is not None
    before, after, trip = trips.links[:-1], trips.links[1:], trips.trip_of_visit
    back = network.nodes.leads_back(before, after) & (trip[:-1] == trip[1:])
    return sum_by(before[back], trips.weights[trip[1:][back]], network.num_links)
