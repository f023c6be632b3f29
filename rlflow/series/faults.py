"""Finds counts that a working detector would not give: stuck values, runs of zeros and spikes."""

import numpy as np
from scipy.ndimage import median_filter

from rlflow.core.arrays import Bools, Floats
from rlflow.series.panel import Panel
from rlflow.series.pattern import median

FAULTS = ("stuck", "zeros", "spike")
STUCK, ZEROS, SPIKE = 1, 2, 3
SURPRISE = 15.0  # minus the log of the chance that a count repeats so often
MISSED = 30.0  # vehicles that were expected during a run of zeros
SPIKE_RATIO, SPIKE_SPREADS = 2.0, 6.0  # above what is expected; both must hold
AROUND = 7  # intervals whose median shows a lasting change, which is no spike


def find_faults(panel: Panel) -> np.ndarray:
    """For each cell 0, or 1 + its fault's index in ``FAULTS``."""
    counts, slots = panel.counts, panel.counts.shape[2]
    flat = counts.reshape(len(counts), -1)
    repeats: Bools = np.zeros(flat.shape, dtype=bool)
    repeats[:, 1:] = flat[:, 1:] == flat[:, :-1]
    run = (np.cumsum(~repeats, dtype=np.int32) - 1).reshape(counts.shape)
    repeats = repeats.reshape(counts.shape)

    def over_runs(values: np.ndarray) -> np.ndarray:
        return np.bincount(run.ravel(), values.ravel()).astype(np.float32)[run]

    # A detector may be stuck for most of its days, so the pattern is learned without such days.
    sound = panel.without(over_runs(repeats) >= max(slots - 1, 2))
    constant = np.isnan(sound.counts).all(axis=(1, 2), keepdims=True)
    expected = np.where(constant, np.nan_to_num(counts), sound.vehicles(sound.pattern.usual))
    noise = np.sqrt(np.nan_to_num(counts) + 1)
    change = np.diff(expected.reshape(flat.shape), prepend=expected[:, :1, 0]).reshape(run.shape)
    surprise = np.log(np.maximum(2 * noise / _resolution(flat), 1))
    surprise += np.minimum((change / noise) ** 2 / 4, 3)
    faults = np.zeros(counts.shape, dtype=np.int8)
    unlikely = (over_runs(surprise * repeats) > SURPRISE) & (over_runs(repeats) >= 2)
    faults[unlikely & (counts > 0)] = STUCK
    faults[(counts == 0) & (over_runs(expected) > MISSED)] = ZEROS
    residuals = np.where(faults > 0, np.nan, sound.logs - sound.pattern.usual).reshape(flat.shape)
    lasting = np.array([median_filter(row, AROUND) for row in np.nan_to_num(residuals)])
    spread = 1.5 * median(np.abs(residuals), 1)[:, None]
    sudden = (residuals - lasting.clip(0) > SPIKE_SPREADS * spread).reshape(counts.shape)
    high = counts > SPIKE_RATIO * expected + SPIKE_SPREADS * np.sqrt(expected + 1)
    faults[sudden & high] = SPIKE
    return faults


def _resolution(flat: Floats) -> Floats:
    """Counts that are rounded to tens, or were rates, repeat more often."""
    steps = np.gcd.reduce(np.nan_to_num(flat).clip(0, 1e9).astype(np.int32), axis=1)
    return np.maximum(steps, 1).astype(np.float32)[:, None, None]
