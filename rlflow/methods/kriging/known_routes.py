"""Fusion as a member of the estimate: the routes of probes or a matrix, fitted to the counts."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from rlflow.core import Counts, Flows, InputError, Trips
from rlflow.core.arrays import Bools, Floats, Ints
from rlflow.core.monitor import SILENT
from rlflow.evaluation.splits import count_units
from rlflow.methods.fusion import Fusion
from rlflow.methods.fusion.candidates import CandidateRoutes, Kind
from rlflow.methods.fusion.gaussian import solve_roughly
from rlflow.methods.fusion.model import FusionModel
from rlflow.methods.fusion.posterior import condition, project
from rlflow.methods.fusion.prior import build_prior
from rlflow.methods.kriging.sources import SourceSet
from rlflow.solvers.gaussian_process import Matrix

MOST_COUNTS = 1500  # fusion's cost is cubic; further counts only adjust the routes' own errors
LEAST_NOISE = 0.01  # relative, of those further counts
SHARED = 0.2  # two counts see the same traffic if their routes correlate this much
MANY = 0.1  # of the counts, or of their traffic: more is no longer a few broken detectors


@dataclass(frozen=True, eq=False)
class KnownRoutes:
    """The fit, with the estimates and standard deviations of the held-out counts."""

    model: FusionModel  # of at most MOST_COUNTS counts
    routes: Trips  # weighted by flow, fitted to all counts
    held_out: Floats
    held_deviations: Floats
    suspect: Bools  # (num_counts,)
    blind: Bools  # (num_links,) where the source was found to lack traffic

    @property
    def flows(self) -> Flows:
        return Flows.of_trips(self.model.network, self.routes)

    @property
    def deviations(self) -> Floats:
        """Of a count on each link."""
        return _deviations(self.model, self.routes.link_loads(self.model.network))


def fit_known_routes(
    evidence: SourceSet, candidates: CandidateRoutes, counts: Counts, folds: list[tuple[Ints, Ints]]
) -> KnownRoutes:
    """A count is left out only if no other count, and no gap in the source, explains it."""
    held = np.concatenate([np.empty(0, np.int64), *(scoring for _, scoring in folds)])
    few, used = len(counts) <= MOST_COUNTS, np.arange(len(counts))
    if not few:
        used = np.sort(np.random.default_rng(0).permutation(np.delete(used, held))[:MOST_COUNTS])
    some, limit = counts.select(used), Fusion.suspect_limit
    posterior = condition(candidates, some, None, limit, SILENT)
    known = candidates.are(Kind.PROBED, Kind.ASSIGNED)
    blind = np.zeros(candidates.network.num_links, dtype=bool)
    misses = (some.values - posterior.predictions)[posterior.suspect]
    lacking = some.values @ (candidates.passes(some) @ known == 0) > MANY * some.values.sum()
    if lacking or _source_is_at_fault(
        candidates, some.select(posterior.suspect), misses, len(some)
    ):
        limit, blind = None, candidates.on_links @ known == 0
        posterior = condition(candidates, some, None, limit, SILENT)
    settings = None, limit, Fusion.detectors if few else 0  # it would not know all counted links
    model = FusionModel(candidates, some, evidence.probes, evidence.demand, posterior, *settings)
    model = model.with_intervals()
    suspect = np.isin(np.arange(len(counts)), used[posterior.suspect])
    if few:
        estimates, deviations = posterior.predictions.clip(0), np.sqrt(posterior.miss_variances)
        if _stations_share_routes(candidates, counts):  # then one count gives the other away
            for train, scoring in folds:
                with suppress(InputError):  # no probe may pass the other detectors
                    refitted = model.refit(counts.select(train))
                    estimates[scoring] = refitted.flows().at(counts.select(scoring))
        return KnownRoutes(model, model.routes, estimates[held], deviations[held], suspect, blind)
    wanted = counts.select(held)
    without = _adjusted(model, counts.select(np.setdiff1d(np.flatnonzero(~suspect), held)))
    flows = Flows.of_trips(model.network, without)
    deviations = wanted.links @ _deviations(model, flows.links) + np.sqrt(
        wanted.turns @ flows.turns
    )
    routes = _adjusted(model, counts.select(~suspect))
    return KnownRoutes(model, routes, flows.at(wanted), deviations, suspect, blind)


def _source_is_at_fault(
    candidates: CandidateRoutes, suspects: Counts, misses: Floats, total: int
) -> bool:
    """Whether suspects are many, count where no known route goes, or bear each other out."""
    if not len(suspects):
        return False
    unseen = candidates.passes(suspects) @ candidates.are(Kind.PROBED, Kind.ASSIGNED) == 0
    agree = bear_each_other_out(_overlap(candidates, suspects), misses)
    return bool(len(suspects) > max(MANY * total, 2) or unseen.any() or agree.any())


def bear_each_other_out(overlap: Matrix, misses: Floats) -> Bools:
    """The counts that miss in the same direction as another one that sees the same traffic."""
    same = (overlap > SHARED) & (np.outer(misses, misses) > 0)
    np.fill_diagonal(same, False)
    return np.count_nonzero(same, axis=1) > 0


def _overlap(candidates: CandidateRoutes, counts: Counts) -> Floats:
    passes = candidates.passes(counts)
    shared = (passes.multiply(candidates.routes.weights) @ passes.T).toarray()
    own = np.sqrt(shared.diagonal()) + 1e-12
    return shared / own / own[:, None]


def _stations_share_routes(candidates: CandidateRoutes, counts: Counts) -> bool:
    units = count_units(counts)
    mates = np.flatnonzero(np.bincount(units)[units] > 1)
    together = np.triu(units[mates, None] == units[mates], 1)
    return bool((_overlap(candidates, counts.select(mates))[together] > SHARED).any())


def _deviations(model: FusionModel, flows: Floats) -> Floats:
    assert model.link_variances is not None
    return np.sqrt(model.link_variances + (model.relative_noise() * flows) ** 2)


def _adjusted(model: FusionModel, counts: Counts) -> Trips:
    """The routes under the model's variances and shared effects, given these counts."""
    candidates, centre = model.candidates, model.posterior.centre
    prior = build_prior(candidates, candidates.passes(model.counts), model.counts)
    own = centre**2 * prior.own_variance(model.posterior.variances)
    passes = candidates.passes(counts)
    level = (counts.values + passes @ model.posterior.flows) / 2
    stated = 0 if counts.noise is None else np.nan_to_num(counts.noise)
    noise = np.maximum(max(model.relative_noise(), LEAST_NOISE) * level, stated) ** 2 + 1
    flows = project(passes, centre, own, counts.values, noise, solve_roughly)[0]
    return replace(candidates.routes, weights=flows)
