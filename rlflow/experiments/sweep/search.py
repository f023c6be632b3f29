"""The next trials of a search, from Optuna."""

from collections.abc import Sequence
from types import ModuleType
from typing import Any

import numpy as np

from rlflow.core import InputError
from rlflow.experiments.sweep.distributions import Distribution
from rlflow.experiments.sweep.plan import GOALS, Axis, Interval, Point, SweepPlan
from rlflow.io.extras import install_advice

MOST_RANDOM_TRIALS = 10  # before a Bayesian search trusts its model


def load_optuna() -> ModuleType:
    try:
        import optuna
    except ImportError:
        raise InputError(f"a search needs Optuna. {install_advice('tune')}") from None
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    return optuna


def propose(
    plan: SweepPlan, trials: Sequence[Point], scores: Sequence[float], size: int
) -> list[Point]:
    """They depend only on the trials so far, so a resumed search goes on as it would have.

    A score is NaN for a failed trial, which counts as the worst so that the search moves away.
    """
    optuna, goal = load_optuna(), GOALS.get(str(plan.objective), "minimize")
    space = {key: _distribution(optuna, plan.axes[key]) for key in plan.tuned}
    seed = int(np.random.default_rng([plan.seed, len(trials)]).integers(2**32))
    sampler = optuna.samplers.RandomSampler(seed)
    if plan.method == "bayes":
        at_random = min(MOST_RANDOM_TRIALS, max(plan.trials // 3, 2))
        sampler = optuna.samplers.TPESampler(
            seed=seed, n_startup_trials=at_random, constant_liar=True
        )
    study = optuna.create_study(direction=goal, sampler=sampler)
    for trial, score in zip(trials, scores, strict=True):
        if trial:  # the defaults may lie outside the space
            value = score if np.isfinite(score) else np.inf if goal == "minimize" else -np.inf
            params = {key: _parse(text, plan.axes[key]) for key, text in trial.items()}
            study.add_trial(optuna.create_trial(params=params, distributions=space, value=value))
    asked = [study.ask(space).params for _ in range(size)]
    return [{key: _text(params[key], plan.axes[key]) for key in space} for params in asked]


def _distribution(optuna: ModuleType, axis: Axis) -> Any:
    kinds = optuna.distributions
    if isinstance(axis, Distribution):
        return kinds.FloatDistribution(0, 1)
    if not isinstance(axis, Interval):
        return kinds.CategoricalDistribution(axis)
    kind = kinds.IntDistribution if axis.whole else kinds.FloatDistribution
    return kind(axis.low, axis.high, log=axis.log)


def _parse(text: str, axis: Axis) -> str | float:
    if isinstance(axis, Distribution):
        return axis.quantile(text)
    return float(text) if isinstance(axis, Interval) else text


def _text(value: Any, axis: Axis) -> str:
    """Four digits are enough for a setting, and can be typed again."""
    if isinstance(axis, Distribution):
        return axis.draw(value)
    if not isinstance(axis, Interval) or axis.whole:
        return str(value)
    return repr(min(max(float(f"{value:.4g}"), axis.low), axis.high))
