"""Small networks, where the right flows are known."""

from dataclasses import replace

import numpy as np
import pytest

from rlflow.core import Counts, Demand, InputError, Network, Trips
from rlflow.io import read_counts
from rlflow.methods.fusion import Fusion

LINE = Network.from_links({"a": ("A", "B"), "b": ("B", "C"), "c": ("C", "D")})
FORK = Network.from_links({"a": ("A", "B"), "p": ("B", "C"), "q": ("B", "D")})


def counts_from(tmp_path, network, text):
    (tmp_path / "counts.csv").write_text(text)
    return read_counts(tmp_path / "counts.csv", network)


@pytest.mark.parametrize("probes", [1, 10, 100])
def test_counts_that_disagree_give_one_flow_and_name_the_node(caplog, probes):
    counts = Counts.on_links(LINE, [0, 1], [100, 140])
    model = Fusion().fit(LINE, counts, Trips.from_paths([[0, 1, 2]], [probes]))
    flows = model.flows()
    np.testing.assert_allclose(flows.links, 120, atol=0.5)
    assert flows.lower[2] < 110 < 130 < flows.upper[2]
    assert model.diagnostics().tables["node_imbalance"].values.tolist() == [["B", 100, 140, 40]]
    assert "do not balance" in caplog.text
    assert "node B" in caplog.text


def test_stated_errors_weigh_the_counts():
    counts = replace(Counts.on_links(LINE, [0, 1], [100, 140]), noise=np.array([10.0, 20.0]))
    flows = Fusion().fit(LINE, counts, Trips.from_paths([[0, 1, 2]], [10])).flows()
    np.testing.assert_allclose(flows.links, (4 * 100 + 140) / 5, atol=0.5)


def test_a_dead_detector_between_two_good_ones_is_named(caplog):
    counts, trips = Counts.on_links(LINE, [0, 1, 2], [500, 0, 500]), Trips.from_paths([[0, 1, 2]])
    model = Fusion().fit(LINE, counts, trips)
    assert model.diagnostics().tables["suspect_counts"]["detector"].tolist() == ["b"]
    np.testing.assert_allclose(model.flows().links, 500, rtol=0.01)
    assert "first: b" in caplog.text
    assert not Fusion(suspect_limit=None).fit(LINE, counts, trips).posterior.suspect.any()


def test_a_count_of_both_directions_is_their_sum(tmp_path):
    network = Network.from_links({"e": ("A", "B"), "w": ("B", "A")})
    counts = counts_from(tmp_path, network, "link_id,count,group\ne,900,g\nw,,g\n")
    flows = Fusion().fit(network, counts, Trips.from_paths([[0], [1]], [60, 30])).flows()
    np.testing.assert_allclose(flows.links, [600, 300], rtol=0.01)


def test_a_turn_count_overrules_the_probes(tmp_path):
    counts = counts_from(tmp_path, FORK, "link_id,to_link_id,count\na,,100\na,p,80\n")
    trips = Trips.from_paths([[0, 1], [0, 2]], [5, 5])
    flows = Fusion(count_noise=0).fit(FORK, counts, trips).flows()
    np.testing.assert_allclose(flows.links, [100, 80, 20], atol=0.1)


def test_a_count_on_a_link_without_probes_draws_flow_to_it():
    counts = Counts.on_links(FORK, [1, 2], [100, 25])
    flows = Fusion().fit(FORK, counts, Trips.from_paths([[0, 1]], [10])).flows()
    np.testing.assert_allclose(flows.links, [125, 100, 25], atol=1)


def test_a_count_of_zero_empties_its_routes():
    counts = Counts.on_links(FORK, [0, 2], [100, 0])
    flows = Fusion().fit(FORK, counts, Trips.from_paths([[0, 1], [0, 2]], [9, 1])).flows()
    np.testing.assert_allclose(flows.links, [100, 100, 0], atol=1)


@pytest.mark.parametrize("weights", [[3, 1], [0.003, 0.001], [3000, 1000]])
def test_one_count_scales_the_probes(weights):
    trips = Trips.from_paths([[0, 1], [0, 2]], weights)
    flows = Fusion().fit(FORK, Counts.on_links(FORK, [0], [400]), trips).flows()
    np.testing.assert_allclose(flows.links, [400, 300, 100], rtol=0.03)


def test_gaps_are_closed_on_a_state_graph():
    network = replace(LINE, nodes=None)
    trips = Trips.from_paths([[0, 2], [0, 1, 2]], [1, 9])
    trips = replace(trips, gaps=np.array([False, True, False, False, False]))
    model = Fusion().fit(network, Counts.on_links(network, [0], [100]), trips)
    np.testing.assert_allclose(model.flows().links, [100, 100, 100], rtol=0.02)
    assert model.diagnostics().metrics["probe_share"] == pytest.approx(0.1, rel=0.02)


def test_a_matrix_is_corrected_and_keeps_the_pairs_without_a_route():
    demand = Demand(np.array([0, 0, 2, 0]), np.array([2, 3, 0, 0]), np.array([50.0, 50, 7, 3]))
    model = Fusion().fit(FORK, Counts.on_links(FORK, [0, 1], [200, 120]), demand=demand)
    table = model.diagnostics().tables["demand"].set_index(["o_node_id", "d_node_id"])
    expected = {("A", "A"): 3, ("A", "C"): 120, ("A", "D"): 80, ("C", "A"): 7}
    assert table["volume"].to_dict() == pytest.approx(expected, abs=1.5)


def test_missing_inputs_are_refused():
    counts, trips = Counts.on_links(FORK, [2], [10]), Trips.from_paths([[0, 1]])
    with pytest.raises(InputError, match="needs trips or a demand matrix"):
        Fusion().fit(FORK, counts)
    with pytest.raises(InputError, match="no probe passes a detector"):
        Fusion().fit(FORK, counts, trips)
    with pytest.raises(InputError, match="there are no counts"):
        Fusion().fit(FORK, counts.select(np.array([False])), trips)


@pytest.mark.parametrize(
    "setting", [{"count_noise": -1}, {"suspect_limit": 1}, {"detectors": -1}, {"splices": 0}]
)
def test_bad_settings_are_refused(setting):
    with pytest.raises(InputError, match=next(iter(setting))):
        Fusion(**setting)


def test_a_matrix_that_passes_no_detector_keeps_its_volumes(caplog):
    network = Network.from_links({"a": ("A", "B"), "b": ("C", "B"), "c": ("C", "D")})
    model = Fusion().fit(
        network, Counts.on_links(network, [0], [40]), demand=Demand([2], [3], [90])
    )
    assert model.flows().links[2] == pytest.approx(90, rel=0.05)
    assert "at its own scale" in caplog.text
