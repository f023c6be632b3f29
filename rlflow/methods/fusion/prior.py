"""The prior of the route flows: a mean, and the sources of error around it.

A route's flow is its mean times (1 + its own error) times the exponential of effects that it
shares with other routes. Each source has a variance, which is fitted to the counts.
"""

import logging
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from rlflow.core import Counts
from rlflow.core.arrays import Bools, Floats, Ints, sum_by
from rlflow.core.counts import expansion_factor
from rlflow.core.demand import demand_of
from rlflow.methods.fusion.candidates import CandidateRoutes, Kind
from rlflow.methods.fusion.demand import end_nodes

STRAY_MEAN = 0.03  # most unused links are truly empty, so strays keep only their full variance
TREND, POOL = 0.2, 0.3  # prior deviations of a slope on a logarithm, and of a kind's total

# What is believed of each variance before the counts: its median, and the deviation of its log.
BELIEFS = {
    "sampling": (1.0, 0.7),
    "spliced_routes": (1.0, 0.7),
    "stray_routes": (1.0, 1.0),
    "route_rate": (0.01, 2.0),
    "origin_rate": (0.01, 2.5),
    "destination_rate": (0.003, 2.0),
    "route_choice": (0.3, 1.5),
    "demand_pair": (0.1, 1.5),
    "demand_origin": (0.03, 1.5),
    "demand_destination": (0.03, 1.5),
    "trends": (1.0, 0.01),
    "count_noise": (4e-4, 4.0),
    "count_scatter": (0.01, 3.0),
}

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class RouteFlowPrior:
    """Errors are relative to a route's flow, and are given for a variance of 1."""

    mean: Floats  # (num_routes,) vehicles
    unit: float  # the vehicles that one probe, or else one assigned route, stands for
    own: Mapping[str, Floats]  # (num_routes,) variances of errors that no two routes share
    shared: Mapping[str, sp.csr_array]  # (num_routes, num_effects)

    def own_variance(self, variances: Mapping[str, float]) -> Floats:
        return np.sum([variances[name] * part for name, part in self.own.items()], axis=0)

    def effects(self, variances: Mapping[str, float]) -> sp.csr_array:
        parts = [np.sqrt(variances[name]) * part for name, part in self.shared.items()]
        return sp.hstack(parts, format="csr")

    def root(self, flows: Floats, variances: Mapping[str, float]) -> sp.csr_array:
        """R, where R R' is the covariance of the route flows around ``flows``."""
        own = sp.diags_array(np.sqrt(self.own_variance(variances)), format="csr")
        return sp.diags_array(flows) @ sp.hstack([own, self.effects(variances)], format="csr")

    def roots(self, flows: Floats) -> dict[str, sp.csr_array]:
        """The same for each source alone."""
        own = {name: sp.diags_array(np.sqrt(part), format="csr") for name, part in self.own.items()}
        return {name: sp.diags_array(flows) @ part for name, part in {**own, **self.shared}.items()}


def build_prior(
    candidates: CandidateRoutes, passes: sp.csr_array, counts: Counts
) -> RouteFlowPrior:
    """The counts only set the scale of the probes and of the demand, and their shares."""
    routes, stray = candidates.routes, candidates.are(Kind.STRAY)
    probed, spliced = candidates.are(Kind.PROBED), candidates.are(Kind.SPLICED)
    probes, demand = probed | spliced, candidates.are(Kind.ASSIGNED, Kind.DIVERTED)
    if probes.any() or not len(counts) or (passes @ (routes.weights * demand)).any():
        sources = [kind for kind in (probes, demand) if kind.any()]
        mean = _scaled(routes.weights, sources, passes, counts)
    else:  # unlike probes, a matrix has a scale of its own
        logger.warning("no route of the demand passes a detector, so it is taken at its own scale")
        mean = routes.weights * demand
    if probes.any():
        unit = mean[probes].sum() / routes.weights[probes].sum()
    else:
        unit = mean.sum() / candidates.are(Kind.ASSIGNED).sum()
    mean[stray] = STRAY_MEAN * unit * routes.weights[stray]

    own, shared = {"stray_routes": stray * unit / mean / STRAY_MEAN}, {}
    trends = [np.ones(len(mean)), POOL * stray, TREND * _centred(np.log(routes.lengths), mean)]
    if probes.any():
        own |= {"sampling": probed * unit / mean, "spliced_routes": spliced * unit / mean}
        own["route_rate"] = 1.0 * probed
        shared["origin_rate"] = _groups(routes.first, probes)
        shared["destination_rate"] = _groups(routes.last, probes)
        # A route or an origin with many probes is more likely than others to be over-sampled.
        from_origin = sum_by(routes.first, routes.weights * probes, candidates.network.num_links)
        trends.append(TREND * _centred(np.log1p(from_origin[routes.first]), mean * probes))
        trends.append(TREND * _centred(probed * np.log1p(routes.weights), mean * probes))
        trends.append(POOL * _centred(spliced, mean * probes))
    if demand.any():
        origins, destinations = end_nodes(candidates.network, routes)
        pair = demand_of(candidates.network, routes)[1]
        volume = sum_by(pair, mean * demand, len(pair))[pair]
        own["route_choice"] = demand * np.where(candidates.are(Kind.DIVERTED), volume / mean, 0.1)
        shared["demand_pair"] = _groups(pair, demand)
        shared["demand_origin"] = _groups(origins, demand)
        shared["demand_destination"] = _groups(destinations, demand)
        trends.append(_centred(candidates.are(Kind.DIVERTED), mean * demand))
        trends.append(POOL * _centred(demand, mean))
    return RouteFlowPrior(
        mean, unit, own, shared | {"trends": sp.csr_array(np.column_stack(trends))}
    )


def _scaled(weights: Floats, sources: list[Bools], passes: sp.csr_array, counts: Counts) -> Floats:
    """Each source by its ratio of sums, and two of them in the mix that fits the counts best."""
    overall = expansion_factor(passes @ (weights * np.any(sources, axis=0)), counts)
    loads = [(passes @ (weights * source)).sum() for source in sources]
    first, *others = (
        weights * source * (counts.values.sum() / load if load else overall)
        for source, load in zip(sources, loads, strict=True)
    )
    if not others:
        return first
    spread = np.sqrt(counts.values + passes @ (first + others[0]) + 1)
    miss, step = (counts.values - passes @ first) / spread, passes @ (others[0] - first) / spread
    best = np.clip(miss @ step / (step @ step), 0, 1) if step.any() else 0.5
    share = (len(counts) * best + 5) / (len(counts) + 10)  # few counts cannot rule a source out
    return (1 - share) * first + share * others[0]


def _centred(values: ArrayLike, weights: Floats) -> Floats:
    numbers = np.asarray(values, dtype=np.float64)
    return (numbers - np.average(numbers, weights=weights)) * (weights > 0)


def _groups(labels: Ints, members: Bools) -> sp.csr_array:
    """One effect for each label among the members."""
    distinct, group = np.unique(labels[members], return_inverse=True)
    entries = (np.ones(len(group)), (np.flatnonzero(members), group))
    return sp.csr_array(entries, shape=(len(labels), len(distinct)))
