"""Closes the gaps in vacant traces with shortest paths, as Section 5.1 does."""

from dataclasses import replace

import numpy as np

from rlflow.core import Network
from rlflow.core.fleet import Traces
from rlflow.core.link_quantities import link_lengths
from rlflow.solvers.shortest_paths import close_gaps


def fill_gaps(network: Network, traces: Traces) -> Traces:
    """Left open, a gap would look like a turn that nobody takes. Times are shared by length.

    A gap stays if no path closes it, or if it leads back to the same link.
    """
    if not traces.trips.has_gaps:
        return traces
    trips, lengths = close_gaps(network, traces.trips, "trace"), link_lengths(network)
    assert trips.times is not None
    distance = lengths[trips.links] + 1e-6 * lengths.mean()  # a path may have no length at all
    entered, times = np.cumsum(distance) - distance, trips.times.copy()
    new = np.isnan(times)
    times[new] = np.interp(entered[new], entered[~new], times[~new])
    return Traces(replace(trips, times=times))
