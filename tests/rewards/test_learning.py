from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch

from rlflow.core import InputError, Network, SolverError
from rlflow.datasets.streets import generate_streets
from rlflow.features.graph_inputs import GraphInputs
from rlflow.rewards.training.problem import FeasibleSet, held_out_weights
from rlflow.rewards.training.settings import Gnn, RewardSettings
from rlflow.solvers.elimination import Engine

TWO_RINGS = Network.from_links({"a": ("A", "B"), "b": ("B", "A"), "x": ("X", "Y"), "y": ("Y", "X")})


@pytest.fixture(scope="module")
def streets():
    return generate_streets(6, np.random.default_rng(0))


def with_columns(network, **columns):
    return replace(network, link_attributes=network.link_attributes.assign(**columns))


def test_folds_share_out_the_trips_of_a_counted_row():
    weights = np.array([90.0, 7, 0, 3])
    folds = np.array(held_out_weights(weights, np.random.default_rng(0)))
    assert folds.sum(axis=0).tolist() == weights.tolist()
    assert folds.sum(axis=1).tolist() == [20] * 5
    assert (folds[:, 0] > 0).all()


def test_a_row_with_a_fractional_weight_stays_whole():
    weights = np.arange(10) + 0.5
    folds = np.array(held_out_weights(weights, np.random.default_rng(0)))
    assert (folds > 0).sum(axis=0).tolist() == [1] * 10
    assert folds.sum(axis=0) == pytest.approx(weights)


def test_many_trips_need_one_fold_and_few_are_refused():
    assert len(held_out_weights(np.ones(10_000), np.random.default_rng(0))) == 1
    with pytest.raises(InputError, match="at least 5 trips"):
        held_out_weights(np.ones(4), np.random.default_rng(0))


def test_the_barrier_is_zero_inside_and_grows_towards_the_edge():
    region = FeasibleSet(Engine(TWO_RINGS))

    def barrier(lap):
        return region.barrier(torch.tensor([-1, -1, lap / 2, lap / 2]).double()).item()

    assert barrier(-1.0) == 0
    visits = 1 / (1 - np.exp(-0.01))
    assert barrier(-0.01) == pytest.approx(2 * np.log(visits / 10) ** 2, rel=1e-5)
    with pytest.raises(SolverError):
        barrier(0.01)


def test_a_repair_charges_only_the_part_that_diverges():
    turns = np.array([-1.0, -1.0, 0.5, 0.1])
    change = FeasibleSet(Engine(TWO_RINGS)).repair(turns)
    assert change[:2].tolist() == [0, 0]
    assert -0.6 < (turns + change)[2:].sum() < 0


def test_inputs_keep_the_training_normalisation(streets):
    inputs, length = GraphInputs.of(streets), streets.link_attributes["length"].to_numpy().copy()
    length[3] *= 2
    before, after = inputs.arrays(streets), inputs.arrays(with_columns(streets, length=length))
    assert np.flatnonzero((before[0] != after[0]).any(axis=1)).tolist() == [3]
    assert np.array_equal(before[1], after[1])


def test_inputs_ignore_units_ids_and_names_and_survive_holes(streets):
    size, length = streets.num_links, streets.link_attributes["length"]
    extra = {"osm_id": np.arange(size), "street": [f"s{i}" for i in range(size)]}
    other = with_columns(streets, length=length / 1000, **extra)
    expected = GraphInputs.of(streets).arrays(streets)[0]
    assert GraphInputs.of(other).arrays(other)[0] == pytest.approx(expected, abs=1e-5)
    holed = with_columns(streets, length=length.mask(length.index % 3 == 0))
    inputs = GraphInputs.of(holed)
    assert "length: missing" in inputs.link_scales.names
    assert np.isfinite(inputs.arrays(holed)[0]).all()


def test_inputs_that_a_network_lacks_are_named(streets, caplog):
    inputs = GraphInputs.of(streets)
    with pytest.raises(InputError, match="numeric column"):
        inputs.arrays(replace(streets, link_attributes=pd.DataFrame()))
    with pytest.raises(InputError, match="needs coordinates"):
        inputs.arrays(replace(streets, nodes=replace(streets.nodes, xy=None), geometry=None))
    with pytest.raises(InputError, match="cannot read 'tolls'"):
        GraphInputs.of(streets, ["tolls"])
    inputs.arrays(with_columns(streets, facility_type="canal"))
    assert "'canal', are new" in caplog.text


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"reward": "tree"}, "linear, turn, gnn"),
        ({"effect_sd": -1.0}, "0 or more"),
        ({"device": "gpu"}, "cpu, cuda, cuda:N or mps"),
        ({"device": "cuda:99"}, "Use method.device=cpu"),
    ],
)
def test_bad_settings_are_refused(changes, message):
    settings = {"reward": "gnn", "effect_sd": None, "gnn": Gnn(), "device": "cpu"}
    with pytest.raises(InputError, match=message):
        RewardSettings(**settings | changes)
