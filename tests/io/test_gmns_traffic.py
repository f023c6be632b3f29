"""What a GMNS folder says on capacity, delays, uses, times and directions."""

import numpy as np
import pytest

from rlflow.core import Demand, InputError
from rlflow.core.uses import open_to
from rlflow.io import NetworkOptions, Period, read_network, read_trips
from rlflow.solvers.assignment.deterministic import user_equilibrium

LINK = "link_id,from_node_id,to_node_id"
UNITS = "long_length,speed / km,km/h"


def column(network, name):
    return network.link_attributes[name].tolist()


def arcs(network):
    nodes = network.nodes
    return " ".join(f"{a}{b}" for a, b in zip(*nodes.ids[[nodes.tail, nodes.head]], strict=True))


def assigned(network, volume):
    return user_equilibrium(network, Demand([0], [1], [volume])).link_flows


def test_equal_roads_share_traffic_by_their_lanes(gmns):
    rows = "a,A,B,5,50,4,900 / b,A,B,5,50,1,900"
    network = gmns(link=f"{LINK},length,free_speed,lanes,capacity / {rows}", config=UNITS)
    assert assigned(network, 5000) == pytest.approx([4000, 1000])


@pytest.mark.parametrize(
    ("rows", "config", "option", "expected"),
    [
        ("3,2000 / b,A,B,1,600", "", None, [6000, 600]),
        ("3,6000 / b,A,B,1,600", "", None, [6000, 600]),  # more than any lane carries
        ("3,6000 / b,A,B,1,600", "lane", None, [18000, 600]),
        ("3,18000 / b,A,B,1,9000", "", None, [54000, 9000]),  # for a day
        ("2,1500 / b,A,B,1,600", "link", None, [1500, 600]),
        ("2,1500 / b,A,B,1,600", "lane", "link", [1500, 600]),
        ("0,9999 / b,A,B,,600", "", None, [9999, 600]),
    ],
)
def test_capacity_is_that_of_the_link(write, tmp_path, rows, config, option, expected):
    write(f"{LINK},lanes,capacity / a,A,B,{rows}", "link.csv")
    write(f"dataset_name,capacity_per / x,{config}", "config.csv")
    network = read_network(tmp_path, NetworkOptions(capacity_per=option))
    assert column(network, "capacity") == expected


def test_real_capacities_are_by_lane_in_fresno_and_by_link_in_stockholm(shared):
    for city, most in (("fresno", 2400 * 5), ("stockholm", 10_000)):
        table = read_network(shared(f"cases/{city}/network")).link_attributes
        assert table.query("lanes == 5")["capacity"].max() == most


@pytest.mark.parametrize(
    "names", ["VDF_fftt1,VDF_cap1,VDF_alpha1,VDF_beta1", "vdf_fftt,vdf_cap,vdf_alpha,vdf_beta"]
)
def test_the_networks_own_delay_function_holds(gmns, caplog, names):
    # 6 (1 + x / 500) = 9 minutes at x = 250. b takes its time from its length and speed.
    rows = "a,A,B,1,60,2,80,6,500,1,1,2 / b,A,B,9,60,2,80,,,0,1,2"
    head = f"{LINK},length,free_speed,lanes,capacity,{names},VDF_cap2"
    network = gmns(link=f"{head} / {rows}", config=UNITS)
    assert column(network, "capacity") == [500, 160]
    assert column(network, "free_flow_time") == [360, 540]
    assert assigned(network, 1000) == pytest.approx([250, 750])
    assert "not vdf_cap2" in caplog.text


