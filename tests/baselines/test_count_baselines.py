from dataclasses import replace

import numpy as np
import pytest

from rlflow.baselines.class_median import ClassMedian
from rlflow.baselines.nwkr import Nwkr
from rlflow.core import Counts, InputError, Network
from rlflow.experiments.models import load_model, save_model
from rlflow.models.link_flows import link_counts


def road(size, **attributes):
    return Network.from_links({f"l{i}": (f"{i}", f"{i + 1}") for i in range(size)}, **attributes)


def test_nwkr_weights_counts_by_hops_and_gives_a_separate_part_the_mean():
    links = {"a": ("A", "B"), "b": ("B", "C"), "c": ("C", "D"), "d": ("D", "E"), "x": ("X", "Y")}
    network = Network.from_links(links)
    model = Nwkr(1 / np.log(2)).fit(network, Counts.on_links(network, [0, 3], [90, 0]))
    assert model.links == pytest.approx([80, 60, 30, 10, 45])


def test_nwkr_does_not_validate_a_station_against_itself():
    network = road(40)
    counts = Counts.on_links(network, np.arange(40), np.repeat([0, 100, 10, 90] * 5, 2))
    by_station = replace(counts, stations=np.arange(40) // 2)
    assert Nwkr().fit(network, by_station).metrics["bandwidth"] > 1
    smooth = replace(counts, values=np.arange(40.0))
    assert Nwkr().fit(network, smooth).metrics["bandwidth"] < 1


def test_class_median_falls_back_on_coarser_classes():
    network = road(
        8, free_speed=[50, 50, 50, 50, 50, 50, 80, np.nan], lanes=[1, 1, 1, 1, 2, 3, 1, 1]
    )
    counts = Counts.on_links(network, [0, 1, 2, 4, 6], [10, 20, 90, 300, 700])
    assert ClassMedian().fit(network, counts).links.tolist() == [20, 20, 20, 20, 300, 55, 700, 90]
    assert ClassMedian(["lanes"]).fit(network, counts).links[3] == 55
    assert ClassMedian().fit(road(8), counts).links.tolist() == [90] * 8
    with pytest.raises(InputError, match="no link column 'width'"):
        ClassMedian(["width"]).fit(network, counts)


def test_group_and_turn_counts_are_shared_out(tmp_path):
    network = Network.from_links({"in": ("O", "A"), "p": ("A", "B"), "q": ("A", "B")})
    links, turns = np.array([[0, 1, 1], [0, 0, 0], [0, 0, 1]]), np.array([[0, 0], [1, 0], [0, 0]])
    counts = Counts(links, turns, [100, 30, 10], ["group", "turn", "q"])
    assert link_counts(network, counts).tolist() == [60, 50, 10]
    save_model(Nwkr(0.01).fit(network, counts), tmp_path)
    assert load_model(tmp_path).flows().turns == pytest.approx([50, 10])
