import numpy as np
import pytest
from scipy.stats import multivariate_normal

from rlflow.solvers.gaussian_process import (
    JITTER,
    KernelWeights,
    fit_weights,
    negative_log_likelihood,
    robust_precision,
)


def problem(size=12):
    rng = np.random.default_rng(0)
    inputs, place = rng.normal(size=(size, 3)), rng.random(size)
    near = np.exp(-np.abs(place[:, None] - place))
    weights = KernelWeights(*(rng.uniform(0.2, 0.8, count) for count in (2, 2, 3, 3)))
    kernels = [near, np.eye(size)], [np.ones((size, size)), near]
    return weights, (inputs, *kernels, rng.normal(size=size), np.full(size, 0.1))


def test_the_likelihood_is_the_normal_density_of_the_kernel_written_out():
    weights, (inputs, added, multiplied, values, noise) = problem()
    kernel = np.diag(noise + JITTER)
    for i, j in np.ndindex(kernel.shape):
        alike = np.exp(-(((inputs[i] - inputs[j]) * weights.smooth) ** 2).sum() / 2)
        kernel[i, j] += 1 + inputs[i] * inputs[j] @ weights.linear
        kernel[i, j] += weights.added @ [part[i, j] for part in added]
        kernel[i, j] += alike * weights.multiplied @ [part[i, j] for part in multiplied]
    found, _ = negative_log_likelihood(weights, inputs, added, multiplied, values, noise)
    expected = -multivariate_normal(cov=kernel).logpdf(values) - 6 * np.log(2 * np.pi)
    assert found == pytest.approx(expected, abs=1e-4)


def test_the_gradient_equals_finite_differences():
    weights, data = problem()

    def at(step):
        return negative_log_likelihood(weights.like(weights.flat() * np.exp(step)), *data)

    differences = [(at(step)[0] - at(-step)[0]) / 0.02 for step in 0.01 * np.eye(10)]
    np.testing.assert_allclose(at(0)[1], differences, atol=2e-3)


def test_the_feature_that_matters_gets_the_weight():
    weights, (inputs, added, multiplied, noise, variances) = problem(80)
    medians, spreads = weights.like(np.full(10, 0.1)), weights.like(np.full(10, 1.5))
    values = np.cos(2 * inputs[:, 1]) + 0.05 * noise
    found = fit_weights(medians, spreads, inputs, added, multiplied, values, variances / 40)
    assert found.smooth[1] > 10 * found.smooth[[0, 2]].max()


def test_a_wild_value_hardly_moves_the_others():
    place = np.linspace(0, 1, 30)
    kernel, values = np.exp(-((place[:, None] - place) ** 2) / 0.2), np.sin(3 * place)
    inverse, misses = robust_precision(kernel, values + 5 * (place == place[15]), np.full(30, 0.01))
    assert np.abs(misses).argmax() == 15
    np.testing.assert_allclose(
        kernel @ inverse @ (values + 5 * (place == place[15])), values, atol=0.06
    )
