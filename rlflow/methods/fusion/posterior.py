"""Conditioning the route flows on the counts, and keeping them non-negative."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.linalg import cho_solve

from rlflow.core import Counts, Status
from rlflow.core.arrays import Bools, Floats
from rlflow.core.monitor import Monitor
from rlflow.core.stored import stored
from rlflow.methods.fusion.candidates import CandidateRoutes, Kind
from rlflow.methods.fusion.gaussian import Screening, factor, inverse, screen, solve
from rlflow.methods.fusion.prior import BELIEFS, RouteFlowPrior, build_prior
from rlflow.methods.fusion.variances import fit_variances, neighbourhoods

ROUNDS = 3
SURPRISE = 4.0  # deviations, beyond which a count has no say in the variances
WIDE = {"count_noise": 0.01, "origin_rate": 0.1}  # for the first screening
EXACT = {"count_noise": 1e-6, "count_scatter": 1e-3}  # the likelihood often has a second peak here
SMALLEST_FAULT = 0.15  # as a share of the count or its prediction, whichever is larger
UNSEEN_PROBES = 6  # a route may be due this many probes, and have none
DOUBT = 0.05  # a surprising count that is kept gets this share of its miss as noise
TOLERANCE, MAX_STEPS, MAX_HALVINGS = 1e-4, 100, 60


def project(
    passes: sp.csr_array,
    mean: Floats,
    variance: Floats,
    counts: Floats,
    noise: Floats,
    solver: Callable[[sp.csr_array, Floats, Floats], Floats] = solve,
) -> tuple[Floats, Status]:
    """The non-negative route flows that are nearest to their prior and meet the counts.

    Newton's method on the convex dual, which has one multiplier for each count.

    Gaussian conditioning would multiply a route's mean by 1 + x. Here that holds for x > 0, and
    the factor is exp(x) below. So flows stay positive with no clipping, and other routes give way.
    """
    dispersion = variance / mean

    def evaluate(multipliers: Floats) -> tuple[float, Floats, Floats]:
        pull = dispersion * (passes.T @ multipliers)
        fall, rise = np.exp(np.minimum(pull, 0)), np.maximum(pull, 0)
        integral = np.expm1(np.minimum(pull, 0)) + rise + rise**2 / 2
        dual = mean / dispersion @ integral + multipliers @ (noise * multipliers / 2 - counts)
        return dual, mean * (fall + rise), variance * fall

    multipliers = np.zeros(len(counts))
    dual, flows, curvature = evaluate(multipliers)
    for step in range(MAX_STEPS + 1):
        gradient = passes @ flows + noise * multipliers - counts
        error = float(np.abs(gradient).sum() / max(counts.sum(), 1))
        if error <= TOLERANCE or step == MAX_STEPS:
            break
        root = passes @ sp.diags_array(np.sqrt(curvature))
        move = -solver(root, noise, gradient)
        for _ in range(MAX_HALVINGS):
            reached = evaluate(multipliers + move)
            if reached[0] <= dual + 1e-4 * gradient @ move:
                break
            move /= 2
        multipliers, (dual, flows, curvature) = multipliers + move, reached
    message = (
        f"the flows were {error:.1e} off the counts after {step} steps. If the counts contradict "
        "each other, give a larger count_noise or std_error."
    )
    return flows, Status(error <= TOLERANCE, step, error, "" if error <= TOLERANCE else message)


@stored("fusion_posterior")
@dataclass(frozen=True, eq=False)
class FlowPosterior:
    """The estimate, and all that is needed to rebuild its covariance."""

    flows: Floats  # (num_routes,)
    centre: Floats  # (num_routes,) the prior mean times the shared effects
    variances: Mapping[str, float]
    noise: Floats  # (num_counts,) variances
    predictions: Floats  # (num_counts,) of each count, from the others
    miss_variances: Floats  # (num_counts,) of a count around that prediction
    suspect: Bools  # (num_counts,) these were left out
    status: Status


def condition(
    candidates: CandidateRoutes,
    counts: Counts,
    count_noise: float | None,
    suspect_limit: float | None,
    monitor: Monitor,
) -> FlowPosterior:
    """Fit the variances and the shared effects in turn, and then each route's own error."""
    passes = candidates.passes(counts)
    prior = build_prior(candidates, passes, counts)
    # The likelihood of an empty link would grow without bound as its variance went to 0.
    slack = prior.unit**2 * (passes @ candidates.are(Kind.PROBED, Kind.ASSIGNED) == 0)
    groups = neighbourhoods(passes @ sp.diags_array(np.sqrt(prior.mean)))
    variances = {name: median for name, (median, _) in BELIEFS.items()} | WIDE
    shift, centre = np.zeros(len(prior.mean)), prior.mean
    level = (counts.values + passes @ centre) / 2
    for done in range(ROUNDS + 1):
        monitor.progress("Fitting the variances", done, ROUNDS + 1)
        residuals = counts.values - passes @ (centre * (1 - shift))  # linearised at the centre
        known, unknown = _noise_parts(counts, level, prior.unit, count_noise)
        noise = known + sum(variances[name] * part for name, part in unknown.items())
        root = passes @ prior.root(centre, variances)
        screening = screen(inverse(factor(root, noise)), residuals, SURPRISE, slack)
        if done == ROUNDS:
            break
        roots = {name: passes @ part for name, part in prior.roots(centre).items()}
        roots |= {name: sp.diags_array(part**0.5, format="csr") for name, part in unknown.items()}
        usual = [kept for rows in groups if len(kept := rows[~screening.aside[rows]])]
        starts = [variances, variances | EXACT] if done == 0 else [variances]
        variances = fit_variances(roots, known + slack, residuals, usual, starts)

        noise = known + sum(variances[name] * part for name, part in unknown.items())
        used = ~screening.aside
        weights = np.zeros(len(counts))
        root = passes[used] @ prior.root(centre, variances)
        weights[used] = cho_solve((factor(root, noise[used]), True), residuals[used])
        effects = prior.effects(variances)
        step = effects @ (effects.T @ (centre * (passes.T @ weights))) - shift
        shift = shift + np.clip(np.where(step > 0, np.log1p(np.abs(step)), step), -1, 1)
        centre = prior.mean * np.exp(shift)
        fitted = counts.values - np.where(used, noise * weights, screening.misses)
        level = np.maximum(fitted, level / 3)

    suspect = _suspects(screening, counts, prior, variances.get("count_noise", 0), suspect_limit)
    noise = noise + screening.aside * (DOUBT * screening.misses) ** 2
    own = centre**2 * prior.own_variance(variances)
    flows, status = project(passes[~suspect], centre, own, counts.values[~suspect], noise[~suspect])
    predictions = counts.values - screening.misses
    return FlowPosterior(
        flows, centre, variances, noise, predictions, screening.variances, suspect, status
    )


