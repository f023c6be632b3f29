from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad

from rlflow.core import InputError, Network, SolverError, Trips
from rlflow.datasets.borlange import Borlange
from rlflow.datasets.city import GeneratedCity
from rlflow.datasets.files import Files
from rlflow.methods.ru_irl import RuIrl
from rlflow.methods.ru_irl.objective import Prior
from rlflow.methods.ru_irl.posterior import Sampler
from tests.monitors import Interrupting

CYCLES = Network.from_links(
    {"a1": ("A", "B"), "a2": ("A", "B"), "b1": ("B", "A"), "b2": ("B", "A"), "d": ("B", "D")},
    length=np.ones(5),
)
THREE_TO_ONE = Trips.from_paths([[0], [1]], [3, 1])


def parallel(**columns):
    return Network.from_links({"p": ("A", "B"), "q": ("A", "B")}, **columns)


def fit(network, trips, features=("length",), **settings):
    return RuIrl(features=list(features), origin="node", **settings).fit(network, trips)


def column(model, name="estimate"):
    return model.coefficients()[name].to_numpy()


@pytest.fixture(scope="module")
def borlange(shared):
    return Files(
        network=shared("cases/borlange/network"), trips=shared("cases/borlange/trips.csv")
    ).load()


def test_the_published_estimates_for_borlange(borlange):
    features = ["travel_time", "left_turn", "link_constant", "u_turn"]
    model = RuIrl(features=features).fit(borlange.network, borlange.trips)
    assert model.status.converged
    assert column(model) == pytest.approx([-2.49412, -0.93308, -0.41112, -4.45882], abs=1e-4)
    assert model.log_likelihood(borlange.trips).sum() == pytest.approx(-6302.929, abs=0.001)
    assert model.findings.metrics["aic"] == pytest.approx(8 + 2 * 6302.929, abs=0.01)
    assert model.findings.metrics["bic"] == pytest.approx(4 * np.log(1832) + 2 * 6302.929, abs=0.01)


@pytest.mark.usefixtures("public_data")
def test_the_named_borlange_gives_the_reference_standard_errors():
    data = Borlange().load(0)
    model = RuIrl(features=["travel_time", "link_constant"]).fit(data.network, data.trips)
    assert column(model) == pytest.approx([-3.900879, -1.155154], abs=1e-5)
    assert column(model, "std_error") == pytest.approx([0.126536, 0.014945], rel=1e-3)
    assert model.log_likelihood(data.trips).mean() == pytest.approx(-5.647603, abs=1e-6)


def test_without_a_value_function_it_says_why_and_never_clips():
    trip = Trips.from_paths([[0, 4]])
    with pytest.raises(SolverError, match=r"(?i)^no value function.*Lower the fixed"):
        fit(CYCLES, trip, fixed={"length": -0.5})
    assert fit(CYCLES, trip, fixed={"length": -1}).flows().links[:2] == pytest.approx(
        1.090, abs=1e-3
    )


@pytest.mark.parametrize("start", [1.0, 500.0, -0.6932, -40.0, -3000.0])
@pytest.mark.parametrize("solver", ["elimination", "iteration"])
def test_any_start_reaches_the_maximum(start, solver, caplog):
    trips = Trips.from_paths([[0, 4], [0, 2, 1, 4]])
    model = fit(CYCLES, trips, start={"length": start}, solver=solver)
    assert model.status.converged
    assert column(model) == pytest.approx([-1.242], abs=1e-3)
    if start > 0:
        assert "moved to" in caplog.text


def test_huge_costs_do_not_underflow():
    network = parallel(length=[1000, 1001])
    shares = fit(network, THREE_TO_ONE, fixed={"length": -1}).flows().links / 4
    assert shares == pytest.approx([0.731, 0.269], abs=1e-3)
    model = fit(network, THREE_TO_ONE)
    assert (*column(model), *column(model, "std_error")) == pytest.approx(
        (-1.099, 1.155), abs=0.003
    )


def test_collinear_features_get_no_standard_errors(caplog):
    network = parallel(length=[1, 2], time=[2, 4])
    both = fit(network, THREE_TO_ONE, ["length", "time"])
    assert "length and time cannot be told apart" in caplog.text
    assert both.coefficients().filter(like="std_error").isna().all(axis=None)
    assert column(both) @ [1, 2] == pytest.approx(-np.log(3), abs=1e-4)
    alone = fit(network, THREE_TO_ONE).coefficients().iloc[0, 1:].tolist()
    assert alone == pytest.approx([-1.099, 1.155, 1.155], abs=1e-3)


def test_a_feature_that_no_choice_varies_leaves_the_others_their_errors(caplog):
    model = fit(parallel(length=[1, 2]), THREE_TO_ONE, ["length", "link_constant"])
    assert "link_constant cannot be estimated" in caplog.text
    np.testing.assert_allclose(column(model, "std_error"), [1.1547, np.nan], atol=1e-3)


