"""What we write as GMNS meets the constraints of the specification's table schemas."""

import csv
from dataclasses import replace

import pandas as pd
import pytest

from rlflow.core import Network
from rlflow.io import read_network, write_gmns

REQUIRED = {
    "link": ("link_id", "from_node_id", "to_node_id", "directed"),
    "node": ("node_id", "x_coord", "y_coord"),
    "movement": ("mvmt_id", "node_id", "ib_link_id", "ob_link_id", "type"),
}
RULES = {
    "lanes": str.isdigit,
    "directed": {"true", "false"}.__contains__,
    "free_speed": lambda text: 0 <= float(text) <= 200,
    "capacity": lambda text: float(text) >= 0,
    "parking": {"unknown", "none", "parallel", "angle", "other"}.__contains__,
    "type": {"left", "right", "uturn", "thru", "merge", "diverge"}.__contains__,
}
KEYS = {
    "node": ("from_node_id", "to_node_id", "node_id"),
    "link": ("ib_link_id", "ob_link_id", "parent_link_id"),
    "zone": ("zone_id",),
}


def valid_tables(network, folder):
    write_gmns(folder, network)
    tables = {
        file.stem: list(csv.DictReader(file.read_text().splitlines())) for file in folder.iterdir()
    }
    ids = {name: {row[f"{name}_id"] for row in tables.get(name, ())} for name in KEYS}
    assert len(ids["link"]) == len(tables["link"])
    for name, required in REQUIRED.items():
        for row in tables.get(name, ()):
            assert all(row[field] for field in required)
            assert all(rule(row[field]) for field, rule in RULES.items() if row.get(field))
            assert all(row[key] in ids[of] for of in KEYS for key in KEYS[of] if row.get(key))
    return tables


def test_movements_get_a_type_and_capacity_is_for_a_lane(tmp_path):
    places = {"W": (-1, 0), "X": (0, 0), "N": (0, 1), "S": (0, -1), "E": (1, 0)}
    links = {"in": ("W", "X"), **{end: ("X", end) for end in "NSEW"}}
    network = Network.from_links(links, coordinates=places, lanes=[2] * 5, capacity=[3000] * 5)
    network = replace(network, turn_attributes=pd.DataFrame({"penalty": range(5)}))
    tables = valid_tables(network, tmp_path)
    assert [row["type"] for row in tables["movement"]] == [
        "left",
        "right",
        "thru",
        "uturn",
        "uturn",
    ]
    assert {row["capacity"] for row in tables["link"]} == {"1500.0"}
    assert set(read_network(tmp_path).link_attributes["capacity"]) == {3000}


def test_values_that_the_schema_rules_out_come_back(tmp_path):
    links = {"a": ("A", "B"), "b": ("B", "C")}
    odd = {"lanes": [1.5, 2], "free_speed": [999, 50], "parking": ["both sides", "none"]}
    network = Network.from_links(links, capacity=[900, 900], parent_link_id=["gone", "a"], **odd)
    network = replace(network, turn_from=[], turn_to=[])
    valid_tables(network, tmp_path)
    again = read_network(tmp_path)
    pd.testing.assert_frame_equal(again.link_attributes, network.link_attributes)
    assert (again.num_turns, again.nodes.xy) == (0, None)


def test_unequal_directions_of_a_road_get_keys_of_their_own(street, tmp_path):
    lanes, penalties = pd.DataFrame({"lanes": [2, 1, 1, 1, 1]}), range(street.num_turns)
    network = replace(
        street, link_attributes=lanes, turn_attributes=pd.DataFrame({"penalty": penalties})
    )
    rows = valid_tables(network, tmp_path / "copy")["link"]
    assert [row["link_id"] for row in rows] == ["v", "-v", "w", "r"]
    again = read_network(tmp_path / "copy")
    pd.testing.assert_frame_equal(again.turn_keys(), network.turn_keys())


@pytest.mark.parametrize(
    "name",
    [
        "formats/gmns-arlington",
        "formats/sumo-bologna-acosta",
        "formats/matsim-equil",
        "data/tntp/Anaheim",
    ],
)
def test_real_networks_are_written_validly(shared, tmp_path, name):
    network = read_network(shared(name))
    valid_tables(network, tmp_path)
    assert read_network(tmp_path).num_turns == network.num_turns