@pytest.mark.parametrize(
    ("cells", "cars", "trucks"),
    [
        (["AUTO", "bus", "", "walk;bike"], [1, 0, 1, 0], [1, 0, 1, 0]),
        (["auto", "auto;truck", "truck", "ALL"], [1, 1, 0, 1], [0, 1, 1, 1]),
        (["car", "hov2;hov3+", "pt", "rail"], [1, 1, 0, 0], [1, 1, 0, 0]),
        (["cbw", "t", "wb", "ct"], [1, 0, 0, 1], [1, 0, 0, 1]),
        (["kfz", "bus", "kfz", "kfz"], [1, 0, 1, 1], [1, 0, 1, 1]),
        (["car", "shuttle", "", "car"], [1, 0, 1, 1], [0, 0, 1, 0]),
    ],
)
def test_allowed_uses_close_links(gmns, tmp_path, cells, cars, trucks):
    rows = " / ".join(f"{i},A,B,{cell}" for i, cell in enumerate(cells))
    network = gmns(link=f"{LINK},allowed_uses / {rows}")
    assert column(network, "cars_allowed") == cars
    assert open_to(network.link_attributes, "HGV").tolist() == trucks
    kept = read_network(tmp_path, NetworkOptions("drive")).link_ids
    assert kept.tolist() == [str(i) for i in np.flatnonzero(cars)]


def test_groups_of_uses_and_the_lanes_of_a_turn(gmns, tmp_path):
    network = gmns(
        link=f"{LINK},allowed_uses / a,A,B,general / b,B,C,public / c,B,C, / d,B,C, / e,C,D,",
        use_group='use_group,uses / general,"private,public" / private,sov / public,"bus,taxi"',
        movement="ib_link_id,ob_link_id,allowed_uses / a,c,bus / a,c,general / a,d,public",
    )
    assert column(network, "cars_allowed") == [1, 0, 1, 1, 1]
    assert network.turn_attributes["cars_allowed"].tolist() == [1, 0, 1, 1, 1]
    cars = read_network(tmp_path, NetworkOptions("drive"))
    assert [cars.turn_name(turn) for turn in range(cars.num_turns)] == ["a > c", "c > e", "d > e"]


def test_a_network_of_paths_is_not_closed(gmns):
    network = gmns(link=f"{LINK},allowed_uses / a,A,B,walk")
    assert "cars_allowed" not in network.link_attributes


@pytest.mark.parametrize(
    ("period", "cars", "capacity", "penalty", "partly"),
    [
        (Period(), None, 2000, 5, True),
        (Period("16:30", "17:30", ["weekdays"]), [0, 0, 1], 2000, 90, False),
        (Period("16:30", "17:30"), None, 2000, 5, True),
        (Period("16:30", "17:30", ["sun"]), None, 2000, 5, False),
        (Period("23:00", "02:00", ["sat"]), None, 1000, 5, False),
    ],
)
def test_time_of_day_tables_hold_in_their_hours(
    gmns, tmp_path, caplog, period, cars, capacity, penalty, partly
):
    days = "monday,tuesday,wednesday,thursday,Friday,saturday,sunday,holiday"
    gmns(
        link=f"{LINK},directed,lanes,capacity / a,A,B,0,1,500 / b,B,C,1,2,1000",
        movement="mvmt_id,ib_link_id,ob_link_id,penalty / m,a,b,5",
        link_tod="link_id,time_day,timeday_id,lanes / a,,peak,0 / b,00000010_2200_0500,,1",
        movement_tod="mvmt_id,time_day,penalty / m,01111100_1500_1900,90",
        time_set_definitions=f"timeday_id,{days},start_time,end_time / "
        "peak,1,1,1,1,1,0,0,0,16:00,18:00",
    )
    caplog.clear()
    network = read_network(tmp_path, period=period)
    links = network.link_attributes
    assert (column(network, "cars_allowed") if "cars_allowed" in links else None) == cars
    assert links["capacity"][2] == capacity
    assert network.turn_attributes["penalty"].max() == penalty
    assert ("link_tod.csv: rows that hold in only a part" in caplog.text) == partly


def test_tables_that_are_not_read_are_named(gmns, caplog):
    gmns(link=f"{LINK} / a,A,B", segment="segment_id / 1", lane_tod="lane_id / 1")
    assert "not read: lane_tod.csv, segment.csv" in caplog.text


