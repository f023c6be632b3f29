from dataclasses import replace

import numpy as np
import pytest

from rlflow.baselines.next_link import Markov, Nearest
from rlflow.core import Counts, InputError, Network, Trips
from rlflow.evaluation.metrics import geh, next_link_accuracy, uncounted_wape, wape
from rlflow.evaluation.splits import count_folds

FAN = Network.from_links(
    {"a": ("A", "B"), "p": ("B", "C"), "q": ("B", "D"), "r": ("B", "E")}, length=[1, 3, 2, 2]
)


def test_wape_leaves_out_counted_links_and_unknown_truth():
    counts = Counts.on_links(FAN, [0], [1])
    assert uncounted_wape(np.array([99, 12, 27, 99]), np.array([1, 10, 30, np.nan]), counts) == 12.5
    assert np.isnan(wape(np.ones(1), np.zeros(1)))


def test_geh_is_finite_at_zero():
    assert geh(np.array([150.0, 0]), np.array([50.0, 0])).tolist() == [10, 0]


def test_folds_hold_out_each_count_once_and_stations_whole():
    counts = replace(Counts.on_links(FAN, [0, 1, 2, 3], [1, 2, 3, 4]), stations=["s", "", "s", ""])
    folds = count_folds(counts, 5, np.random.default_rng(0))
    assert sorted(np.flatnonzero(fold).tolist() for fold in folds) == [[0, 2], [1], [3]]
    assert len(count_folds(counts.select([0, 2]), 5, np.random.default_rng(0))) == 0


def test_the_baselines_accuracy_by_hand():
    train, test = (
        Trips.from_paths([[0, 1], [0, 2]], [2, 1]),
        Trips.from_paths([[0, 1], [0, 3]], [3, 1]),
    )

    def accuracy(model, *near):
        return next_link_accuracy(FAN, test, model.next_turns, *near)

    assert accuracy(Markov().fit(FAN, train)) == [75]
    assert accuracy(Nearest().fit(FAN)) == [12.5]  # q and r tie
    assert accuracy(Nearest(among=10).fit(FAN)) == pytest.approx([100 / 3])
    places = np.array([[0, 0], [1, 0], [5, 0], [1.4, 0]])
    assert accuracy(Markov().fit(FAN, train), places, [0.3, 0.5]) == [75, 75, 100]
    with pytest.raises(InputError, match="nearest by time needs"):
        Nearest("time").fit(FAN)
