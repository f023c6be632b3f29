"""Demand estimation from counts and identified vehicles, after Zhou and Mahmassani (2006)."""

import logging
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.optimize import Bounds, minimize

from rlflow.baselines.scaled import Scaled
from rlflow.core import Counts, Demand, InputError, Network, Status, Trips
from rlflow.core.arrays import Floats, sum_by
from rlflow.core.demand import demand_of
from rlflow.core.errors import check_setting, checked_fit
from rlflow.models.route_flows import RouteFlows
from rlflow.solvers.assignment.deterministic import DIJKSTRA, user_equilibrium

GAP = 1e-6  # of each assignment
LEAST_SHARE = 1e-3  # of its prior, that a pair keeps, so that it always has routes

logger = logging.getLogger(__name__)


@dataclass
class Zm:
    """Alternate between user-equilibrium assignment and least squares for the demand.

    The squares are the errors on the counts, on the prior demand, and on the split fractions:
    the shares of each origin's probes that reach each destination. Each is over its variance.
    """

    name: ClassVar[str] = "zm"

    count_error: float = 0.05  # the counts' standard deviation, as a share
    prior_error: float = 0.3  # the prior demand's standard deviation, as a share
    toll_weight: float = 0.0  # mu of Eq. 39: the time that one unit of the column toll is worth
    tolerance: float = 1e-3  # stop when a step moves less than this share of the demand
    max_steps: int = 200

    def __post_init__(self) -> None:
        for name in ("count_error", "prior_error", "tolerance", "max_steps"):
            check_setting(name, getattr(self, name), 0 < getattr(self, name) < np.inf, "above 0")
        check_setting("toll_weight", self.toll_weight, 0 <= self.toll_weight < np.inf, "0 or more")

    @checked_fit
    def fit(
        self, network: Network, trips: Trips, counts: Counts, demand: Demand | None = None
    ) -> RouteFlows:
        """Take probe trips, counts and any prior matrix, and return route flows by ODME."""
        scaled = Scaled().fit(network, trips, counts).routes
        if demand is None:
            logger.info("zm has no prior demand, and takes that of the scaled probes")
            demand = demand_of(network, scaled)[0]
        simulated = _with_tolls(network, self.toll_weight)
        routes = user_equilibrium(simulated, demand, gap=GAP, search=DIJKSTRA).trips
        if not len(routes):
            raise InputError("none of the prior demand has a route through the network")
        current = prior = demand_of(network, routes)[0]  # without the pairs that have no route
        splits = _split_fractions(network, trips, prior)
        steps, change = 0, np.inf
        while change > self.tolerance and steps < self.max_steps:
            steps += 1
            seen = counts.passes(network, routes) @ _route_shares(network, routes)
            best = self._least_squares(seen, counts, prior, splits, current)
            move = (best - current.volumes) / steps  # successive averages
            change = float(np.abs(move).sum() / current.total)
            current = replace(current, volumes=current.volumes + move)
            routes = user_equilibrium(simulated, current, gap=GAP, search=DIJKSTRA).trips
        converged = change <= self.tolerance
        message = f"the demand still moved by {change:.1e} after {steps} steps. Raise max_steps."
        status = Status(converged, steps, change, "" if converged else message)
        return RouteFlows(network, routes, status)

    def _least_squares(
        self,
        seen: sp.csr_array,
        counts: Counts,
        prior: Demand,
        splits: tuple[Floats, Floats],
        current: Demand,
    ) -> Floats:
        """The best volumes, if ``seen`` says how often each count sees one trip of each pair."""
        origin = np.unique(prior.origins, return_inverse=True)[1]
        fractions, precision = splits

        def by_origin(values: Floats) -> Floats:
            return sum_by(origin, values, len(origin))[origin]

        # Holding the fractions' denominators at the current demand keeps the problem linear.
        split_weight = precision / by_origin(current.volumes) ** 2
        count_weight = 1 / (self.count_error**2 * counts.values**2 + 1)

        def loss(factors: Floats) -> tuple[float, Floats]:
            volumes = factors * prior.volumes
            on_counts = seen @ volumes - counts.values
            on_splits = volumes - fractions * by_origin(volumes)
            on_prior = (factors - 1) / self.prior_error
            value = count_weight @ on_counts**2 + split_weight @ on_splits**2 + on_prior @ on_prior
            pull = split_weight * on_splits
            gradient = seen.T @ (count_weight * on_counts) + pull - by_origin(fractions * pull)
            return value / 2, gradient * prior.volumes + on_prior / self.prior_error

        start, bounds = current.volumes / prior.volumes, Bounds(LEAST_SHARE, np.inf)
        return prior.volumes * minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds).x


def _route_shares(network: Network, routes: Trips) -> sp.csr_array:
    """Each route's share of its pair's trips: (num_routes, num_pairs)."""
    demand, pair = demand_of(network, routes)
    return sp.csr_array((routes.weights / demand.volumes[pair], (np.arange(len(routes)), pair)))


def _split_fractions(network: Network, trips: Trips, prior: Demand) -> tuple[Floats, Floats]:
    """For each pair, its share of its origin's probes, and one over that share's variance."""
    made, _ = demand_of(network, trips)
    pairs = pd.MultiIndex.from_arrays([prior.origins, prior.destinations])
    place = pairs.get_indexer(pd.MultiIndex.from_arrays([made.origins, made.destinations]))
    if (unknown := np.flatnonzero(place < 0)).size:
        assert network.nodes is not None
        ends = network.nodes.ids[[made.origins[unknown[0]], made.destinations[unknown[0]]]]
        logger.warning(
            "zm leaves out %g probes between nodes with no assigned demand, such as %s to %s",
            *(made.volumes[unknown].sum(), *ends),
        )
    probes = sum_by(place[place >= 0], made.volumes[place >= 0], len(prior))
    leaving = np.bincount(prior.origins, probes)[prior.origins]
    smoothed = (probes + 1) / (leaving + 2)
    return probes / np.where(leaving > 0, leaving, 1), leaving / (smoothed * (1 - smoothed))


def _with_tolls(network: Network, weight: float) -> Network:
    """Eq. 39: add the toll's worth to each link's time, and leave its delay as it is."""
    if weight == 0:
        return network
    table = network.link_attributes
    for name in ("toll", "free_flow_time", "b"):
        if name not in table or table[name].dtype != np.float64:
            raise InputError(f"toll_weight needs numbers in the link attribute {name}")
    time = table["free_flow_time"] + weight * table["toll"].fillna(0)
    b = table["b"] * (table["free_flow_time"] / time).fillna(1)
    return replace(network, link_attributes=table.assign(free_flow_time=time, b=b))
