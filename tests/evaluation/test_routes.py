import numpy as np
import pytest

from rlflow.core import Network, Trips
from rlflow.evaluation.metrics import f_score, false_u_turns

NETWORK = Network.from_links({"ab": ("A", "B"), "ba": ("B", "A"), "bc": ("B", "C")})
LENGTHS = np.array([1.0, 1.0, 3.0])


def test_a_link_counts_by_length_direction_and_use():
    truth, matched = Trips.from_paths([[0, 2]]), Trips.from_paths([[0, 1, 0, 2]])
    precision, recall = 4 / 6, 1
    expected = 200 * precision * recall / (precision + recall)
    assert f_score(NETWORK, matched, truth, LENGTHS) == pytest.approx(expected)
    assert f_score(NETWORK, Trips.from_paths([[1]]), truth, LENGTHS) == 0


def test_only_u_turns_that_were_not_made_are_false():
    truth = Trips.from_paths([[0, 1]])
    assert false_u_turns(NETWORK, Trips.from_paths([[0, 1, 0]]), truth) == 1
    assert false_u_turns(NETWORK, Trips.from_paths([[1], [0]]), truth) == 0
