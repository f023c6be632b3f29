from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

from rlflow.baselines.class_median import ClassMedian
from rlflow.baselines.nwkr import Nwkr
from rlflow.core import Counts, InputError, Network
from rlflow.datasets.city import GeneratedCity
from rlflow.datasets.random_chain import RandomChain
from rlflow.evaluation.metrics import uncounted_rmae, uncounted_wape
from rlflow.experiments.models import load_model, save_model
from rlflow.features.centrality import betweenness
from rlflow.methods.inverse_chain import InverseChain
from tests.commands import rlflow, table
from tests.graphs import random_network

FORK = {"in": ("O", "A"), "p": ("A", "B"), "q": ("A", "B"), "out": ("B", "D")}


@pytest.fixture(scope="module")
def city():
    data = GeneratedCity(size=10).load(0)
    return data, InverseChain().fit(data.network, data.counts)


def test_it_beats_both_baselines_on_a_city_and_its_intervals_cover(city):
    data, model = city
    flows, truth = model.flows(), data.true_flows
    error = uncounted_wape(flows.links, truth, data.counts)
    for baseline in (Nwkr(), ClassMedian()):
        estimate = baseline.fit(data.network, data.counts).links
        assert error < 0.8 * uncounted_wape(estimate, truth, data.counts)
    scored = ~data.counts.counted_links() & (truth > 0)
    assert 0.8 < ((flows.lower <= truth) & (truth <= flows.upper))[scored].mean() < 0.97
    assert (flows.lower <= flows.links).all()
    assert (flows.links <= flows.upper).all()


def test_a_refit_with_the_chosen_settings_gives_the_same_flows(city):
    data, model = city
    again = InverseChain().for_refit(model).fit(data.network, data.counts)
    assert again.validation.empty
    assert np.array_equal(again.flows().links, model.flows().links)


def test_validation_penalises_noisy_counts_more(city):
    data, model = city
    noise = np.random.default_rng(0).lognormal(0, 1, len(data.counts))
    noisy = replace(data.counts, values=data.counts.values * noise)
    assert InverseChain(intervals=False).fit(data.network, noisy).penalty > model.penalty


def test_sampled_trips_load_the_links_as_the_flows_do(city):
    data, model = city
    trips, flows = model.sample(20_000, np.random.default_rng(0)), model.flows()
    scale = flows.links.sum() / len(trips.links)
    for drawn, expected in (
        (trips.link_loads(data.network), flows.links),
        (trips.turn_loads(data.network), flows.turns),
    ):
        assert np.abs(scale * drawn - expected).sum() < 0.06 * expected.sum()


def test_a_saved_model_gives_the_same_answers(city, tmp_path):
    model = city[1]
    save_model(model, tmp_path)
    loaded = load_model(tmp_path)
    assert loaded.flows().table().equals(model.flows().table())
    assert loaded.coefficients().equals(model.coefficients())
    assert loaded.diagnostics().metrics == model.diagnostics().metrics


def test_the_residual_learns_a_class_effect_that_no_chain_can_make(city):
    data = city[0]
    arterial = data.network.link_attributes["facility_type"].to_numpy() == "arterial"
    truth = data.true_flows * np.where(arterial, 0.25, 1)
    counts = replace(data.counts, values=data.counts.links @ truth)
    plain, extended = (
        uncounted_wape(method.fit(data.network, counts).flows().links, truth, counts)
        for method in (InverseChain(intervals=False), InverseChain(intervals=False, residual=True))
    )
    assert extended < plain


def test_on_the_synthetic_task_it_beats_nwkr_and_reach_rates_help():
    data = RandomChain(observed=20).load(0)
    chain, given = InverseChain(intervals=False), (data.network, data.counts)
    models = [chain.fit(*given, data.reach_rates), chain.fit(*given), Nwkr().fit(*given)]
    errors = [uncounted_rmae(m.flows().links, data.true_flows, data.counts) for m in models]
    assert errors == sorted(errors)
    assert models[0].validation["gamma"].nunique() > 1


