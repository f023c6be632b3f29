"""Fits the share of each period and class in each link's flow."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from rlflow.core import Counts, Demand, Flows, InputError, Period, Trips
from rlflow.core.arrays import Bools, Floats, Ints
from rlflow.core.periods import DAY, Strata
from rlflow.core.profiles import Profiles
from rlflow.core.protocols import HasFlows, require
from rlflow.core.slices import ALL, By, Slices, minutes_of
from rlflow.core.uses import car_equivalents, open_to
from rlflow.methods.by_time.components import Components
from rlflow.methods.by_time.evidence import LinkShares, of_counts, of_sample, seen_at, unbiased
from rlflow.methods.by_time.kernels import link_features
from rlflow.methods.by_time.process import Scores, krige
from rlflow.methods.by_time.routes import demand_routes, typical_routes

logger = logging.getLogger(__name__)

MAX_VALUES = 30_000_000  # links times slices
MOST_COUNTS, MOST_SAMPLED = 1200, 400  # rows that inform other links. The rest inform their own
NIGHT = 6 * 60  # minutes without a probe that are taken for little traffic, and not for no data
ROUNDS = 30  # of proportional fitting to the counts


def fit_profiles(
    model: object,
    by: Sequence[str],
    counts: Counts | None = None,
    trips: Trips | None = None,
    demand: Demand | None = None,
    period: Period | None = None,
    pce: Mapping[str, float] | None = None,
    seed: int = 0,
) -> Profiles:
    """Divide a fitted model's flows among periods and classes.

    Args:
        model: any model that has flows.
        by: such as ``["hour"]``, ``["15min", "class"]`` or ``["07:00-09:00", "16:00-18:00"]``.
        counts: with ``strata``, and a row for each detector, interval of the day and class.
        trips: probes. Without ``strata`` they still say which links share routes.
        demand: a matrix with ``strata``.
        period: the hours of the total, where the counts do not tell them.
        pce: passenger-car equivalents by class, in place of the usual ones.
        seed: of the sampled routes.
    """
    flows, rng = require(model, HasFlows).flows(), np.random.default_rng(seed)
    network = flows.network
    slices = choose_slices(By.parse(by), network.num_links, counts, trips, demand, period)
    equivalents = car_equivalents(slices.classes, pce or {})
    known = [] if trips is None else [trips]
    if demand is not None and demand.strata is not None:
        known.append(demand_routes(network, demand))
    counted = None if counts is None or counts.strata is None else of_counts(counts, slices, flows)
    sampled = [of_sample(x, slices, network) for x in known if x.strata is not None]
    profile, samples = _common_profile(slices, counted, [x for x in sampled if x is not None])
    shares, errors, metrics = np.ones((network.num_links, 1)), np.zeros((network.num_links, 1)), {}
    if len(slices) > 1:
        if counted is None and not samples:
            raise InputError("no count, trip or demand tells these periods or classes apart")
        some = None if counted is None else counted.select(_some(counted, MOST_COUNTS, rng))
        chosen = [_some(sample, MOST_SAMPLED, rng) for sample in samples]
        few = [sample.select(rows) for sample, rows in zip(samples, chosen, strict=True)]
        components = Components.learn(slices, profile, few if some is None else [some, *few])
        features = link_features(flows, typical_routes(model, flows, known, rng), rng)
        scores = krige(list(features.values()), components, some, few, rng)
        for sample, rows in zip(samples, chosen, strict=True):
            _add_own(scores, components, sample.select(np.delete(np.arange(len(sample)), rows)))
        errors = components.errors(scores.variance)
        shares = _positive(components.shares(scores.mean), errors, profile)
        shares *= (allowed := _allowed(flows, slices, counted))
        if counted is not None and some is not None:
            metrics = _held_out_errors(some, components, scores)
            shares, errors = _meet_counts(shares, errors, counted)
        errors *= allowed
    shape = (network.num_links, *slices.shape)
    shares = shares / shares.sum(axis=1, keepdims=True)
    deviations: np.ndarray = errors.astype(np.float32).reshape(shape)
    return Profiles(slices, shares.reshape(shape), deviations, equivalents, metrics=metrics)


def choose_slices(
    by: By,
    links: int,
    counts: Counts | None,
    trips: Trips | None,
    demand: Demand | None,
    period: Period | None = None,
) -> Slices:
    """The periods and classes of a fit. They cover the hours of the counts, or else the rest's."""
    sources = [x.strata for x in (counts, trips, demand) if x is not None and x.strata is not None]
    timed: list[Strata] = [x for x in sources if not np.isnan(x.begin).all()]
    day = None
    if timed and counts is not None and timed[0] is counts.strata:
        day = minutes_of(timed[0])
    elif timed:
        day = np.any([minutes_of(x) for x in timed], axis=0)
        step = by.step or 60  # a period without a probe between two with some is not empty
        if trips is not None and timed[0] is trips.strata:
            day = day.reshape(-1, step).any(axis=1)
            pause = max(NIGHT // step, 1)
            near = np.flatnonzero(day)
            for low, high in zip(near, np.append(near[1:], near[0] + len(day)), strict=True):
                if high - low <= pause:
                    day[np.arange(low, high) % len(day)] = True
            day = np.repeat(day, step)
        if period is not None:
            day &= Period(period.start, period.end).holds(np.arange(0.0, DAY, 60))
    slices = by.slices(day if day is not None and day.any() else None, sources)
    if slices.shape[0] > 1 and len(np.unique(np.concatenate([x.begin for x in timed]))) == 1:
        raise InputError("by asks for periods, but all counts and trips are of the same interval")
    if links * len(slices) > MAX_VALUES:
        size = f"{links * len(slices):,} flows, and the limit is {MAX_VALUES:,}"
        raise InputError(f"by asks for {size}. Choose longer periods, or a part of the day")
    return slices


def _common_profile(
    slices: Slices, counts: LinkShares | None, samples: list[LinkShares]
) -> tuple[Floats, list[LinkShares]]:
    """That of the counts, with the detail that only samples tell; and the samples, reweighted."""
    even = np.repeat(slices.hours, len(slices.classes))
    profile = even = even / even.sum()
    seen = [seen_at(sample, counts) for sample in samples]
    for sample, shares in zip(samples[::-1], seen[::-1], strict=True):
        assert sample.trips is not None
        size = max(sample.trips.shape[1], sample.totals.max())
        whole = replace(sample, vehicles=np.where(shares > 0, shares, np.nan)[None])
        absent = ~sample.cover[shares > 0].any(axis=0)
        empty = slices.hours[np.all(np.reshape(absent, slices.shape), axis=1)].sum()
        all_day = 60 * empty <= NIGHT
        if counts is None and len(samples) == 1:
            if all_day:
                profile = np.where(absent, 0, profile)
            else:
                message = "no count or trip tells %g of the hours apart, so they get an even share"
                logger.warning(message, empty)
        found = whole.profile(profile / profile.sum())
        found = _smoothed(slices, found, size) if all_day else found
        profile = (size * found + even) / (size + 1)
    if counts is not None:
        profile = counts.profile(profile)
    profile = (profile + 1e-6 * even) / (1 + 1e-6)
    fair = [unbiased(x, shares, profile) for x, shares in zip(samples, seen, strict=True)]
    return profile, [sample for sample in fair if len(sample)]


def _smoothed(slices: Slices, shares: Floats, trips: float) -> Floats:
    """Drawn towards the mean of the next periods, as far as chance explains the gap (Stein)."""
    if slices.shape[0] < 4:
        return shares
    raw, hours = shares.reshape(slices.shape), slices.hours[:, None]
    middle = (slices.begin + slices.end) / 7200
    apart = np.abs((middle[:, None] - middle + 12) % 24 - 12)
    weights = np.exp(-0.5 * (apart / np.median(hours)) ** 2)
    weights /= weights.sum(axis=1, keepdims=True)
    smooth = weights @ (raw / hours) * hours
    chance = ((np.eye(len(raw)) - weights) ** 2 @ raw).sum(axis=0) / trips
    pull = np.minimum(chance / np.maximum(((raw - smooth) ** 2).sum(axis=0), 1e-300), 1)
    mixed = (raw + pull * (smooth - raw)).ravel()
    return mixed / mixed.sum()


def _some(evidence: LinkShares, most: int, rng: np.random.Generator) -> Ints:
    """Busy rows are likelier to be chosen."""
    keys = rng.exponential(size=len(evidence)) / evidence.totals
    return np.sort(np.argsort(keys)[:most])


def _add_own(scores: Scores, components: Components, sample: LinkShares) -> None:
    """Let the probes on links that were not among the rows correct just those links."""
    if len(sample):
        values, told = components.scores(sample)
        links, told = sample.links.indices, np.maximum(told, 1e-6)
        # Twice the sampling noise, since some of these probes have been heard on other links.
        noise = (2 / sample.totals[:, None] + components.variances * (1.01 - told)) / told
        gain = scores.variance[links] / (scores.variance[links] + noise)
        scores.mean[links] += gain * (values - scores.mean[links])
        scores.variance[links] *= 1 - gain


def _positive(shares: Floats, errors: Floats, profile: Floats) -> Floats:
    return np.maximum(shares, 0.3 * np.minimum(errors, profile) + 1e-6 * profile)


def _allowed(flows: Flows, slices: Slices, counts: LinkShares | None) -> Bools:
    """Whether each link is open to each slice. A link that is closed to all keeps its flow."""
    if slices.classes == (ALL,):
        return np.ones((1, len(slices)), dtype=bool)
    allowed = np.column_stack([open_to(flows.network.link_attributes, x) for x in slices.classes])
    allowed = np.tile(allowed | ~allowed.any(axis=1, keepdims=True), len(slices.begin))
    if counts is not None:
        shut = (counts.links @ allowed) @ counts.cover.T == 0
        if (rows := np.flatnonzero((shut & (counts.vehicles > 0)).any(axis=1))).size:
            name = flows.network.link_name(counts.links[rows[:1]].indices[0])
            message = "%d counts, such as on link %s, have a class that is not allowed there"
            logger.warning(message + ". The other classes get its vehicles", rows.size, name)
    return allowed


def _meet_counts(shares: Floats, errors: Floats, counts: LinkShares) -> tuple[Floats, Floats]:
    """Give a counted link the ratios that were counted, and keep the rest of its profile."""
    counts = counts.select(np.flatnonzero(counts.exact))
    links = np.unique(counts.links.indices)
    mixing, own = counts.links[:, links], shares[links]
    seen, vehicles = np.isfinite(counts.vehicles), np.nan_to_num(counts.vehicles)
    members = mixing.sign().T
    exposure = members @ (seen @ counts.cover)
    for _ in range(ROUNDS):
        own /= own.sum(axis=1, keepdims=True)
        expected = (mixing @ own) @ counts.cover.T * seen
        wanted = vehicles * (expected > 0) + 1e-12 * expected
        wanted *= (expected.sum(axis=1) / np.maximum(wanted.sum(axis=1), 1e-300))[:, None]
        ratios = members @ ((wanted / np.maximum(expected, 1e-300)) @ counts.cover)
        own *= np.where(exposure > 0, ratios / np.maximum(exposure, 1e-300), 1)
    shares[links] = own
    single = np.count_nonzero(counts.cover, axis=1) == 1
    whole = ((seen * single) @ counts.cover >= 1 - 1e-9).all(axis=1)
    errors[counts.links[np.flatnonzero(whole & (np.diff(mixing.indptr) == 1))].indices] = 0
    return shares, errors


def _held_out_errors(
    counts: LinkShares, components: Components, scores: Scores
) -> dict[str, float]:
    """The WAPE of a station's parts given its total, without its counts; and the baseline's."""
    vehicles, found = np.nan_to_num(counts.vehicles), {}
    guesses = {"cv_profile_wape": scores.held_out, "common_profile_wape": 0 * scores.held_out}
    for name, guess in guesses.items():
        shares = np.maximum(components.shares(guess), 0.05 * components.profile)
        parts = shares @ counts.cover.T * np.isfinite(counts.vehicles)
        parts *= (counts.totals / parts.sum(axis=1))[:, None]
        found[name] = float(100 * np.abs(parts - vehicles).sum() / vehicles.sum())
    return found if len(np.unique(counts.station)) >= 5 else {}