def _noise_parts(
    counts: Counts, level: Floats, unit: float, count_noise: float | None
) -> tuple[Floats, dict[str, Floats]]:
    """The variance of each count that is known, and those that are known up to a factor.

    Noise follows the fitted level, since following the count would favour low counts.
    """
    stated = np.full(len(counts), np.nan) if counts.noise is None else counts.noise
    if count_noise is not None:
        stated = np.where(np.isnan(stated), count_noise * level, stated)
    floor = 1e-4 * unit + 1e-7 * level**2  # exact counts may repeat each other
    unknown = np.isnan(stated)
    parts = {"count_noise": unknown * level**2, "count_scatter": unknown * (level + 1)}
    return floor + np.nan_to_num(stated) ** 2, parts if unknown.any() else {}


def _suspects(
    screening: Screening, counts: Counts, prior: RouteFlowPrior, noise: float, limit: float | None
) -> Bools:
    """The counts that miss by more than their noise and a route that the probes lack explain."""
    if limit is None:
        return np.zeros(len(counts), dtype=bool)
    misses, predictions = screening.misses, np.maximum(counts.values - screening.misses, 0)
    larger, typical = np.maximum(counts.values, predictions), counts.values.mean()
    busy_route = np.average(prior.mean, weights=prior.mean) + UNSEEN_PROBES * prior.unit
    leeway = np.where(misses > 0, min(busy_route, typical), min(busy_route, typical) / 4)
    deviations = np.sqrt(screening.variances + noise * (larger**2 - predictions**2))
    large = np.abs(misses) > SMALLEST_FAULT * larger
    return screening.aside & large & (np.abs(misses) - leeway > limit * deviations)
