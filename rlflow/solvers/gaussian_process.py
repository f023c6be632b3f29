"""Gaussian-process regression whose kernel is a learned mix of given ones.

K = 1 + X diag(b) X' + sum_k u_k A_k + R * sum_k v_k B_k, where * is taken entry by entry,
X holds the features, A and B are given, and R = exp(-|(x - x') l|^2 / 2) compares the features.
The equation numbers are Rasmussen and Williams's.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cholesky, lapack
from scipy.optimize import minimize

from rlflow.core.arrays import Floats

Matrix = NDArray[np.floating[Any]]

JITTER, LARGEST = 1e-3, 5.0  # with larger weights, rounding would outgrow the jitter
MAX_STEPS = 25  # stopping early also guards against fitting the weights to noise
REWEIGHTINGS, TAIL = 3, 2.0  # a squared miss beyond TAIL variances becomes noise


@dataclass(frozen=True, eq=False)
class KernelWeights:
    """u, v, b and l. Their logarithms have normal priors, which are of this type too."""

    added: Floats
    multiplied: Floats
    linear: Floats
    smooth: Floats

    def flat(self) -> Floats:
        return np.concatenate([self.added, self.multiplied, self.linear, self.smooth])

    def like(self, flat: Floats) -> "KernelWeights":
        sizes = np.cumsum([len(self.added), len(self.multiplied), len(self.linear)])
        return KernelWeights(*np.split(flat, sizes))

    def likeness(self, first: Matrix, second: Matrix) -> Matrix:
        """R."""
        a, b = first * self.smooth, second * self.smooth
        halves = [-(side * side).sum(axis=1) / 2 for side in (a, b)]
        a, b = np.c_[a, halves[0], np.ones(len(a))], np.c_[b, np.ones(len(b)), halves[1]]
        exponent = (a @ b.T).astype(np.float32)
        return np.exp(exponent.clip(-30, 0, out=exponent), out=exponent)

    def covariance(
        self, first: Matrix, second: Matrix, added: Sequence[Matrix], multiplied: Sequence[Matrix]
    ) -> Matrix:
        """K between two sets of places."""
        total = _mix(self.multiplied, multiplied) * self.likeness(first, second)
        total += _mix(self.added, added)
        return total + (first * self.linear.astype(first.dtype)) @ second.T + 1

    def variance(self, inputs: Matrix) -> Floats:
        """The diagonal of K, where each given kernel has a diagonal of 1."""
        return 1 + inputs**2 @ self.linear + self.added.sum() + self.multiplied.sum()


def _mix(weights: Floats, kernels: Sequence[Matrix]) -> Matrix:
    total = float(weights[0]) * kernels[0]
    for weight, kernel in zip(weights[1:].tolist(), kernels[1:], strict=True):
        total += weight * kernel
    return total


def precision(covariance: Matrix, noise: Floats) -> tuple[Floats, float]:
    """The inverse of ``covariance + diag(noise)``, and half the log of its determinant."""
    matrix = np.array(covariance.T, np.float64, order="F")
    matrix[np.diag_indices(len(noise))] += noise + JITTER
    lower = cholesky(matrix, lower=True, overwrite_a=True, check_finite=False)
    half_log = float(np.log(lower.diagonal()).sum())
    inverse = lapack.dpotri(lower, lower=True, overwrite_c=True)[0]
    inverse += np.tril(inverse, -1).T
    return inverse, half_log


def negative_log_likelihood(
    weights: KernelWeights,
    inputs: Matrix,
    added: Sequence[Matrix],
    multiplied: Sequence[Matrix],
    values: Floats,
    noise: Floats,
) -> tuple[float, Floats]:
    """Up to a constant, with its gradient by the logarithms of the weights (Eqs. 5.8 and 5.9)."""
    inverse, half_log = precision(weights.covariance(inputs, inputs, added, multiplied), noise)
    solved = inverse @ values
    pull = ((inverse - np.outer(solved, solved)) / 2).astype(np.float32)
    alike, scaled = pull * weights.likeness(inputs, inputs), inputs * weights.smooth
    smooth = alike * _mix(weights.multiplied, multiplied)
    gradient = np.r_[
        weights.added * [np.vdot(pull, kernel) for kernel in added],
        weights.multiplied * [np.vdot(alike, kernel) for kernel in multiplied],
        weights.linear * ((pull @ inputs) * inputs).sum(axis=0),
        2 * (((smooth @ scaled) * scaled).sum(axis=0) - smooth.sum(axis=1) @ scaled**2),
    ]
    return float(values @ solved / 2 + half_log), gradient


def fit_weights(medians: KernelWeights, spreads: KernelWeights, *data: Any) -> KernelWeights:
    """The most probable weights. ``data`` are the other arguments of the likelihood."""
    median, spread = medians.flat(), spreads.flat()

    def weights(scores: Floats) -> KernelWeights:
        return medians.like(np.minimum(median * np.exp(np.minimum(spread * scores, 20)), LARGEST))

    def loss(scores: Floats) -> tuple[float, Floats]:
        value, gradient = negative_log_likelihood(weights(scores), *data)
        return value + float(scores @ scores) / 2, spread * gradient + scores

    options = {"maxfun": MAX_STEPS, "maxiter": MAX_STEPS, "ftol": 2e-4}
    return weights(minimize(loss, 0 * median, jac=True, method="L-BFGS-B", options=options).x)


def robust_precision(covariance: Matrix, values: Floats, noise: Floats) -> tuple[Floats, Floats]:
    """The precision once values that the others contradict have more noise, as under Student's t.

    Also each value's miss from the others, in standard deviations (Eq. 5.12).
    """
    extra = np.zeros(len(values))
    for _ in range(REWEIGHTINGS + 1):
        inverse = precision(covariance, noise + extra)[0]
        misses, variances = inverse @ values / inverse.diagonal(), 1 / inverse.diagonal() - extra
        extra = np.maximum(misses**2 - TAIL * variances, 0) / 2
    return inverse, misses / np.sqrt(variances)
