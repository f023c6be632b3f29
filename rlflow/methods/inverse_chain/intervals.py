"""90% intervals: the penalty's posterior gives their shape, and held-out counts their size."""

import logging
from collections.abc import Iterator

import numpy as np

from rlflow.core.arrays import Floats
from rlflow.core.monitor import Monitor
from rlflow.methods.inverse_chain.descent import solve
from rlflow.methods.inverse_chain.objective import ObjectiveValue
from rlflow.methods.inverse_chain.validation import Trial

COVERAGE, DRAWS = 0.9, 16
FEWEST = 9  # held-out counts; with fewer, even the largest error is below the 90% point

logger = logging.getLogger(__name__)


def intervals(
    point: ObjectiveValue, trial: Trial | None, rng: np.random.Generator, monitor: Monitor
) -> tuple[Floats, Floats] | tuple[None, None]:
    """Conformal bounds on log(flow + floor), calibrated on the counts that saw traffic."""
    if trial is None or (trial.held_out > 0).sum() < FEWEST:
        logger.info("there are no intervals: they need %d counts above 0 to hold out", FEWEST)
        return None, None
    counts, spreads = trial.objective.counts, []
    for fold, held_out in enumerate(trial.folds):
        monitor.progress("Calibrating the intervals", fold, len(trial.folds) + 1)
        fitted = trial.point(fold)
        changes = [counts.predict(*change) for change in _draws(fitted, rng)]
        spreads.append(_log_spread(fitted, fitted.flows().at(counts), changes)[held_out])
    scores = np.sort((trial.log_errors / np.concatenate(spreads))[trial.held_out > 0])
    quantile = scores[int(np.ceil(COVERAGE * (len(scores) + 1))) - 1]
    flows, floor = point.flows().links, point.objective.floor
    spread = _log_spread(point, flows, [links for links, _ in _draws(point, rng)])
    growth = np.expm1(quantile * spread)
    lower = flows - (flows + floor) * growth / (1 + growth)
    return np.maximum(lower, 0), flows + (flows + floor) * growth


def _draws(point: ObjectiveValue, rng: np.random.Generator) -> Iterator[tuple[Floats, Floats]]:
    """Changes of the flows under the linearised posterior, by Matheron's rule.

    The prior is standard normal, and the penalty is the variance of a residual.
    """
    penalty = point.objective.penalty
    for _ in range(DRAWS):
        prior = rng.standard_normal(len(point.theta))
        misfit = point.push(prior) + np.sqrt(penalty) * rng.standard_normal(len(point.residuals))
        weights = solve(lambda x: point.push(point.pull(x)) + penalty * x, misfit, 0.05)
        yield point.push_flows(prior - point.pull(weights))


def _log_spread(point: ObjectiveValue, flows: Floats, changes: list[Floats]) -> Floats:
    """The root of the standard deviation, since a linearisation overstates the large ones."""
    variance = np.mean(np.square(changes), axis=0) / (flows + point.objective.floor) ** 2
    return (variance + point.objective.penalty) ** 0.25