@pytest.mark.parametrize(
    ("name", "codes"),
    [
        ("direction", "0 1 -1"),
        ("Dir", "0.0 1.0 -1.0"),
        ("dir", "0 +1 1-"),
        ("oneway", "no yes -1"),
        ("ONEWAY", "B FT TF"),
        ("DIR_TRAVEL", "B F T"),
        ("directionality", "bothDirections inDirection inOppositeDirection"),
    ],
)
def test_direction_is_read_however_it_is_coded(gmns, write, name, codes):
    rows = list(zip("abc", "ABC", "BCD", codes.split(), strict=True))
    network = gmns(link=" / ".join([f"{LINK},{name}", *map(",".join, rows)]))
    assert arcs(network) == "AB BA BC DC"
    features = ",".join(
        f'{{"properties":{{"a_node":"{a}","b_node":"{b}","{name}":"{code}"}},'
        f'"geometry":{{"type":"LineString","coordinates":[[{x},0],[{x + 1},0]]}}}}'
        for x, (_, a, b, code) in enumerate(rows)
    )
    layer = read_network(write(f'{{"features":[{features}]}}', "lines.geojson"))
    assert arcs(layer) == "AB BA BC DC"
    assert layer.shapes.lines()[3][:, 0].tolist() == [3, 2]


def test_unknown_codes_are_named_and_can_be_given(gmns, tmp_path, caplog):
    network = gmns(link=f"{LINK},direction / a,A,B,1 / b,B,C,2 / c,C,D,3 / d,D,E,4")
    assert network.num_links == 4
    assert "codes of the column direction are unknown" in caplog.text
    codes = {"both": "1", "forward": "2", "backward": "3", "closed": "4"}
    network = read_network(tmp_path, NetworkOptions(directions=codes))
    assert arcs(network) == "AB BA BC DC DE ED"
    assert column(network, "cars_allowed") == [1, 1, 1, 1, 0, 0]
    with pytest.raises(InputError, match="row 3: direction is '2'"):
        read_network(tmp_path, NetworkOptions(directions={"both": "1"}))


def test_a_compass_direction_is_no_code(gmns, caplog):
    assert arcs(gmns(link=f"{LINK},direction / a,A,B,NB / b,B,C,E")) == "AB BC"
    assert "WARNING" not in caplog.text


def test_a_row_for_each_direction_is_not_doubled(gmns):
    rows = "a,A,B,False,7 / b,B,A,False,7 / c,B,C,True,7 / d,C,D,False,7"
    assert arcs(gmns(link=f"{LINK},oneway,length / {rows}")) == "AB BA BC CD"
    assert arcs(gmns(link=f'{LINK},oneway / a,A,B,"[True, False]" / b,B,A,nan')) == "AB BA"
    assert arcs(gmns(link=f"{LINK},direction / a,A,B,1 / b,B,A,-1 / c,B,C,1")) == "AB BA BC"
    assert arcs(gmns(link=f"{LINK},directed / a,A,B,0 / a,B,A,1")) == "AB BA"


@pytest.mark.parametrize(
    "names", ["lanes_ab,lanes_ba,capacity_ab,capacity_ba", "AB_Lanes,BA_Lanes,AB_Cap,BA_Cap"]
)
def test_each_direction_has_its_own_columns(gmns, names):
    network = gmns(
        link=f"link_id,a_node,b_node,direction,{names} / a,A,B,0,2,1,1800,900 / b,B,C,-1,,3,,2400",
        node="node_id,is_centroid / A,1 / B,0 / C,0",
    )
    assert (column(network, "lanes"), column(network, "capacity")) == ([2, 1, 3], [1800, 900, 2400])
    assert network.nodes.centroid.tolist() == [True, False, False]


@pytest.mark.parametrize("key", ["agent_id", "route_seq_id"])
def test_an_assignments_routes_carry_their_volumes(gmns, write, key):
    network = gmns(link=f"{LINK} / a,A,B / b,B,C")
    head = f"{key},o_zone_id,d_zone_id,path_id,volume,node_sequence,link_sequence"
    path = write(f"{head} / 1,1,3,0,250.5,A;B;C;,a;b; / 2,2,3,0,4,B;C;,b;")
    assert read_trips(path, network).link_loads(network).tolist() == [250.5, 254.5]
