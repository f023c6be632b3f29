"""Gaussian vectors whose covariance has a sparse root, and leave-one-out screening."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.linalg import cho_solve, cholesky, lapack, solve_triangular
from scipy.sparse.linalg import LinearOperator, cg

from rlflow.core.arrays import Bools, Floats

MAX_CG_STEPS = 100
BLOCK = 1024  # rows at a time, which bounds the memory
CROWDED = 0.1  # a column with more entries than this share is quicker as a dense one


def products(left: sp.csr_array, right: sp.csr_array) -> Iterator[tuple[slice, Floats]]:
    """``left @ right.T`` as dense blocks of rows."""
    crowded = np.bincount(right.indices, minlength=right.shape[1]) > CROWDED * right.shape[0]
    crowded &= crowded.sum() < 4 * BLOCK
    dense, sparse = right[:, crowded].toarray().T, sp.csr_array(right[:, ~crowded].T)
    for begin in range(0, left.shape[0], BLOCK):
        rows = slice(begin, begin + BLOCK)
        block = left[rows]
        yield rows, (block[:, ~crowded] @ sparse).toarray() + block[:, crowded].toarray() @ dense


def product(left: sp.csr_array, right: sp.csr_array) -> Floats:
    """``left @ right.T`` as a dense matrix."""
    result = np.empty((left.shape[0], right.shape[0]))
    for rows, block in products(left, right):
        result[rows] = block
    return result


def factor(root: sp.csr_array, noise: Floats) -> Floats:
    """The lower Cholesky factor of ``root @ root.T + diag(noise)``."""
    covariance = product(root, root)
    np.fill_diagonal(covariance, covariance.diagonal() * (1 + 1e-10) + noise)
    return cholesky(covariance.T, lower=True, overwrite_a=True, check_finite=False)


def solve(root: sp.csr_array, noise: Floats, target: Floats) -> Floats:
    """Solve ``(root @ root.T + diag(noise)) x = target``."""
    return cho_solve((factor(root, noise), True), target, check_finite=False)


def solve_roughly(root: sp.csr_array, noise: Floats, target: Floats) -> Floats:
    """The same by conjugate gradients, whose cost is linear in the size of ``root``."""
    back, shape = sp.csr_array(root.T), (len(noise),) * 2
    matrix = LinearOperator(shape, lambda x: root @ (back @ x) + noise * x, dtype=np.float64)
    scaling = sp.diags_array(1 / (root.power(2).sum(axis=1) + noise))
    return cg(matrix, target, rtol=0.03, maxiter=MAX_CG_STEPS, M=scaling)[0]


def inverse(lower: Floats) -> Floats:
    """The inverse of the matrix with this Cholesky factor, which is overwritten."""
    half = lapack.dpotri(lower, lower=True, overwrite_c=True)[0]
    half += np.tril(half, -1).T
    return half


def remaining_variance(targets: sp.csr_array, observed: sp.csr_array, lower: Floats) -> Floats:
    """The variance of each target, given the observations whose covariance has this factor."""
    variance = targets.power(2).sum(axis=1)
    for rows, block in products(targets, observed):
        whitened = solve_triangular(lower, block.T, lower=True, check_finite=False)
        variance[rows] -= np.einsum("ij,ij->j", whitened, whitened)
    return np.maximum(variance, 0)


@dataclass(frozen=True, eq=False)
class Screening:
    """Each count against its prediction from the other counts that were not set aside."""

    misses: Floats  # (num_counts,) the count minus its prediction
    variances: Floats  # (num_counts,) of the miss, with the count's noise
    aside: Bools  # (num_counts,)


def screen(precision: Floats, residuals: Floats, limit: float, slack: Floats) -> Screening:
    """Set aside the most surprising count until none misses by ``limit`` deviations.

    They go one by one, since a bad count makes its neighbours look bad too. At most a third go.
    ``slack`` is a variance that is added to each miss's own.
    """
    weights, diagonal = precision @ residuals, precision.diagonal().copy()
    aside = np.zeros(len(residuals), dtype=bool)
    removed = np.empty((0, len(residuals)))
    while True:
        variances = 1 / np.where(aside, 1, np.maximum(diagonal, 1e-300))
        misses = weights * variances  # Rasmussen and Williams, Eq. 5.12
        surprise = np.where(aside, 0, np.abs(misses) / np.sqrt(variances + slack))
        worst = surprise.argmax()
        if surprise[worst] <= limit or len(removed) >= len(residuals) // 3:
            break
        # The precision of the remaining counts is a Schur complement.
        column = (precision[worst] - removed[:, worst] @ removed) / np.sqrt(diagonal[worst])
        weights -= column * weights[worst] / np.sqrt(diagonal[worst])
        diagonal -= column**2
        removed, aside[worst] = np.vstack([removed, column]), True
    covariance = np.linalg.inv(precision[np.ix_(aside, aside)])
    misses[aside] = covariance @ (precision[aside] @ residuals)
    variances[aside] = covariance.diagonal()
    return Screening(misses, variances, aside)
