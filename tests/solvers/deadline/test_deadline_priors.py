import numpy as np
import pytest
from scipy.special import logit
from scipy.stats import nbinom

from rlflow.solvers.deadline.priors import FreeSpread, NegativeBinomial

DEADLINES = np.arange(4, 600)


def test_the_papers_distribution_is_scipys():
    logs = NegativeBinomial().log_probability(logit([0.4]), np.array([4]), DEADLINES)
    assert logs == pytest.approx(nbinom.logpmf(DEADLINES - 4, 4, 0.4))


@pytest.mark.parametrize("shape", [0.3, 1, 20])
def test_the_shape_moves_the_variance_and_not_the_mean(shape):
    raw = np.array([logit(0.4), np.log(shape)])
    shares = np.exp(FreeSpread().log_probability(raw, np.array([4]), DEADLINES))
    assert shares.sum() == pytest.approx(1)
    assert shares @ DEADLINES == pytest.approx(10)
    assert shares @ (DEADLINES - 10) ** 2 == pytest.approx(6 + 36 / (4 * shape))


def test_the_m_step_finds_the_parameters_of_its_weights():
    shortest, deadlines = np.repeat([2, 4], len(DEADLINES)), np.append(DEADLINES - 2, DEADLINES)
    prior, raw = FreeSpread(), np.array([logit(0.6), np.log(0.5)])
    weights = np.exp(prior.log_probability(raw, shortest, deadlines))
    found = prior.maximise(np.zeros(2), shortest, deadlines, weights)
    assert prior.values(found) == pytest.approx([0.6, 0.5], rel=1e-4)
