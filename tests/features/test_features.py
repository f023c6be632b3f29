from dataclasses import replace

import numpy as np
import pytest

from rlflow.core import InputError, Network, Shapes
from rlflow.features.build import build_features
from rlflow.io import read_network

PLACES = {"W": (-1, 0), "O": (0, 0), "E": (1, 0.1), "N": (0, 1), "S": (0, -1)}
CROSS = Network.from_links(
    {"in": ("W", "O"), **{end: ("O", end) for end in "ENSW"}},
    coordinates=PLACES,
    length=[50, 200, 700, 2000, 50],
    kind=["main", "main", "side", "side", "main"],
)


def turns_with(network, name):
    column = build_features(network, [name]).turns.toarray()[:, 0]
    return [network.turn_name(turn) for turn in np.flatnonzero(column)]


def test_turn_directions_come_from_the_geometry():
    assert turns_with(CROSS, "left_turn") == ["in > N"]
    assert turns_with(CROSS, "right_turn") == ["in > S"]
    assert turns_with(CROSS, "u_turn") == ["in > W", "W > in"]


def test_shapes_give_turn_directions_without_nodes():
    network = replace(CROSS, nodes=None, geometry=CROSS.shapes)
    assert turns_with(network, "left_turn") == ["in > N"]
    assert turns_with(network, "right_turn") == ["in > S"]


def test_a_turn_has_the_features_of_the_link_that_it_enters():
    features = build_features(CROSS, ["length", "left_turn"])
    turn = CROSS.find_turns(np.array([0]), np.array([2]))[0]
    assert features.of_steps(CROSS).toarray()[turn].tolist() == [700, 1]


def test_a_bent_link_turns_by_its_own_last_segment():
    network = Network.from_links({"a": ("A", "B"), "b": ("B", "C")})
    points = [[0, 0], [10, 5], [10, 0], [10, 0], [10, 0], [20, 0]]  # it arrives heading south
    assert turns_with(replace(network, geometry=Shapes(points, [0, 4, 6])), "left_turn") == [
        "a > b"
    ]


def test_a_text_column_gives_an_indicator_for_each_value():
    features = build_features(CROSS, ["kind", "length"])
    assert features.names == ("kind=main", "kind=side", "length")
    assert features.links.toarray()[2].tolist() == [0, 1, 700]
    assert build_features(CROSS, ["kind=side"]).links.toarray().ravel().tolist() == [0, 0, 1, 1, 0]


def test_a_column_wins_over_a_built_in_feature():
    network = Network.from_links({"a": ("A", "B")}, link_constant=[7])
    assert build_features(network, ["link_constant"]).links.toarray().tolist() == [[7]]


def test_road_classes_use_the_papers_limits_where_the_unit_is_known():
    features = build_features(replace(CROSS, units={"length": "m"}), ["road_class"])
    classes = [features.names[i].partition("=")[2] for i in features.links.toarray().argmax(axis=1)]
    assert classes == ["up to 100", "up to 500", "up to 1000", "over 1000", "up to 100"]


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["lenght"], "no feature 'lenght'. This network has: length"),
        (["length", "length"], "listed twice"),
        (["left_turn"], "needs coordinates"),
        (["length=3"], "never holds '3'"),
        (["toll"], "toll cannot be a feature: it is empty on link b"),
        ([], "one or more"),
    ],
)
def test_a_feature_that_cannot_be_built_is_named(names, message):
    network = Network.from_links(
        {"a": ("A", "B"), "b": ("B", "C")}, length=[1, 2], toll=[0, np.nan]
    )
    with pytest.raises(InputError, match=message):
        build_features(network, names)


def test_an_infinite_column_is_refused_by_name(shared):
    munich = read_network(shared("data/tntp/Munich"))
    with pytest.raises(InputError, match="free_flow_time cannot be a feature"):
        build_features(munich, ["free_flow_time"])
