import numpy as np
import pytest

from rlflow.core import InputError
from rlflow.io import input_files, read_demand, read_flows, read_network

LINKS = "1 2 9 1 ; / 2 3 9 1 ; / 1 4 9 5 ; / 4 3 9 5 ;"


@pytest.mark.parametrize(("first", "turns"), [(4, ["3 > 4"]), (1, ["1 > 2", "3 > 4"])])
def test_zones_below_the_first_through_node_are_closed(write, first, turns):
    text = f"<NUMBER OF ZONES> 3 / <FIRST THRU NODE> {first} / <END OF METADATA> / {LINKS}"
    network = read_network(write(text, "a_net.tntp"))
    assert [network.turn_name(turn) for turn in range(network.num_turns)] == turns
    assert network.nodes.zone_ids.tolist() == ["1", "2", "3", ""]
    assert network.link_attributes["length"].tolist() == [1, 1, 5, 5]


def test_sparse_node_numbers_without_a_node_file_are_kept(write, caplog):
    network = read_network(write("<NUMBER OF NODES> 10 / 1 9 1 / 9 10 1 / 10 2 1", "a_net.tntp"))
    assert (network.nodes.ids.tolist(), network.nodes.xy) == (["1", "2", "9", "10"], None)
    assert "4 nodes are in use" in caplog.text


def test_the_node_file_is_found(write, tmp_path):
    files = [write("1 2 9", "A_net.tntp"), write("node x y ; / 2 3 4 ; / 1 5 6 ;", "a_node.tntp")]
    write("node x y / 1 0 0", "b_node.tntp")
    assert read_network(tmp_path).nodes.xy.tolist() == [[5, 6], [3, 4]]
    assert input_files(tmp_path) == files


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"<NUMBER OF LINKS> 5 / {LINKS}", "row 1: <NUMBER OF LINKS> is 5, but the file has 4"),
        (f"{LINKS} / 4 2 9", "row 5: .*truncated"),
        (f"{LINKS} / 4 x 9 1", "row 5: term_node is 'x'"),
    ],
)
def test_bad_files_are_refused(write, text, message):
    with pytest.raises(InputError, match=message):
        read_network(write(text, "a_net.tntp"))


def test_truncated_demand_is_refused(write):
    network = read_network(write(LINKS, "a_net.tntp"))
    with pytest.raises(InputError, match="is 20, but the entries add up to 10"):
        read_demand(write("<TOTAL OD FLOW> 20 / Origin 1 / 3 : 10;", "a_trips.tntp"), network)


@pytest.mark.parametrize(
    ("name", "links"),
    [
        ("Austin", 18961),
        ("Berlin-Center", 28376),
        ("Berlin-Friedrichshain", 523),
        ("Braess-Example", 5),
        ("Sydney", 75379),
        ("chicago-regional", 39018),
    ],
)
def test_published_networks_load(shared, name, links):
    assert read_network(shared(f"data/tntp/{name}")).num_links == links


def test_an_empty_value_does_not_shift_the_columns(shared):
    attributes = read_network(shared("data/tntp/Munich")).link_attributes
    assert set(attributes["b"]) == {0.15}
    assert attributes["free_flow_time"].isna().sum() == 1
    assert np.isinf(attributes["free_flow_time"]).any()


@pytest.mark.parametrize(("name", "total"), [("Anaheim", 104694.4), ("SiouxFalls", 360600)])
def test_published_flows_balance_the_published_demand(shared, name, total):
    folder = shared(f"data/tntp/{name}")
    network = read_network(folder)
    demand = read_demand(folder / f"{name}_trips.tntp", network)
    flows, nodes = read_flows(folder / f"{name}_flow.tntp", network), network.nodes
    assert demand.total == pytest.approx(total)
    assert np.isfinite(nodes.xy).all()
    inflow = np.bincount(np.r_[nodes.head, demand.origins], np.r_[flows, demand.volumes])
    outflow = np.bincount(np.r_[nodes.tail, demand.destinations], np.r_[flows, demand.volumes])
    np.testing.assert_allclose(inflow, outflow, atol=1e-4)


def test_the_headers_factors_turn_tolls_and_lengths_into_time(write):
    head = "<TOLL FACTOR> 0.02 / <DISTANCE FACTOR> 0.5 / ~ a b capacity length free_flow_time toll"
    network = read_network(write(f"{head} / 1 2 9 4 10 300 ; / 1 2 9 6 10 0 ;", "a_net.tntp"))
    assert network.link_attributes["fixed_cost"].tolist() == [8, 3]
    assert network.link_attributes["free_flow_time"].tolist() == [10, 10]
