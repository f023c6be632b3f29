"""90% intervals for filled cells, from the errors on observed cells that are hidden as a test."""

import logging

import numpy as np

from rlflow.core.arrays import Bools, Floats
from rlflow.series.panel import Panel
from rlflow.series.pattern import mean

logger = logging.getLogger(__name__)

UNTESTED = 0.12  # the least spread of a detector, on the scale of logarithms, without a trial
TESTED = 0.06  # the share of the observed cells that one round hides
COPIES = 20  # the most series whose gaps one station gets
ENOUGH, ROUNDS = 30_000, 16  # cells to test on, and the most rounds to find them
POOLED = 50  # a group with fewer errors takes the bounds of all
QUIET, BUSY = 0.4, 1.2  # times the series' mean


def trial_bounds(
    panel: Panel, wanted: Bools, estimate: Floats, spread: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats, float]:
    """Bounds for the ``wanted`` cells in vehicles, and the trial's WAPE in percent.

    The trial's gaps are copies of the real ones, at other stations and on other days. Errors are
    pooled by how far a cell is from its series' nearest count, and by how busy it is.
    """
    seen = np.isfinite(panel.counts)
    errors, groups, missed, total = [], [], 0.0, 0.0
    for _ in range(ROUNDS):
        hidden = _like_gaps(panel, wanted, rng)
        if not hidden.any():
            continue
        trial = panel.without(hidden)
        guess, scale = trial.estimate()
        errors.append(((np.log(panel.counts + trial.offset) - guess) / scale)[hidden])
        groups.append(_groups(trial, guess)[hidden])
        missed += np.abs(trial.vehicles(guess) - panel.counts)[hidden].sum(dtype=np.float64)
        total += panel.counts[hidden].sum(dtype=np.float64)
        if sum(map(len, errors)) >= min(ENOUGH, 1.2 * seen.sum()):
            break
    group = _groups(panel, estimate)
    limits = np.tile([-2.5, 2.5], (group.max() + 1, 1)).astype(np.float32)
    if sum(map(len, errors)) < POOLED / 2:
        logger.warning("there are too few counts to test the bounds on, so they are rough")
        spread = np.maximum(spread, UNTESTED)
    else:
        error, tested = np.concatenate(errors), np.concatenate(groups)
        for one in range(len(limits)):
            pools = (tested == one, tested % 3 == one % 3, tested >= 0)
            pool = next((x for x in pools if x.sum() >= POOLED), pools[-1])
            limits[one] = np.quantile(error[pool], (0.05, 0.95), method="weibull")
    lower = panel.vehicles(estimate + spread * np.minimum(limits[:, 0], 0)[group])
    upper = panel.vehicles(estimate + spread * np.maximum(limits[:, 1], 0)[group])
    return lower, upper, 100 * missed / total if total else np.nan


def _like_gaps(panel: Panel, wanted: Bools, rng: np.random.Generator) -> Bools:
    """A few gaps at every station. Many at one would leave it less than the real ones do."""
    seen = np.isfinite(panel.counts)
    donors = np.flatnonzero(wanted.any(axis=(1, 2)))
    hidden, chance = np.zeros_like(seen), TESTED / wanted[donors].mean()
    for station in np.unique(panel.station):
        rows = panel.station == station
        for _ in range(min(int(np.ceil(chance)), COPIES)):
            gaps = np.roll(wanted[rng.choice(donors)], rng.integers(seen.shape[1]), axis=0).ravel()
            run = np.cumsum(np.diff(gaps, prepend=False))
            gaps = gaps & (rng.random(run[-1] + 1) < chance / np.ceil(chance))[run]
            more = hidden[rows] | (gaps.reshape(seen.shape[1:]) & seen[rows])
            if (seen[rows] & ~more).any(axis=(1, 2))[seen[rows].any(axis=(1, 2))].all():
                hidden[rows] = more
    return hidden


def _groups(panel: Panel, estimate: Floats) -> np.ndarray:
    shape = panel.counts.shape
    seen = np.isfinite(panel.counts).reshape(shape[0], -1)
    time, far = np.arange(seen.shape[1], dtype=np.int32), np.int32(2**30)
    before = time - np.maximum.accumulate(np.where(seen, time, -far), axis=1)
    after = np.minimum.accumulate(np.where(seen, time, far)[:, ::-1], axis=1)[:, ::-1] - time
    distance = np.minimum(before, after).reshape(shape)
    group = np.zeros(shape, dtype=np.int8)
    for reach in (1, shape[2], 7 * shape[2]):
        group += (distance > reach) * np.int8(3)
    level, expected = mean(panel.counts, (1, 2))[:, None, None], panel.vehicles(estimate)
    return group + (expected > QUIET * level) + (expected > BUSY * level)
