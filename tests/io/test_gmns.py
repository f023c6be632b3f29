from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from rlflow.core import InputError, Network
from rlflow.io import input_files, read_network, write_gmns

LINK = "link_id,from_node_id,to_node_id"


def turns(network):
    return [network.turn_name(turn) for turn in range(network.num_turns)]


def assert_round_trip(network, folder):
    write_gmns(folder, network)
    again = read_network(folder)
    assert (again.crs, again.units) == (network.crs, network.units)
    for name in ("link_ids", "turn_from", "turn_to"):
        np.testing.assert_array_equal(getattr(again, name), getattr(network, name))
    for name in ("link_attributes", "turn_attributes"):
        pd.testing.assert_frame_equal(getattr(again, name), getattr(network, name))
    for name in ("nodes", "geometry"):
        np.testing.assert_equal(
            *(getattr(n, name) and vars(getattr(n, name)) for n in (again, network))
        )


def test_ids_that_look_like_floats_match(gmns, caplog):
    network = gmns(node="node_id / 11 / 12", link=f"{LINK} / 1,11.0,12.0 / 2,12.0,11.0")
    assert network.nodes.ids[network.nodes.tail].tolist() == ["11", "12"]
    assert caplog.text.count("'11.0' to '11'") == 1


def test_very_large_and_number_like_ids_stay_text(gmns):
    ids, nodes = ["007", "7", "NA", "1E3", "-4#1"], ["9007199254740992", "9007199254740993", "-5"]
    rows = [f"{link},{nodes[1]},-5" for link in ids]
    network = gmns(node=" / ".join(["node_id", *nodes]), link=" / ".join([LINK, *rows]))
    assert (network.link_ids.tolist(), network.nodes.ids.tolist()) == (ids, nodes)
    assert set(network.nodes.tail) == {1}


def test_free_connectors_do_not_cross_a_centroid(gmns):
    network = gmns(
        node="node_id,node_type,zone_id / Z,Centroid,1 / A,, / B,,",
        link=f"{LINK},length / in,Z,A,0 / out,A,Z,0 / a,A,B,1",
    )
    assert turns(network) == ["in > out", "in > a"]
    assert network.link_attributes["length"].tolist() == [0, 0, 1]


@pytest.mark.parametrize("word", ["false", "False", "0"])
def test_a_two_way_row_is_two_links(gmns, word):
    network = gmns(link=f"{LINK},directed / w,A,B,{word} / r,B,C,true")
    assert network.link_keys().to_numpy().tolist() == [["w", "A"], ["w", "B"], ["r", "B"]]


def test_separate_parts_are_reported(gmns, caplog):
    assert gmns(link=f"{LINK} / a,A,B / c,C,D").num_links == 2
    assert "2 separate parts" in caplog.text


def test_movements_restrict_only_their_nodes(street, gmns):
    network = gmns(movement="node_id,ib_link_id,ob_link_id,penalty / B,v,w,5 / B,v,w,7")
    assert turns(network) == [
        "v from A > w from B",
        "v from B > v from A",
        "w from B > w from C",
        "w from B > r",
    ]
    np.testing.assert_array_equal(network.turn_attributes["penalty"], [5] + [np.nan] * 3)


def test_a_state_graph_may_stay(gmns, tmp_path):
    network = gmns(link="link_id / a / b", movement="ib_link_id,ob_link_id / a,b / a,a")
    assert (network.nodes, turns(network)) == (None, ["a > a", "a > b"])
    assert_round_trip(network, tmp_path / "copy")


def test_shapes_run_in_the_direction_of_travel(gmns, tmp_path):
    network = gmns(
        node="node_id,x_coord,y_coord / A,0,0 / B,2,0",
        link=f"{LINK},directed,geometry_id,dir_flag,length / "
        "a,B,A,1,g,-1,9 / w,B,A,0,g,,9 / s,A,B,1,,,9",
        geometry='geometry_id,geometry / g,"LINESTRING Z (0 0 5, 1 1 5, 2 0 5)"',
        config="long_length,crs / mile,32619",
    )
    east = [[0, 0], [1, 1], [2, 0]]
    lines = [line.tolist() for line in network.shapes.lines()]
    assert lines == [east[::-1], east[::-1], east, east[::2]]
    assert (network.crs, network.units) == ("EPSG:32619", {"length": "mile"})
    assert sorted(input_files(tmp_path)) == sorted(tmp_path.iterdir())
    assert_round_trip(network, tmp_path / "copy")


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"link": f"{LINK} / a,A,B / a,B,C"}, "row 3: link_id 'a' is already in row 2"),
        ({"link": f"{LINK},directed / a,A,B,maybe"}, "row 2: directed is 'maybe'"),
        ({"link": f"{LINK},length / a,A,B,-1"}, "row 2: length is -1"),
        ({"link": f"{LINK},geometry / a,A,B,POINT (1 2)"}, "row 2: geometry"),
        ({"link": "link_id,here,there / a,A,B"}, "no columns from_node_id and to_node_id"),
        ({"node": "node_id / A / B"}, "link.csv, row 3: to_node_id 'C' is not in node.csv"),
        ({"movement": "ib_link_id,ob_link_id / a,x"}, "row 2: ob_link_id 'x'"),
        ({"movement": "ib_link_id,ob_link_id / b,a"}, "row 2: link 'b' does not end where"),
        ({"config": "crs / flat"}, "config.csv: the crs 'flat' is unknown"),
    ],
)
def test_bad_networks_are_refused(gmns, tables, message):
    with pytest.raises(InputError, match=message):
        gmns(**{"link": f"{LINK} / a,A,B / b,B,C", **tables})


def test_banned_turns_and_unequal_directions_survive_writing(street, tmp_path):
    attributes = pd.DataFrame({"grade": [1, -1, 0, 0, 0]})
    network = replace(street, turn_from=[], turn_to=[], link_attributes=attributes)
    assert_round_trip(network, tmp_path / "copy")
    with pytest.raises(InputError, match=r"movement\.csv: this would be read"):
        write_gmns(tmp_path / "copy", Network.from_links({"a": ("A", "B")}))


@pytest.mark.parametrize(
    ("name", "links"),
    [
        ("formats/gmns-arlington", 14 + 2 * 13),
        ("formats/gmns-lima", 6095),
        ("cases/berlin/network", 523),
        ("cases/borlange/network", 7288),
        ("cases/fresno/network", 2413),
        ("cases/shanghai/network", 714),
        ("data/tntp/Anaheim", 914),
        ("data/tntp/Munich", 1872),
    ],
)
def test_real_networks_round_trip(shared, tmp_path, name, links):
    network = read_network(shared(name))
    assert network.num_links == links
    assert_round_trip(network, tmp_path)


def test_a_centroid_is_one_however_the_word_is_typed(gmns):
    nodes = "node_id,node_type / A,Centroid. / B,signal / C,\uff43entroid"
    network = gmns(link="link_id,from_node_id,to_node_id / a,A,B / b,B,C", node=nodes)
    assert network.nodes.centroid.tolist() == [True, False, True]
