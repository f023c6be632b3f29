import logging
import threading
from dataclasses import dataclass

import numpy as np
import pytest

from rlflow import Counts, Dataset, InputError, Network, Scaled, Trips, compare_methods

NETWORK = Network.from_links({"a": ("A", "B"), "b": ("B", "C"), "c": ("C", "D")})
TRIPS = Trips.from_paths([[0, 1, 2]])
DATA = Dataset(NETWORK, TRIPS, Counts.on_links(NETWORK, [0, 1, 2], [10, 20, 60]))


def test_each_count_is_estimated_from_the_others():
    compared = compare_methods([Scaled()], DATA, folds=3)
    np.testing.assert_allclose(compared.estimates["scaled"], [40, 35, 15])
    assert compared.table().loc["scaled", "cv_wape"] == pytest.approx(100 * (30 + 15 + 45) / 90)


def test_methods_of_one_name_need_labels():
    with pytest.raises(InputError, match="one name"):
        compare_methods([Scaled(), Scaled()], DATA)
    assert list(compare_methods({"x": Scaled(), "y": Scaled()}, DATA).table().index) == ["x", "y"]


def test_only_the_notes_of_the_refits_are_silenced(caplog):
    @dataclass
    class Noisy(Scaled):
        def fit(self, network, trips, counts):
            ours = logging.getLogger("rlflow.noisy")
            ours.warning("note")
            logging.getLogger("application").warning("outside")
            thread = threading.Thread(target=ours.warning, args=["beside"])
            thread.start()
            thread.join()
            return super().fit(network, trips, counts)

    compare_methods([Noisy()], DATA, folds=3)
    assert [caplog.messages.count(text) for text in ("note", "outside", "beside")] == [1, 4, 4]