def test_betweenness_takes_the_quick_route_and_no_short_cut_through_a_zone():
    links = FORK | {"to": ("A", "Z"), "from": ("Z", "B")}
    kinds = ["connector", "road", "road", "connector", "connector", "connector"]
    network = Network.from_links(links, length=[1, 5, 50, 1, 0.1, 0.1], facility_type=kinds)
    use = dict(zip(map(network.turn_name, range(7)), betweenness(network).turns, strict=True))
    assert use["in > p"] > 0
    assert use["in > q"] == use["to > from"] == 0


@pytest.mark.parametrize("residual", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_any_small_graph_gets_finite_flows(seed, residual):
    rng = np.random.default_rng(seed)
    network = random_network(rng, nodes=rng.integers(2, 12), links=rng.integers(1, 14))
    size = network.num_links
    odd = {
        name: rng.choice([np.nan, 0, -1, np.inf, 5, 900], size)
        for name in ("capacity", "length", "free_speed")[: seed % 4]
    }
    network = replace(network, link_attributes=network.link_attributes.assign(**odd))
    if seed % 3 == 0:
        network = replace(network, nodes=None)
    links = rng.permutation(size)[: rng.integers(1, size + 1)]
    counts = Counts.on_links(network, links, np.r_[50, rng.choice([0, 3, 800], len(links) - 1)])
    model = InverseChain(residual=residual).fit(network, counts)
    assert model.status.converged
    assert 0 < model.flows().at(counts).sum() < 10 * counts.values.sum()


def test_one_broken_detector_is_named_and_does_less_harm(city, caplog):
    data = city[0]
    values = data.counts.values.copy()
    broken = np.argsort(values)[-10]
    values[broken] *= 20
    counts = replace(data.counts, values=values)
    robust, plain = (
        uncounted_wape(method.fit(data.network, counts).flows().links, data.true_flows, counts)
        for method in (InverseChain(intervals=False, robust=robust) for robust in (True, False))
    )
    assert robust < 0.7 * plain
    assert f"such as {data.counts.names[broken]}," in caplog.text


def test_counts_on_a_group_and_on_a_turn_are_fitted():
    network = Network.from_links(FORK, centroids=["O", "D"])
    turns = sp.csr_array(([1.0], ([1], [0])), shape=(2, network.num_turns))  # in > p
    counts = Counts(np.array([[0, 1, 1, 0], [0, 0, 0, 0]]), turns, [100, 80], ["both", "turn"])
    flows = InverseChain(penalty=1e-4).fit(network, counts).flows()
    assert flows.links == pytest.approx([100, 80, 20, 100], abs=2)


def test_a_count_with_a_large_std_error_yields_to_the_others():
    network = Network.from_links(FORK, centroids=["O", "D"])
    counts = replace(Counts.on_links(network, [0, 3], [100, 300]), noise=[1, 1000])
    assert InverseChain(penalty=1.0).fit(network, counts).flows().links[0] == pytest.approx(
        100, 0.03
    )


def test_running_out_of_steps_is_not_convergence(city):
    data = city[0]
    method = InverseChain(penalty=0.01, intervals=False, optimizer="ordinary", max_steps=2)
    status = method.fit(data.network, data.counts).status
    assert not status.converged
    assert "max_steps" in status.message


@pytest.mark.parametrize(
    ("settings", "count", "cause"),
    [
        ({}, 0, "a count above 0"),
        ({"gamma": 0.0}, 5, "gamma is 0.0"),
        ({"optimizer": "adam"}, 5, "must be one of"),
        ({"features": ["width"]}, 5, "no feature 'width'"),
        ({"start_features": ["u_turn"]}, 5, "features of links"),
    ],
)
def test_refusals(settings, count, cause):
    network = Network.from_links({"a": ("A", "B"), "b": ("B", "A")})
    with pytest.raises(InputError, match=cause):
        InverseChain(**settings).fit(network, Counts.on_links(network, [0], [count]))


def test_the_command_fits_the_synthetic_task(tmp_path):
    out = tmp_path / "run"
    metrics = rlflow(out, "fit", "method=inverse_chain", "data=random_chain", "method.gamma=0.1")
    assert metrics["converged"]
    assert metrics["gamma"] == 0.1
    assert metrics["rmae"] < 1
    assert table(out / "flows.csv")["upper"].notna().all()
    assert "turn:feature_step_1" in table(out / "coefficients.csv")["name"].tolist()
