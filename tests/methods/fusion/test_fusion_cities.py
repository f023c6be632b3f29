"""Whole fits, against true flows."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from rlflow.baselines import Ipf, Scaled
from rlflow.core import Counts, Demand
from rlflow.datasets.sampling import Sampling, observe
from rlflow.datasets.zhong import Zhong
from rlflow.evaluation.fitting import fit_method
from rlflow.evaluation.metrics import uncounted_wape, wape
from rlflow.experiments.models import load_model, save_model
from rlflow.methods.fusion import Fusion
from rlflow.methods.fusion.demand import end_nodes
from tests.commands import rlflow, table


def error(model, data):
    return uncounted_wape(model.flows().links, data.true_flows, data.counts)


@pytest.mark.parametrize(("scenario", "limit"), [("berlin_dense", 2.6), ("berlin_sparse", 4.4)])
def test_error_on_the_authors_berlin(public_data, scenario, limit):
    data = Zhong(scenario).load(0)
    assert error(fit_method(Fusion(intervals=False), data), data) <= limit


@pytest.mark.parametrize("trouble", [{"noise": 0.1}, {"bias": 0.7}])
def test_it_finds_the_trouble_beats_the_baselines_and_covers_the_truth(city, trouble):
    rows = []
    for seed in range(4):
        data = observe(*city, Sampling("binomial", rate=0.1, **trouble), seed)
        model = fit_method(Fusion(detectors=0), data)
        baselines = {one.name: error(fit_method(one, data), data) for one in (Scaled(), Ipf())}
        found = model.diagnostics().metrics | model.assess(data.true_flows).metrics
        rows.append({"fusion": error(model, data), **baselines, **found})
    mean = pd.DataFrame(rows).mean()
    assert mean["fusion"] < min(mean["scaled"], mean["ipf"])
    assert 84 < mean["interval_coverage"] < 96
    assert mean["count_noise"] == pytest.approx(trouble.get("noise", 0), abs=0.03)
    assert mean["origin_bias"] == pytest.approx(trouble.get("bias", 0), abs=0.3)


def test_flows_are_conserved_and_meet_counts_that_are_declared_exact(data):
    flows, nodes = fit_method(Fusion(count_noise=0), data).flows(), data.network.nodes
    balance = np.bincount(nodes.head, flows.links) - np.bincount(nodes.tail, flows.links)
    np.testing.assert_allclose(balance[~nodes.centroid], 0, atol=1e-6)
    assert wape(flows.at(data.counts), data.counts.values) < 0.5
    assert ((flows.lower <= flows.links) & (flows.links <= flows.upper)).all()


def test_sampled_trips_have_the_flows(model):
    trips = model.sample(50_000, np.random.default_rng(0))
    loads = trips.turn_loads(model.network) * model.routes.total / 50_000
    assert wape(loads, model.flows().turns) < 4


def test_broken_detectors_are_named_and_do_no_harm(model, data):
    values = data.counts.values.copy()
    broken = np.argsort(-values)[[2, 9]]
    values[broken] *= [0, 3]
    refitted = model.refit(replace(data.counts, values=values))
    assert set(np.flatnonzero(refitted.posterior.suspect)) == set(broken)
    assert error(refitted, data) < 1.15 * error(model, data)


@pytest.mark.parametrize("size", [1, 3, 20])
def test_a_refit_equals_a_fresh_fit(model, data, size):
    counts = data.counts.select(np.argsort(-data.counts.values)[:size])
    fresh = Fusion().fit(data.network, counts, data.trips)
    np.testing.assert_array_equal(model.refit(counts).flows().links, fresh.flows().links)
    assert error(fresh, data) < 25


def test_recommended_detectors_beat_the_busiest_and_random_links(city):
    errors = np.zeros(3)
    for seed in range(3):
        data = observe(*city, Sampling("binomial", rate=0.03, counted=0.05), seed)
        model, counted = fit_method(Fusion(intervals=False), data), data.counts.counted_links()
        busiest = np.argsort(-model.flows().links * ~counted)[:15]
        random = np.random.default_rng(seed).permutation(np.flatnonzero(~counted))[:15]
        for way, new in enumerate((model.recommend(15).index, busiest, random)):
            links = np.concatenate([np.flatnonzero(counted), new])
            refitted = model.refit(Counts.on_links(data.network, links, data.true_flows[links]))
            errors[way] += wape(refitted.flows().links, data.true_flows)
    assert errors.argmin() == 0


def test_a_matrix_stands_in_for_probes_or_joins_them(city):
    network, trips = city
    data = observe(network, trips, Sampling("binomial", rate=0.03), seed=0)
    true = pd.Series(trips.weights).groupby(list(end_nodes(network, trips))).sum()
    origins, destinations = np.array(true.index.tolist()).T
    factors = np.random.default_rng(0).lognormal(0, 0.5, len(network.nodes))
    demand = Demand(origins, destinations, true.to_numpy() * factors[origins])
    alone = Fusion().fit(network, data.counts, demand=demand)
    matrix = alone.diagnostics().tables["demand"]
    prior, corrected = (wape(matrix[of].to_numpy(), true.to_numpy()) for of in ("prior", "volume"))
    assert corrected < 0.6 * prior
    both = Fusion().fit(network, data.counts, data.trips, demand)
    assert error(both, data) < 0.8 * error(fit_method(Fusion(), data), data)


def test_a_saved_model_gives_the_same_answers(model, tmp_path):
    save_model(model, tmp_path)
    loaded = load_model(tmp_path)
    pd.testing.assert_frame_equal(loaded.flows().table(), model.flows().table())
    pd.testing.assert_frame_equal(loaded.recommend(3), model.recommend(3))


def test_the_command_writes_intervals_and_tables(tmp_path):
    out = tmp_path / "run"
    metrics = rlflow(out, "fit", "method=fusion", "data=city", "data.size=8", "method.detectors=4")
    assert metrics["wape"] < metrics["scaled_wape"]
    assert table(out / "flows.csv")["upper"].notna().all()
    assert len(table(out / "next_detectors.csv")) == 4
    assert 0.2 < table(out / "detectors.csv")["probe_share"].median() < 0.4
