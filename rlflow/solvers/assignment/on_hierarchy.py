"""Path flows on their way to equilibrium, with searches on a contraction hierarchy."""

import numpy as np

from rlflow.core import Demand, Network, Trips
from rlflow.core.arrays import Floats, offsets
from rlflow.solvers.assignment import shifts
from rlflow.solvers.assignment.costs import GeneralisedCosts
from rlflow.solvers.assignment.searches import Links, PairSearch
from rlflow.solvers.assignment.shifts import PathSet

ROUGH = 1e-3  # above this gap many paths are still to be found, so a fine balance would be wasted
ROUGH_GOAL, GOAL = 0.1, 0.02  # sweeps stop at this share of the excess cost that the search found
WORTHWHILE = 0.5  # a new path must save this share of the present gap


class HierarchyPaths:
    """It starts from all-or-nothing. ``found`` says which pairs have a route."""

    def __init__(
        self,
        network: Network,
        costs: GeneralisedCosts,
        demand: Demand,
        search: PairSearch,
    ) -> None:
        self._network, self._costs, self._search = network, costs, search
        free, delay, capacity, power = curve = costs.curve
        self.found = np.isfinite(search.costs(free))
        self._pairs, self._volumes = np.flatnonzero(self.found), demand.volumes[self.found]
        self._pool, ptr = search.paths(self._pairs)
        self._used, penalties = int(ptr[-1]), costs.turn_costs(network, self._pool, ptr)
        self._paths = PathSet(
            np.arange(len(ptr)), ptr[:-1], ptr[1:], self._volumes.copy(), penalties
        )
        flows = shifts.load(self._pool, *self._paths[1:4], network.num_links)
        self._link_costs = curve.times(flows)
        constant = power == 0
        columns = free + delay * constant, delay * ~constant, 1 / capacity, power + 4 * constant
        self._table = np.stack([*columns, flows, flows], axis=1)

    def measure(self) -> tuple[float, float]:
        """The cost of all trips, and what shortest paths would save of it."""
        self._shortest = self._search.costs(self._link_costs)[self._pairs]
        self._least, self._total = shifts.least_costs(self._pool, *self._paths, self._link_costs)
        shortest = np.minimum(self._shortest, self._least)
        return self._total, max(self._total - float(self._volumes @ shortest), 0.0)

    def improve(self, excess: float) -> None:
        """Add the paths that ``measure`` found, and balance."""
        gap = excess / self._total
        margin = max(WORTHWHILE * gap, 1e-14)
        pairs = np.flatnonzero(self._shortest < (1 - margin) * self._least)
        links, ptr = self._search.paths(self._pairs[pairs])
        penalties, places = self._costs.turn_costs(self._network, links, ptr), self._store(links)
        self._paths = PathSet(*shifts.merged(*self._paths, pairs, places + ptr, penalties))
        goal = (ROUGH_GOAL if gap > ROUGH else GOAL) * excess
        shifts.balance(self._pool, *self._paths, self._table, self._link_costs, goal)

    def result(self) -> tuple[Trips, Floats]:
        """The paths that carry flow, and the link flows."""
        start, stop, flows = (column[self._paths.flows > 0] for column in self._paths[1:4])
        ptr = offsets(stop - start)
        links = np.empty(ptr[-1], np.int64)
        shifts.gather(self._pool, start, stop, links)
        links.flags.writeable = False  # so that it is not copied
        loads = shifts.load(self._pool, start, stop, flows, len(self._table))
        return Trips.numbered(links, ptr, flows), loads

    def _store(self, links: Links) -> int:
        """Add to the pool, and say where. A full pool gives way to one of the paths in use."""
        if self._used + len(links) > len(self._pool):
            paths = self._paths
            ptr = offsets(paths.stop - paths.start)
            pool = np.empty(2 * (ptr[-1] + len(links)), np.int32)
            shifts.gather(self._pool, paths.start, paths.stop, pool)
            self._paths = paths._replace(start=ptr[:-1], stop=ptr[1:])
            self._pool, self._used = pool, int(ptr[-1])
        self._used += len(links)
        self._pool[self._used - len(links) : self._used] = links
        return self._used - len(links)
