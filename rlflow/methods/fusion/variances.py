"""Variances by marginal likelihood, held near their beliefs where the counts say little."""

from collections.abc import Mapping

import numpy as np
import scipy.sparse as sp
from scipy.linalg import cholesky
from scipy.optimize import minimize

from rlflow.core.arrays import Floats, Ints
from rlflow.methods.fusion.gaussian import inverse, product
from rlflow.methods.fusion.prior import BELIEFS

GROUP, MAX_GROUPS = 400, 4
REACH = 4  # a log variance stays within this many deviations of its belief
# Beyond these, a few counts that surprise the probes would be written off as noise.
CEILINGS = {"count_noise": 0.3**2, "count_scatter": 10.0}


def neighbourhoods(root: sp.csr_array) -> list[Ints]:
    """All counts as one group if they are few, else some groups that share many routes.

    Counts on the same routes show the noise, so a random subset would do worse.
    """
    size = root.shape[0]
    if size <= 1.5 * GROUP:
        return [np.arange(size)]
    norms = np.sqrt(root.power(2).sum(axis=1))
    unit = sp.diags_array(1 / np.where(norms > 0, norms, 1)) @ root
    free = np.arange(size)
    groups: list[Ints] = []
    while len(free) and len(groups) < MAX_GROUPS:
        nearness = np.zeros(size)
        nearness[free[norms[free].argmax()]] = 1
        for _ in range(3):
            nearness = unit @ (unit.T @ nearness)
        order = free[np.argsort(-nearness[free], kind="stable")]
        groups.append(order[:GROUP])
        free = order[GROUP:]
    return groups


def fit_variances(
    roots: Mapping[str, sp.csr_array],
    known: Floats,
    residuals: Floats,
    groups: list[Ints],
    starts: list[dict[str, float]],
) -> dict[str, float]:
    """The most probable v, if the residuals have covariance ``diag(known) + sum(v R R')``."""
    median, deviation = np.array([BELIEFS[name] for name in roots]).T
    parts = [
        np.array([product(root[rows], root[rows]) for root in roots.values()]) for rows in groups
    ]

    def loss(scores: Floats) -> tuple[float, Floats]:
        variances = median * np.exp(deviation * scores)
        value, gradient = float(scores @ scores / 2), scores.copy()
        for group, part in zip(groups, parts, strict=True):
            misfit, partials = negative_log_likelihood(
                variances, part, known[group], residuals[group]
            )
            value, gradient = value + misfit, gradient + partials * variances * deviation
        # With bounds, the first step is the whole gradient, which must not leap across them.
        return value / size, gradient / size

    size = sum(map(len, groups)) / 4 + 1
    ceilings = np.log([CEILINGS.get(name, np.inf) for name in roots] / median) / deviation
    bounds = [(-REACH, min(REACH, ceiling)) for ceiling in ceilings]
    options = {"ftol": 1e-6, "gtol": 0.05 / size}
    points = np.log([[start[name] for name in roots] for start in starts] / median) / deviation
    results = [
        minimize(loss, point, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        for point in points
    ]
    scores = min(results, key=lambda result: result.fun).x
    return dict(zip(roots, (median * np.exp(deviation * scores)).tolist(), strict=True))


def negative_log_likelihood(
    variances: Floats, parts: Floats, known: Floats, residuals: Floats
) -> tuple[float, Floats]:
    """Up to a constant, with its gradient (Rasmussen and Williams, Eqs. 5.8 and 5.9)."""
    covariance = np.tensordot(variances, parts, 1)
    np.fill_diagonal(covariance, covariance.diagonal() * (1 + 1e-10) + known)
    lower = cholesky(covariance, lower=True, check_finite=False)
    log_determinant = 2 * np.log(lower.diagonal()).sum()
    precision = inverse(lower)
    weights = precision @ residuals
    gradient = np.tensordot(parts, precision - np.outer(weights, weights), 2) / 2
    return (residuals @ weights + log_determinant) / 2, gradient
