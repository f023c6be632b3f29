"""Weights of the members, trust in the sources and the intervals' width, from held-out counts."""

from collections.abc import Mapping

import numpy as np

from rlflow.core.arrays import Floats
from rlflow.methods.kriging.members import KRIGING, ROUTES, TREES

DRAWS = 1000  # of the weights, from each part of their prior
BELIEFS, CHAIN_BELIEF = {KRIGING: 2.0, TREES: 0.7, ROUTES: 0.5}, 0.7  # Dirichlet parameters
LEADING, BESIDE = 3.0, 0.1  # those of a part of the prior in which one behavioural member leads
ROUTE_ODDS = 5.0  # of the part in which known routes lead, against any other
INDEPENDENT = 0.5  # a few large counts make most of the error, so each is worth less than one
HOPED_GAIN, HOPE, LEAST_GAIN = 0.3, 10, 0.03  # a source is believed as by so many counts
COVERAGE, USUAL_WIDTH, TRUST = 0.9, 2.0, 10  # that width weighs as much as so many counts


def blend_weights(estimates: Mapping[str, Floats], counts: Floats) -> dict[str, float]:
    """The posterior mean, if the blend's errors have a Laplace distribution of unknown scale."""
    names, rng = list(estimates), np.random.default_rng(0)
    usual = np.array([BELIEFS.get(name, CHAIN_BELIEF) for name in names])
    leaders = [i for i, name in enumerate(names) if name not in (KRIGING, TREES)]
    parts = [usual, *(np.where(np.arange(len(names)) == i, LEADING, BESIDE) for i in leaders)]
    draws = np.vstack([rng.dirichlet(part, DRAWS) for part in parts])
    errors = np.abs(draws @ np.array(list(estimates.values())) - counts).sum(axis=1) + 1e-9
    odds = np.repeat([1, *(ROUTE_ODDS if names[i] == ROUTES else 1 for i in leaders)], DRAWS)
    posterior = odds * (errors.min() / errors) ** (INDEPENDENT * len(counts))
    return dict(zip(names, (posterior @ draws / posterior.sum()).tolist(), strict=True))


def helps(error_without: float, error_with: float, held_out: int) -> bool:
    """Whether to use a source. Few counts cannot rule it out, and many must show a clear gain."""
    gain = 1 - error_with / error_without if error_without > 0 else 0.0
    return (held_out * gain + HOPE * HOPED_GAIN) / (held_out + HOPE) > LEAST_GAIN


def conformal_width(scores: Floats) -> float:
    """The standard deviations that cover 90% of counts like those that missed by ``scores``."""
    size = len(scores)
    found = np.quantile(scores, min(COVERAGE * (size + 1) / size, 1)) if size else 0.0
    return float((size * found + TRUST * USUAL_WIDTH) / (size + TRUST))
