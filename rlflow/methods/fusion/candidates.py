"""Every route that may carry flow. The counts play no part in choosing them."""

import logging
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from rlflow.core import Counts, Demand, InputError, Network, Trips
from rlflow.core.arrays import Bools, Floats, Ints, offsets, ranges
from rlflow.core.stored import stored
from rlflow.methods.fusion.demand import assign
from rlflow.methods.fusion.strays import stray_routes

CROSSOVERS = 6
POOLED = 0.05  # the share that a route gives up besides the discount

logger = logging.getLogger(__name__)


def splice(probes: Trips, size: int, rng: np.random.Generator) -> tuple[Floats, Trips]:
    """The weights that the distinct routes keep, and about ``size`` splices with the rest.

    Each route gives up the same discount, so the splices get about the Good-Turing share of
    unseen routes. Together the two load every link and turn exactly as the probes do.
    """
    discount = np.clip(np.mean(probes.weights == 1), 0.1, 0.9)
    given = np.minimum(discount + POOLED * probes.weights, 0.98 * probes.weights)
    typical = np.median(given)
    weight = typical / max(1, round(size * typical / given.sum()))
    copies = np.floor(given / weight + 1e-9).astype(np.int64)
    splices = probes.select(np.repeat(np.arange(len(probes)), copies))
    links, ptr = splices.links, splices.ptr
    for _ in range(CROSSOVERS):
        # Each route picks one of its links. Those that picked the same link swap their tails.
        cut = ptr[:-1] + rng.integers(np.diff(ptr))
        head = np.argsort(links[cut], kind="stable")
        tail = np.lexsort((rng.random(len(cut)), links[cut]))
        starts = np.column_stack([ptr[head], cut[tail] + 1])
        sizes = np.column_stack([cut[head] + 1, ptr[tail + 1]]) - starts
        links, ptr = links[ranges(starts.ravel(), sizes.ravel())], offsets(sizes.sum(axis=1))
    return probes.weights - weight * copies, Trips.numbered(links, ptr, [weight] * len(splices))


class Kind(IntEnum):
    """Where a route comes from."""

    PROBED = 0
    SPLICED = 1
    ASSIGNED = 2
    DIVERTED = 3
    STRAY = 4


@stored("fusion_candidates")
@dataclass(frozen=True, eq=False)
class CandidateRoutes:
    """Routes, weighted in probes or in the demand's trips."""

    network: Network
    routes: Trips
    kinds: Ints  # (num_routes,)

    def are(self, *kinds: Kind) -> Bools:
        return np.isin(self.kinds, kinds)

    @cached_property
    def on_links(self) -> sp.csr_array:
        """How often each route uses each link: (num_links, num_routes)."""
        return sp.csr_array(self.routes.link_incidence(self.network).T)

    def passes(self, counts: Counts) -> sp.csr_array:
        """How often each route is counted: (num_counts, num_routes)."""
        if counts.turns.nnz:
            return counts.passes(self.network, self.routes)
        return sp.csr_array(counts.links @ self.on_links)


def find_candidates(
    network: Network,
    trips: Trips | None,
    demand: Demand | None,
    splices: int,
    rng: np.random.Generator,
) -> CandidateRoutes:
    """The routes of the probes and the demand, and plausible routes that neither has."""
    parts: list[tuple[Kind, Trips]] = []
    known = []
    if trips is not None:
        probes = _in_vehicles(trips.routes())
        probes.turns(network)  # refuses a broken trip by its own id
        kept, spliced = splice(probes, splices, rng)
        parts += [(Kind.PROBED, replace(probes, weights=kept)), (Kind.SPLICED, spliced)]
        known.append(probes)
    if demand is not None:
        assigned, diverted = assign(network, demand, rng)
        parts += [(Kind.ASSIGNED, assigned), *((Kind.DIVERTED, part) for part in diverted)]
        known.append(replace(assigned, weights=np.ones(len(assigned))))
    parts.append((Kind.STRAY, stray_routes(network, _joined(network, known), rng)))
    kinds = np.repeat([int(kind) for kind, _ in parts], [len(part) for _, part in parts])
    return CandidateRoutes(network, _joined(network, [part for _, part in parts]), kinds)


def _in_vehicles(probes: Trips) -> Trips:
    """Sampling error depends on the number of vehicles, which fractional weights hide."""
    if not len(probes):
        raise InputError("there are no trips with a weight above 0")
    if (probes.weights == probes.weights.round()).all():
        return probes
    median = np.median(probes.weights)
    logger.info("the trips' weights are not whole numbers: %g is taken as one vehicle", median)
    return replace(probes, weights=probes.weights / median)


def _joined(network: Network, parts: list[Trips]) -> Trips:
    """All routes in one set. Pieces of a probe with gaps keep those gaps."""
    links = np.concatenate([part.links for part in parts])
    ptr = offsets(np.concatenate([part.lengths for part in parts]))
    routes = Trips.numbered(links, ptr, np.concatenate([part.weights for part in parts]))
    if all(part.gaps is None for part in parts):
        return routes
    gaps = network.find_turns(np.roll(links, 1), links) < 0
    gaps[ptr[:-1]] = False
    return replace(routes, gaps=gaps)