@pytest.mark.parametrize("link", [0, 1])
def test_no_finite_estimate_is_not_convergence(link):
    network, trips = parallel(length=[1, 2]), Trips.from_paths([[link]], [4])
    model = fit(network, trips)
    assert not model.status.converged
    assert "length has no finite estimate" in model.status.message
    assert np.isnan(column(model, "std_error")).all()
    assert fit(network, trips, prior=Prior(sd=10)).status.converged
    with pytest.raises(InputError, match="no finite estimate"):
        fit(network, trips, inference="bayes")


def test_a_free_cycle_is_named_unless_its_node_is_a_zone():
    links, trip = {"in": ("Z", "A"), "out": ("A", "Z"), "a": ("A", "B")}, Trips.from_paths([[0, 2]])
    with pytest.raises(SolverError, match=r"no coefficients.*(in.*out|out.*in)"):
        fit(Network.from_links(links, length=[0, 0, 1]), trip)
    zoned = Network.from_links(links, centroids=["Z"], length=[0, 0, 1])
    assert fit(zoned, trip).flows().links == pytest.approx([1, 0, 1])


@pytest.mark.parametrize(
    ("origin", "destination", "gamma"),
    [("link", "node", 1.0), ("node", "link", 1.0), ("node", "node", 0.95)],
)
def test_known_coefficients_are_recovered_from_simulated_trips(origin, destination, gamma):
    network, population = GeneratedCity(size=6).population()
    truth = {
        "free_flow_time": -0.06,
        "lanes": 0.25,
        "link_constant": -1.0,
        "left_turn": -0.5,
        "u_turn": -2.0,
    }
    method = RuIrl(features=list(truth), origin=origin, destination=destination, gamma=gamma)
    if gamma < 1:  # every destination costs an iteration
        population = population.select(np.isin(population.last, population.last[:2]))
    true_model = replace(method, fixed=truth).fit(network, population)
    model = method.fit(network, true_model.sample(5000, np.random.default_rng(0)))
    assert model.status.converged
    errors = column(model, "std_error")
    assert (np.abs(column(model) - list(truth.values())) < 3.5 * errors).all()
    assert column(model)[1] > 3 * errors[1]
    assert errors == pytest.approx(column(model, "classical_std_error"), rel=0.2)


def test_a_trip_that_passes_its_last_link_is_reported(caplog):
    trips = Trips.from_paths([[0, 2, 0], [0, 4], [0, 2, 1, 4]])
    model = RuIrl(features=["length"], destination="link").fit(CYCLES, trips)
    assert "1 trips, such as 1, pass their last link" in caplog.text
    assert np.isfinite(model.log_likelihood(trips)).tolist() == [False, True, True]


def test_a_blank_cell_does_not_remove_a_default_feature_silently(caplog):
    RuIrl(origin="node").fit(parallel(length=[1, np.nan]), THREE_TO_ONE)
    assert "length is no default feature: 1 of its values" in caplog.text


def test_default_features_hold_a_turn_that_nobody_makes():
    data = GeneratedCity(size=10).load(0)
    model = RuIrl().fit(data.network, data.trips)
    assert model.status.converged
    assert list(column(model, "name")) == ["free_flow_time", "link_constant", "left_turn", "u_turn"]
    assert column(model)[3] == -20


@pytest.mark.parametrize("mean", [np.nan, -np.inf])
def test_a_priors_mean_must_be_finite(mean):
    with pytest.raises(InputError, match="a prior's mean"):
        Prior(mean=mean)


@pytest.mark.parametrize("prior", [Prior(), Prior(mean=1, sd=0.5), Prior(upper=-1.5)])
def test_the_posterior_equals_quadrature(prior):
    def moment(power):
        def density(b):
            normal = 0 if prior.sd is None else ((b - prior.mean) / prior.sd) ** 2 / 2
            return b**power * np.exp(5 * b - 20 * np.logaddexp(0, b) - normal + 11)

        return quad(density, -10, 5 if prior.upper is None else prior.upper)[0]

    trips, mcmc = replace(THREE_TO_ONE, weights=[15, 5]), Sampler(2, 200, 1500)
    model = fit(parallel(length=[1, 2]), trips, inference="bayes", prior=prior, mcmc=mcmc)
    mean = moment(1) / moment(0)
    sd = np.sqrt(moment(2) / moment(0) - mean**2)
    assert model.status.converged
    assert column(model)[0] == pytest.approx(mean, abs=0.17 * sd)
    assert column(model, "std_error")[0] == pytest.approx(sd, rel=0.15)


def test_short_chains_have_not_converged_and_resume_alike():
    method = RuIrl(features=["length"], origin="node", inference="bayes", mcmc=Sampler(3, 5, 20))
    network, monitor = parallel(length=[1, 2]), Interrupting(2)
    whole = method.fit(network, THREE_TO_ONE)
    assert "have not mixed" in whole.status.message
    with pytest.raises(KeyboardInterrupt):
        method.fit(network, THREE_TO_ONE, monitor=monitor)
    resumed = method.fit(network, THREE_TO_ONE, monitor=monitor)
    assert np.array_equal(resumed.posterior.draws, whole.posterior.draws)
