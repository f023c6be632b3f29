"""Predicts a series' departure from its pattern: from the other series then, and from its own."""

from collections.abc import Callable

import numpy as np
import scipy.fft as fft
import scipy.linalg as la
from scipy.optimize import nnls

from rlflow.core.arrays import Bools, Floats, Ints

RIDGE = 0.5  # on the covariance between series
PER_SERIES = 1.5  # more ridge, in units of series per interval
POOLED_DAYS = 30  # the weight of all series' autocovariance, against the days of a series' own
DECAYS = (1 / 24, 1 / 6, 1.0, 4.0, 20.0)  # days
RECURRING = (2.0, 14.0)  # days over which a change at one time of day lasts
STEPS = 12  # of conjugate gradients; the ridge keeps the systems well conditioned


def from_others(residuals: Floats, station: Ints) -> Floats:
    """What the other stations say of every cell, observed or not, by Gaussian conditioning.

    Args:
        residuals: (num_series, num_times) of about unit variance, NaN for gaps.
        station: (num_series,) series of one station fail together, so none speaks for another.
    """
    seen = np.isfinite(residuals)
    filled = np.where(seen, residuals, 0)
    size, shares = len(filled), np.maximum(seen.mean(1), 1e-9)
    ridge = RIDGE + PER_SERIES * size / max(seen.sum(1).mean(), 1)
    spread = np.sqrt(shares).astype(filled.dtype)[:, None]
    covariance = ((filled / spread) @ (filled / spread).T).astype(np.float64) / seen.shape[1]
    precision = la.inv(covariance + ridge * np.eye(size)).astype(filled.dtype)
    filled += _solve(lambda x: precision @ x, -(precision @ filled), ~seen, 0)
    for one in np.unique(station):
        rows = np.flatnonzero(station == one)
        precision[rows] = la.solve(precision[np.ix_(rows, rows)], precision[rows])
    return filled - precision @ filled


def from_own(residuals: Floats, slots: int) -> Floats:
    """Krige each series over time. Roadworks last for weeks, and a jam for an hour.

    Each series' autocovariance is fitted as a sum of exponentials, some of which recur daily.
    """
    seen = np.isfinite(residuals)
    values, size = np.where(seen, residuals, 0), residuals.shape[1]
    lags = min(size, 28 * slots)
    length = fft.next_fast_len(size + min(size, 60 * slots), real=True)
    products, pairs = (
        fft.irfft(np.abs(fft.rfft(x, length)) ** 2, length)[:, :lags]
        for x in (values, seen.astype(values.dtype))
    )
    pairs = pairs.round().clip(0)
    variance = np.maximum(products[:, :1], 1e-6) / np.maximum(pairs[:, :1], 1)
    pooled = (products / variance).sum(0) / np.maximum(pairs.sum(0), 1)
    prior = POOLED_DAYS * slots
    correlation = (products / variance + prior * pooled) / (pairs + prior)
    circle = np.minimum(np.arange(length), length - np.arange(length)) / slots
    kernels = _kernels(circle)
    weight = np.sqrt(pairs.mean(0) / (1 + np.arange(lags)))[1:]
    q, r = np.linalg.qr(kernels[:, 1:lags].T * weight[:, None])
    if not r.size or not np.abs(r).max() > 0:
        return np.zeros_like(values)
    shares = np.array([nnls(r, y, maxiter=1000)[0] for y in (correlation[:, 1:] * weight) @ q])
    total = shares.sum(1, keepdims=True)
    spectrum = (shares @ fft.rfft(kernels).real.clip(0)).astype(values.dtype)
    noise = np.maximum(1 - total, 0.1).astype(values.dtype)

    def filtered(x: Floats, gain: Floats) -> Floats:
        return fft.irfft(fft.rfft(x, length) * gain, length)[:, :size]

    weights = _solve(lambda x: filtered(x, spectrum) + noise * x, values, seen, 1)
    return filtered(weights, spectrum)


def _kernels(days: Floats) -> Floats:
    daily = np.exp(-2 * (np.sin(np.pi * days) / 0.4) ** 2)
    lasting = [np.exp(-days / decay) for decay in DECAYS]
    return np.array([*lasting, *(daily * np.exp(-days / decay) for decay in RECURRING)])


def _solve(apply: Callable[[Floats], Floats], right: Floats, free: Bools, axis: int) -> Floats:
    """Conjugate gradients on the free cells, for all rows or columns at once."""

    def dot(a: Floats, b: Floats) -> Floats:
        return np.expand_dims(np.einsum("ij,ij->" + "ji"[axis], a, b), axis) + 1e-20

    rest = right * free
    x, direction, norm = np.zeros_like(rest), rest.copy(), dot(rest, rest)
    for _ in range(STEPS):
        image = apply(direction) * free
        step = norm / dot(direction, image)
        x += step * direction
        rest -= step * image
        norm, before = dot(rest, rest), norm
        direction = rest + norm / before * direction
    return x
