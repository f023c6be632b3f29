"""The answer of select-link analysis."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rlflow.core.arrays import Floats, Ints
from rlflow.core.flows import Flows
from rlflow.core.network import Network
from rlflow.core.trips import Trips


@dataclass(frozen=True, eq=False)
class SelectedTrips:
    """All trips, or those that use some links."""

    first: Ints  # (num_rows,) with `last`, the end links of some trips
    last: Ints
    volumes: Floats  # (num_rows,) trips; with links, their flow on those
    flows: Flows

    @classmethod
    def of_routes(cls, network: Network, routes: Trips, links: Ints | None) -> "SelectedTrips":
        """By summing over routes that are weighted by their flows."""
        volumes = routes.weights
        if links is not None:
            passes = routes_passing(routes, links)
            routes, volumes = routes.select(passes > 0), (volumes * passes)[passes > 0]
        return cls(routes.first, routes.last, volumes, Flows.of_trips(network, routes))

    def by_ends(self) -> pd.DataFrame:
        """``origin``, ``destination`` and ``volume``, the busiest pair first."""
        ends = np.column_stack([self.first, self.last])[self.volumes > 0].ravel()
        ptr = np.arange(0, len(ends) + 1, 2)
        return Trips.numbered(ends, ptr, self.volumes[self.volumes > 0]).by_ends(self.flows.network)


def routes_passing(routes: Trips, links: Ints) -> Ints:
    """How often each route drives any of these links."""
    return np.bincount(routes.trip_of_visit[np.isin(routes.links, links)], minlength=len(routes))
