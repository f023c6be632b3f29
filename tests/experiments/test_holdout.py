"""Validation sets that come from the training data."""

from dataclasses import replace

import numpy as np
import pytest

from rlflow import RuIrl, Seirl, load_model
from rlflow.datasets.city import GeneratedCity
from rlflow.datasets.fleet.sources import TaxiCity
from rlflow.experiments.fit.holdout import hold_out
from rlflow.solvers.fleet.tally import days_of
from tests.commands import refusal, rlflow


@pytest.fixture(scope="module")
def town():
    return GeneratedCity(size=6).load(0)


@pytest.mark.parametrize("factor", [1, 7, 0.37])
def test_the_two_parts_add_up_to_the_trips(town, factor):
    data = replace(town, trips=replace(town.trips, weights=factor * town.trips.weights))
    training, held = hold_out(RuIrl(), data, 0.25, 0)

    def visits(trips):
        return np.bincount(trips.links, trips.weights[trips.trip_of_visit], town.network.num_links)

    assert visits(training.trips) + visits(held.trips) == pytest.approx(visits(data.trips))
    if factor % 1:  # such weights are no numbers of travellers, so rows stay whole
        assert len(held.trips) == round(0.25 * len(data.trips))
    else:
        assert held.trips.total == round(0.25 * data.trips.total)
    assert (visits(hold_out(RuIrl(), data, 0.25, 0)[1].trips) == visits(held.trips)).all()
    assert (visits(hold_out(RuIrl(), data, 0.25, 1)[1].trips) != visits(held.trips)).any()


def test_the_fit_does_not_see_what_validates_it(town, tmp_path):
    settings = "method=ru_irl", "data.size=6", "folds=0", "holdout=0.3"
    metrics = rlflow(tmp_path / "out", *settings)
    training, held = hold_out(RuIrl(), town, 0.3, 0)
    alone = RuIrl().fit(town.network, training.trips)
    estimates = load_model(tmp_path / "out").coefficients()["estimate"]
    assert estimates.tolist() == pytest.approx(alone.coefficients()["estimate"].tolist())
    mean = np.average(alone.log_likelihood(held.trips), weights=held.trips.weights)
    assert metrics["validation_log_likelihood"] == pytest.approx(mean)
    assert metrics["validation_trips"] == round(0.3 * metrics["trips"])
    assert 50 < metrics["validation_next_link_accuracy"] < 100


def test_a_fleet_loses_whole_days():
    data = TaxiCity(days=4, test_days=0, hours=[8, 9]).load(0)
    training, held = hold_out(Seirl(), data, 0.25, 0)
    (day,) = np.unique(days_of(held.traces.times))
    assert set(days_of(held.rides.pickup_times)) == {day}
    assert day not in {*days_of(training.traces.times), *days_of(training.rides.pickup_times)}
    assert len(training.traces) + len(held.traces) == len(data.traces)
    assert len(training.rides) + len(held.rides) == len(data.rides)


def test_a_fleet_is_validated_without_test_days(tmp_path):
    fleet = "data=taxi_city", "data.days=4", "data.test_days=0", "data.hours=[8,9]"
    metrics = rlflow(tmp_path / "out", "method=tr_expert", *fleet, "holdout=0.5")
    assert metrics["validation_days"] == 2
    assert metrics["validation_mismatch"] == metrics["tr_expert_validation_mismatch"] > 0
    assert "test_mismatch" not in metrics


def test_a_method_without_trips_has_nothing_to_hold_out(tmp_path, capsys):
    error = refusal(capsys, tmp_path / "out", "method=nwkr", "data.size=6", "holdout=0.2")
    assert "holdout needs trips or traces" in error
