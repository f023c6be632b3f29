"""Each piece of the mathematics against an independent answer."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import approx_fprime
from scipy.stats import multivariate_normal

from rlflow.methods.fusion import gaussian
from rlflow.methods.fusion.candidates import splice
from rlflow.methods.fusion.gaussian import screen
from rlflow.methods.fusion.posterior import project
from rlflow.methods.fusion.prior import BELIEFS, build_prior
from rlflow.methods.fusion.uncertainty import LinkCovariance, choose_detectors
from rlflow.methods.fusion.variances import fit_variances, negative_log_likelihood, neighbourhoods


def test_splices_are_new_routes_with_the_probes_loads(data):
    probes, network = data.trips.routes(), data.network
    kept, splices = splice(probes, 3000, np.random.default_rng(0))
    assert (kept > 0).all()
    assert len(splices.routes()) > 2 * len(probes)
    loads = kept @ probes.turn_incidence(network) + splices.turn_loads(network)
    np.testing.assert_allclose(loads, probes.turn_loads(network))


def test_every_link_and_turn_has_a_candidate_route(model):
    assert model.candidates.routes.link_loads(model.network).min() > 0
    assert model.candidates.routes.turn_loads(model.network).min() > 0


def test_products_in_blocks_equal_the_dense_product(monkeypatch):
    monkeypatch.setattr(gaussian, "BLOCK", 7)
    rng = np.random.default_rng(0)
    left, right = (
        rng.random((n, 20)) * (rng.random((n, 20)) < np.linspace(0, 0.3, 20)) for n in (30, 40)
    )
    found = gaussian.product(sp.csr_array(left), sp.csr_array(right))
    np.testing.assert_allclose(found, left @ right.T)


def test_likelihood_and_its_gradient():
    rng = np.random.default_rng(0)
    parts = np.array([root @ root.T for root in rng.normal(size=(2, 6, 3))])
    variances, known, residuals = np.array([0.5, 2.0]), rng.random(6), rng.normal(size=6)
    value, gradient = negative_log_likelihood(variances, parts, known, residuals)

    def reference(at):
        normal = multivariate_normal(cov=np.tensordot(at, parts, 1) + np.diag(known))
        return -normal.logpdf(residuals) - 3 * np.log(2 * np.pi)

    assert value == pytest.approx(reference(variances))
    np.testing.assert_allclose(gradient, approx_fprime(variances, reference), rtol=1e-4)


def test_simulated_variances_are_recovered_from_neighbourhoods():
    rng = np.random.default_rng(0)
    corridors = sp.csr_array(np.eye(300)[rng.integers(300, size=900)])
    roots = {"sampling": corridors, "count_noise": sp.eye_array(900, format="csr")}
    residuals = corridors @ rng.normal(0, 2, 300) + rng.normal(0, 0.3, 900)
    groups = neighbourhoods(corridors)
    assert len(groups) > 1
    start = {name: BELIEFS[name][0] for name in roots}
    found = fit_variances(roots, np.zeros(900), residuals, groups, [start])
    assert found == pytest.approx({"sampling": 4, "count_noise": 0.09}, rel=0.2)


def test_screening_equals_leaving_each_count_out():
    rng = np.random.default_rng(0)
    root = rng.normal(size=(15, 4))
    covariance = root @ root.T + 0.01 * np.eye(15)
    residuals = rng.multivariate_normal(np.zeros(15), covariance)
    residuals[[3, 8]] += [5, -3]
    found = screen(np.linalg.inv(covariance), residuals, 4, np.zeros(15))
    assert np.flatnonzero(found.aside).tolist() == [3, 8]
    for count in range(15):
        rest = np.setdiff1d(range(15), [3, 8, count])
        weights = np.linalg.solve(covariance[np.ix_(rest, rest)], covariance[rest, count])
        variance = covariance[count, count] - weights @ covariance[rest, count]
        assert found.misses[count] == pytest.approx(residuals[count] - weights @ residuals[rest])
        assert found.variances[count] == pytest.approx(variance)


def test_projection_is_gaussian_upwards_and_stays_positive_downwards():
    passes, mean, variance = sp.csr_array([[1.0, 1.0]]), np.array([10, 50.0]), np.array([90, 10.0])
    flows, _ = project(passes, mean, variance, np.array([82.0]), np.array([10.0]))
    np.testing.assert_allclose(flows, [28, 52])  # each takes variance / 110 of the 22
    flows, status = project(passes, mean, variance, np.array([30.0]), np.array([1e-6]))
    assert status.converged
    assert flows.min() > 0  # Gaussian conditioning gives -17
    assert flows.sum() == pytest.approx(30, rel=1e-3)


def test_covariance_and_detectors_equal_dense_conditioning(model):
    candidates, counts, posterior = model.candidates, model.counts, model.posterior
    assert not posterior.suspect.any()
    prior = build_prior(candidates, candidates.passes(counts), counts)
    root = candidates.on_links @ prior.root(posterior.centre, posterior.variances)
    dense, seen = (root @ root.T).toarray(), counts.links.toarray()
    observed = seen @ dense @ seen.T + np.diag(posterior.noise)
    dense -= dense @ seen.T @ np.linalg.solve(observed, seen @ dense)
    covariance = LinkCovariance(candidates, counts, posterior)
    np.testing.assert_allclose(covariance.diagonal(), dense.diagonal(), rtol=1e-3, atol=1e-2)

    free, noise = ~counts.counted_links(), np.ones(len(dense))
    for link in choose_detectors(covariance, covariance.diagonal(), noise, free, 3)["link"]:
        after = [dense - np.outer(row, row) / (row[i] + 1) for i, row in enumerate(dense)]
        left = np.array([np.sqrt(np.abs(one.diagonal())).sum() for one in after])
        assert left[link] == pytest.approx(left[free].min(), rel=1e-4)
        dense = after[link]
