from dataclasses import replace

import numpy as np
import pytest

from rlflow.baselines.bhr import Bhr
from rlflow.baselines.zm import Zm
from rlflow.core import Counts, Demand, InputError, Network, Trips
from rlflow.core.demand import demand_of
from rlflow.datasets.nguyen_dupuis import NguyenDupuis
from rlflow.evaluation.metrics import wape
from tests.commands import rlflow

LINKS = {
    "a": ("A", "X"),
    "b": ("B", "X"),
    "c": ("X", "C"),
    "d": ("X", "D"),
    "far": ("Y", "Z"),
    "unused": ("D", "E"),
}
CROSSING = Network.from_links(LINKS, free_flow_time=np.ones(6), capacity=np.full(6, 100))


def test_bhr_propagates_counts_both_ways_as_worked_by_hand(caplog):
    probes = Trips.from_paths([[0, 2], [0, 3], [1, 2], [4]], [3, 1, 2, 2])
    flows = Bhr().fit(CROSSING, probes, Counts.on_links(CROSSING, [0, 1], [40, 50])).flows()
    assert flows.links == pytest.approx([40, 50, 30 + 50, 10, 2 * 90 / 6, 0])
    assert "such as far" in caplog.text
    upstream = Bhr().fit(CROSSING, probes, Counts.on_links(CROSSING, [2], [100])).flows()
    assert upstream.links[:4] == pytest.approx([60 / 0.75, 40, 100, 20])


def test_zm_weighs_a_count_against_the_prior_as_least_squares_does():
    prior, probes = Demand([0], [3], [100.0]), Trips.from_paths([[0, 2]])
    model = Zm(0.1, 0.2).fit(CROSSING, probes, Counts.on_links(CROSSING, [0], [200]), prior)
    on_count, on_prior = 1 / (20**2 + 1), 1 / 20**2
    expected = (200 * on_count + 100 * on_prior) / (on_count + on_prior)
    assert model.flows().links[[0, 2]] == pytest.approx(expected, rel=1e-4)


def test_zm_takes_the_split_from_the_probes_and_reports_those_it_cannot_use(caplog):
    prior = Demand([0, 0], [3, 4], [100.0, 100.0])
    probes = Trips.from_paths([[0, 2], [0, 3], [4]], [8000, 2000, 7])
    model = Zm(0.001).fit(CROSSING, probes, Counts.on_links(CROSSING, [0], [300]), prior)
    assert model.flows().links[:4] == pytest.approx([300, 0, 240, 60], abs=1)
    assert "leaves out 7 probes" in caplog.text


def test_zm_adds_tolls_to_the_times():
    network = Network.from_links(
        {"free": ("A", "B"), "tolled": ("A", "B")},
        **{"free_flow_time": [1, 1], "capacity": [100, 100], "toll": [0, 0.25]},
        **{"b": [1, 1], "power": [1, 1]},
    )
    counts = Counts.on_links(network, [0, 1], [125, 75])  # 1 + 1.25 = 1 + 0.75 + 2 * 0.25
    model = Zm(toll_weight=2).fit(network, Trips.from_paths([[0]]), counts, Demand([0], [1], [200]))
    assert model.flows().links == pytest.approx([125, 75], abs=0.01)
    with pytest.raises(InputError, match="attribute toll"):
        Zm(toll_weight=1).fit(
            CROSSING, Trips.from_paths([[0]]), Counts.on_links(CROSSING, [0], [1])
        )


def test_zm_recovers_an_equilibrium_only_if_its_simulator_is_right(public_data):
    errors = {}
    for scenario in ("B9", "C9"):
        network, paths = NguyenDupuis(scenario).population()
        data = replace(NguyenDupuis(scenario).load(0), demand=demand_of(network, paths)[0])
        flows = Zm(toll_weight=1).fit(network, paths, data.counts, data.demand).flows()
        errors[scenario] = wape(flows.links, data.true_flows)
    assert errors["B9"] < 0.1
    assert errors["C9"] > 3


@pytest.mark.parametrize("method", ["zm", "bhr"])
def test_a_rival_runs_from_the_command_line(public_data, tmp_path, method):
    metrics = rlflow(tmp_path / "run", "fit", f"method={method}", "data=nguyen_dupuis_sets")
    assert metrics["converged"]
    assert metrics["count_wape"] < metrics["scaled_count_wape"]
