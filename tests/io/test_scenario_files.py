"""Tables of new links, of changes and of growth."""

import numpy as np
import pytest

from rlflow.core import Demand, InputError, Network
from rlflow.core.zones import zones_of
from rlflow.io import read_network
from rlflow.io.growth import read_growth
from rlflow.io.link_changes import read_link_changes
from rlflow.io.new_links import read_new_links

HEAD = "link_id,from_node_id,to_node_id"


@pytest.fixture
def network(tmp_path):
    files = {
        "link": f"{HEAD},length,free_speed,lanes,capacity,facility_type\n"
        "a,A,B,1,60,2,900,main\nb,B,C,1,30,1,900,side\nc,B,D,1,30,1,900,side",
        "node": "node_id,x_coord,y_coord\nA,0,0\nB,1000,0\nC,2000,0\nD,1000,1000",
        "movement": "mvmt_id,node_id,ib_link_id,ob_link_id\n1,B,a,b",
        "config": "long_length,speed,capacity_per\nkm,km/h,lane",
    }
    (folder := tmp_path / "network").mkdir()
    for name, text in files.items():
        (folder / f"{name}.csv").write_text(text)
    return read_network(folder)


def test_a_new_road_by_a_new_node_keeps_the_old_bans(network, write):
    rows = (
        f"{HEAD},directed,lanes,capacity,facility_type,geometry / "
        'n,B,X,false,2,1000,main,"LINESTRING (1000 -500, 1000 0)" / m,X,C,true,,,side,'
    )
    after = read_new_links(write(rows), network)
    new = after.link_attributes.iloc[3:]
    assert after.link_ids.tolist() == ["a", "b", "c", "n", "n", "m"]
    assert after.nodes.xy[-1].tolist() == [1000, -500]
    assert new["length"].tolist() == pytest.approx([0.5, 0.5, 1.25**0.5])
    assert new["free_flow_time"].tolist() == pytest.approx([30, 30, 120 * 1.25**0.5])
    assert new["capacity"].tolist() == [2000, 2000, 900]
    turns = set(map(after.turn_name, range(after.num_turns)))
    assert {"a > b", "a > n from B", "n from X > c", "n from B > m"} <= turns
    assert "a > c" not in turns


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (HEAD, "no links"),
        (f"{HEAD} / a,A,C", "row 2: link 'a' is already"),
        (f"{HEAD} / n,A,C / n,A,D", "row 3: link_id 'n' is already"),
        (f"{HEAD} / n,A,c", "row 2: node 'c' is not in the network"),
        (f"{HEAD},free_speed / n,A,C,0", "row 2: free_speed is 0"),
        (f"{HEAD},length / n,A,C,-1", "row 2: length is -1"),
        (f'{HEAD},geometry / n,X,Y,"LINESTRING (5 5, 9 9)"', "row 2: the link joins no node"),
    ],
)
def test_bad_new_links_are_refused(network, write, rows, message):
    with pytest.raises(InputError, match=message):
        read_new_links(write(rows), network)


def test_times_and_capacities_follow_speeds_and_lanes(network, write):
    rows = "link_id,free_speed,lanes,capacity,toll / a,30,1,, / b,,2,700,3"
    table = read_link_changes(write(rows), network, ["toll"]).link_attributes
    assert table["free_flow_time"].tolist() == pytest.approx([120, 120, 120])
    assert table["capacity"].tolist() == [900, 1400, 900]
    assert table["toll"].fillna(0).tolist() == [0, 3, 0]


def test_each_listed_zone_grows_by_its_factor(write):
    roads = {name: (name[0], name[1]) for name in ("AM", "BM", "CM", "DM")}
    network = Network.from_links(roads, centroids=list("ABCD"))
    zones, nodes = zones_of(network), np.flatnonzero(network.nodes.centroid)
    origins, destinations = nodes[np.array(np.nonzero(~np.eye(4, dtype=bool)))]
    demand = Demand(origins, destinations, np.arange(1.0, 13))
    factors = read_growth(write("zone_id,growth / B,2 / A,1.5"), zones).factors(demand)
    for node, factor in zip(nodes, (1.5, 2), strict=False):
        own = (origins == node) | (destinations == node)
        assert np.average(factors[own], weights=demand.volumes[own]) == pytest.approx(factor)
    assert factors[-1] == 1
    with pytest.raises(InputError, match="row 2: zone_id 'M' is not a zone"):
        read_growth(write("zone_id,growth / M,2"), zones)
