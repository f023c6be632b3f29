"""The flows from all counts, with the sources and weights that the folds chose."""

from dataclasses import dataclass

import numpy as np

from rlflow.core.arrays import Bools, Floats, Ints
from rlflow.evaluation.validation import without_notes
from rlflow.methods.fusion.method import HIGH_NOISE
from rlflow.methods.kriging.blend import Blend, blend_members, meet_counts
from rlflow.methods.kriging.estimator import Estimator
from rlflow.methods.kriging.known_routes import KnownRoutes, bear_each_other_out
from rlflow.methods.kriging.members import ROUTES, Members
from rlflow.methods.kriging.novelty import EDGE, below_threshold, truncation

BROKEN = 6.0  # standard deviations from what the other counts predict
UNMET = 0.5  # a chain's miss of log(count + offset)
NEAR_THRESHOLD = 1.5  # a flow up to this many times the threshold may well be below it


@dataclass(frozen=True, eq=False)
class FlowEstimate:
    """The flows on the links that were asked for."""

    blend: Blend
    unlike: Floats  # (num_links,) from 0 to 1
    suspect: Bools  # (num_counts,)
    members: Members | None  # none if the known routes decide alone

    @property
    def marked(self) -> Bools:
        """The links that are unlike any counted one."""
        return self.unlike >= 0.5


def estimate_flows(estimator: Estimator, links: Ints) -> FlowEstimate:
    """Links that are not asked for get no meaningful flow."""
    known, share = estimator.known, estimator.best.weights.get(ROUTES, 0.0)
    suspect = np.zeros(len(estimator.counts), dtype=bool)
    if known is None or not share:
        return _regressed(estimator, links, suspect)
    if share == 1:
        unlike = np.zeros(len(known.blind))
        return FlowEstimate(_of_routes(estimator, known), unlike, known.suspect, None)
    found = _regressed(estimator, links, known.suspect if share > 0.5 else suspect)
    network, counts = estimator.evidence.city.network, estimator.counts
    shares = np.where(known.blind, 0.0, share)
    blend = found.blend.towards(_of_routes(estimator, known), shares, network)
    # Fusion takes what its routes cannot explain for noise in the counts.
    if known.blind.any() or known.model.relative_noise() > HIGH_NOISE:
        blend = meet_counts(blend, counts.select(~found.suspect), network, known.blind)
    unlike = np.maximum(found.unlike * (1 - shares), known.blind & ~counts.counted_links())
    return FlowEstimate(blend, unlike, found.suspect, found.members)


def _of_routes(estimator: Estimator, known: KnownRoutes) -> Blend:
    flows = known.flows
    return Blend(flows.links, flows.turns, known.deviations / (flows.links + estimator.offset))


def _regressed(estimator: Estimator, links: Ints, suspect: Bools) -> FlowEstimate:
    """The blend of all members but the known routes."""
    best, sites, network = estimator.best, estimator.sites, estimator.evidence.city.network
    sources, everything = estimator.evidence.chosen(best.names), np.arange(len(suspect))
    novelty, sharp = estimator.novelty(sources, everything), truncation(sites.flows)
    seen = sites.members.sum(axis=0) > 0
    wanted = np.arange(len(seen)) if sharp else np.union1d(links, np.flatnonzero(seen))
    with without_notes():
        members = estimator.member_fits(everything).estimate(sources, wanted)
    suspect = suspect | _broken(estimator, members)
    # No known trip ends on a road that the known routes lack.
    through = np.zeros_like(seen) if estimator.known is None else estimator.known.blind
    blend, unlike = blend_members(members, best.weights, novelty, network), novelty.unlike
    blend = meet_counts(blend, estimator.counts.select(~suspect), network, through)
    if sharp:
        lowest = float(np.quantile(sites.flows, EDGE))
        capped = below_threshold(blend.links, novelty.loads, seen, lowest)
        unlike = np.maximum(unlike, min(2 * sharp, 1) * (capped < NEAR_THRESHOLD * lowest) * ~seen)
        moved = blend.links + sharp * (capped - blend.links)
        blend = blend.moved(moved, estimator.offset, estimator.width, network)
    return FlowEstimate(blend, unlike, suspect, members)


def _broken(estimator: Estimator, members: Members) -> Bools:
    """Far from what the others predict, and alone in that. A turn's share is only a guess."""
    sites, misses, offset = estimator.sites, members.misses, estimator.offset
    broken = (np.abs(misses) > BROKEN) & (sites.by_turns == 0)
    for chain in members.chains.values():  # if conserved flows can meet it, the others allow it
        fitted = sites.members @ chain.flows().links
        broken &= np.abs(np.log((fitted + offset) / (sites.flows + offset))) > UNMET
    if broken.sum() > 1:
        links = np.unique(sites.members[broken].indices)
        seen = sites.members[broken][:, links].sign()
        overlap = seen @ (seen @ estimator.evidence.city.gravity.overlap(links, links)).T
        broken[broken] = ~bear_each_other_out(overlap, misses[broken])
    return broken
