"""One estimate from one set of counts. Its own folds choose the sources, weights and widths."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rlflow.core import Counts, InputError
from rlflow.core.arrays import Bools, Floats, Ints
from rlflow.core.monitor import Monitor
from rlflow.core.reach_rates import ReachRates
from rlflow.evaluation.metrics import wape
from rlflow.evaluation.splits import ENOUGH_HELD_OUT, FOLDS, count_folds
from rlflow.evaluation.validation import without_notes
from rlflow.methods.kriging import kernels
from rlflow.methods.kriging.blend import Blend, blend_members, meet_counts
from rlflow.methods.kriging.known_routes import KnownRoutes, fit_known_routes
from rlflow.methods.kriging.members import ROUTES, MemberFits, Members, member_names
from rlflow.methods.kriging.novelty import Novelty, below_threshold, find_novelty, truncation
from rlflow.methods.kriging.regression import CountKernels, LogScale
from rlflow.methods.kriging.sources import FlowSource, SourceSet
from rlflow.methods.kriging.stacking import blend_weights, conformal_width, helps

# Known routes decide alone if they have this share of the gravity model's error, on so many counts.
DECISIVE, ENOUGH = 0.25, 20
BROKEN = 6.0  # standard deviations from what the other counts predict
LEAST_NOISE = 0.002  # relative, so that no interval is a point


@dataclass(frozen=True, eq=False)
class SourceTrial:
    """The members with some sources, on the held-out counts."""

    names: frozenset[str]
    weights: dict[str, float]
    errors: dict[str, float]  # each member's WAPE
    error: float  # the blend's
    scores: Floats  # its misses, in standard deviations


@dataclass(frozen=True, eq=False)
class FlowEstimate:
    """The flows on the links that were asked for."""

    blend: Blend
    unlike: Floats  # (num_links,)
    suspect: Bools  # (num_counts,)
    members: Members | None  # none if the known routes decide alone

    @property
    def marked(self) -> Bools:
        """The links that are unlike any counted one."""
        return self.unlike >= 0.5


class Estimator:
    """Validates the sources and members on folds of the counts, and then fits all counts."""

    def __init__(
        self,
        evidence: SourceSet,
        counts: Counts,
        rates: ReachRates | None,
        seed: int,
        monitor: Monitor,
    ) -> None:
        if not counts.values.sum() > 0:
            raise InputError("there must be a count above 0, to know how much traffic there is")
        self.evidence, self.counts, self._rates, self._monitor = evidence, counts, rates, monitor
        self._city, self._network = evidence.city, evidence.city.network
        self.sites = self._city.sites(counts)
        self.offset = LogScale.of(self.sites.flows).offset
        self._nearby, self._folds = CountKernels(self._city, self.sites), self._choose_folds(seed)
        self._held = np.concatenate([np.empty(0, np.int64), *(held for _, held in self._folds)])
        self._fits = [self._member_fits(train) for train, _ in self._folds]
        self._trials: dict[frozenset[str], SourceTrial] = {}
        self.known = self._known_routes()

    def _choose_folds(self, seed: int) -> list[tuple[Ints, Ints]]:
        """What each fold fits, and what scores it: of very many counts, some districts'."""
        rng, xy, folds = np.random.default_rng([seed, 3]), self.sites.members @ self._city.xy, []
        for mask in count_folds(self.counts, FOLDS, rng, ENOUGH_HELD_OUT):
            held = np.flatnonzero(mask)
            if self.counts.values[~mask].sum() > 0:
                scoring = held[kernels.clusters(xy[held], 2 * ENOUGH_HELD_OUT, 6, rng)]
                folds.append((np.flatnonzero(~mask), scoring))
        return folds

    def _member_fits(self, train: Ints) -> MemberFits:
        return MemberFits(self._city, self.sites, self._nearby, train, self._rates)

    def _known_routes(self) -> KnownRoutes | None:
        for source in self.evidence.sources:
            if source.routes is not None and (self.counts.links @ sum(source.loads)).any() | (
                self.counts.turns.nnz > 0
            ):
                self._monitor.progress(f"Fitting the routes of the {source.name}", 0)
                return fit_known_routes(self.evidence, source.routes, self.counts, self._held)
        return None

    def trial(self, names: Collection[str]) -> SourceTrial:
        """With the network, and the sources of these names."""
        key = frozenset(names)
        if key not in self._trials:
            with without_notes():
                self._trials[key] = self._validate(key)
        return self._trials[key]

    def _validate(self, names: frozenset[str]) -> SourceTrial:
        sources, found = self.evidence.chosen(names), []
        for index, (fits, (_, held)) in enumerate(zip(self._fits, self._folds, strict=True)):
            self._monitor.progress(f"Validating {sources[-1].name}", index, len(self._folds))
            found.append(fits.estimate(sources, np.unique(self.sites.members[held].indices)))
        estimates: dict[str, Floats] = {name: np.empty(0) for name in member_names(sources)}
        for members, (_, held) in zip(found, self._folds, strict=True):
            counts, shares = (
                self.counts.select(held),
                next(iter(members.chains.values())).chain.weights,
            )
            for name, links in members.flows.items():
                at = counts.predict(links, links[self._network.turn_from] * shares)
                estimates[name] = np.r_[estimates[name], at]
        known, true = self._known(sources), self.counts.values[self._held]
        if known is not None:
            estimates[ROUTES] = known.held_out
        weights = blend_weights(estimates, true)
        blended, deviations = np.empty(0), np.empty(0)
        for members, (train, held) in zip(found, self._folds, strict=True):
            blend = blend_members(members, weights, self._novelty(sources, train), self._network)
            blended = np.r_[blended, self.counts.select(held).predict(blend.links, blend.turns)]
            deviations = np.r_[deviations, self.sites.members[held] @ blend.deviations]
        if known is not None:
            share = weights[ROUTES] * (1 - self.sites.members[self._held] @ known.blind)
            blended += share * (known.held_out - blended)
            deviations += share * (self._held_deviations(known) - deviations)
        errors = {name: wape(values, true) for name, values in estimates.items()}
        return SourceTrial(
            names, weights, errors, wape(blended, true), self._scores(blended, deviations)
        )

    def _held_deviations(self, known: KnownRoutes) -> Floats:
        return known.held_deviations / (known.held_out + self.offset * self.sites.sizes[self._held])

    def _scores(self, estimates: Floats, deviations: Floats) -> Floats:
        offsets, true = self.offset * self.sites.sizes[self._held], self.counts.values[self._held]
        return np.abs(np.log((true + offsets) / (estimates + offsets))) / np.hypot(
            deviations, LEAST_NOISE
        )

    def _known(self, sources: Sequence[FlowSource]) -> KnownRoutes | None:
        return self.known if any(source.routes is not None for source in sources) else None

    def _novelty(self, sources: Sequence[FlowSource], train: Ints) -> Novelty:
        priors = [source.loads[0] for source in sources[1:] if source.chain is not None]
        loads = np.mean(priors, axis=0) if priors else self._city.gravity.loads
        return find_novelty(self._city, self.sites, train, loads)

    @cached_property
    def best(self) -> SourceTrial:
        """The trial with the sources that help, or the known routes alone if they are decisive."""
        others, size = [source.name for source in self.evidence.sources[1:]], len(self._held)
        if (known := self.known) is not None and size >= ENOUGH and not known.blind.any():
            true = self.counts.values[self._held]
            loads = (self.sites.members @ self._city.gravity.loads * self.sites.sizes)[self._held]
            error = wape(known.held_out, true)
            if error < DECISIVE * wape(loads * true.sum() / (loads.sum() or 1), true):
                scores = self._scores(known.held_out, self._held_deviations(known))
                return SourceTrial(
                    frozenset(others[:1]), {ROUTES: 1.0}, {ROUTES: error}, error, scores
                )
        alone = self.trial(()).error
        return self.trial([x for x in others if helps(alone, self.trial([x]).error, size)])

    @property
    def width(self) -> float:
        """Counts of 0 are easy to cover, and would narrow the intervals of the others."""
        return conformal_width(self.best.scores[self.counts.values[self._held] > 0])

    def estimate(self, links: Ints) -> FlowEstimate:
        """From all counts. Links that are not asked for get no meaningful flow."""
        best, network = self.best, self._network
        sources, everything = self.evidence.chosen(best.names), np.arange(len(self.counts))
        known, novelty = self._known(sources), self._novelty(sources, everything)
        unlike = novelty.unlike
        share, members = best.weights.get(ROUTES, 0.0), None
        suspect = (
            known.suspect if known is not None and share > 0.5 else np.zeros(len(everything), bool)
        )
        blend = Blend(
            np.zeros(network.num_links), np.zeros(network.num_turns), np.zeros(network.num_links)
        )
        if share < 1:
            self._monitor.progress("Kriging", 0)
            with without_notes():
                wanted = np.union1d(links, self.sites.members.indices)
                if truncation(self.sites.flows):  # that correction ranks all links
                    wanted = np.arange(network.num_links)
                members = self._member_fits(everything).estimate(sources, wanted)
            suspect = suspect | (np.abs(members.misses) > BROKEN)
            blend = blend_members(members, best.weights, novelty, network)
            # No known trip ends on a road that the known routes lack.
            through = np.zeros(network.num_links, bool) if self.known is None else self.known.blind
            blend = meet_counts(blend, self.counts.select(~suspect), network, through)
            if sharp := truncation(self.sites.flows):
                lowest, seen = (
                    np.quantile(self.sites.flows, 0.02),
                    self.sites.members.sum(axis=0) > 0,
                )
                capped = below_threshold(blend.links, novelty.loads, seen, lowest)
                unlike = np.maximum(unlike, min(2 * sharp, 1) * (capped < 1.5 * lowest) * ~seen)
                blend = blend.moved(
                    blend.links + sharp * (capped - blend.links), self.offset, self.width, network
                )
        if known is not None:
            flows, shares = known.flows, share * ~known.blind
            deviations = known.deviations / (flows.links + self.offset)
            blend = Blend(
                blend.links + shares * (flows.links - blend.links),
                blend.turns + shares[network.turn_from] * (flows.turns - blend.turns),
                blend.deviations + shares * (deviations - blend.deviations),
            )
            unlike = np.maximum(unlike * (1 - shares), known.blind & ~self.counts.counted_links())
        return FlowEstimate(blend, unlike, suspect, members)

    def bounds(
        self, flows: Floats, deviations: Floats, unlike: Floats, sizes: Floats | float = 1.0
    ) -> tuple[Floats, Floats]:
        """The 90% interval of a count that sees ``sizes`` links."""
        factor, offsets = (
            np.exp(self.width * np.hypot(deviations, LEAST_NOISE)),
            self.offset * sizes,
        )
        return (1 - unlike) * np.maximum((flows + offsets) / factor - offsets, 0), (
            flows + offsets
        ) * factor - offsets
