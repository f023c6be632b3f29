import pandas as pd
import pytest

from rlflow.core import InputError, Network, Period
from rlflow.datasets.files import Files
from rlflow.io import read_demand, read_network, write_matrix

PARTS = Network.from_links({"a": ("A", "B"), "c": ("C", "D")})


def test_no_demand_vanishes(write, caplog):
    demand = read_demand(write("origin,destination,volume / A,B,4 / A,D,5 / A,B,6"), PARTS)
    assert PARTS.nodes.ids[demand.destinations].tolist() == ["B", "D"]
    assert demand.volumes.tolist() == [10, 5]
    assert "5 trips have no route" in caplog.text


def test_a_zone_stands_for_its_centroid(write, gmns):
    network = gmns(
        node="node_id,node_type,zone_id / A,,1 / Y,centroid,1 / Z,centroid,2",
        link="link_id,from_node_id,to_node_id / a,Y,A / b,A,Z",
    )
    demand = read_demand(write("origin,destination,volume / 1,2,3"), network)
    assert network.nodes.ids[[*demand.origins, *demand.destinations]].tolist() == ["Y", "Z"]


def test_an_unknown_end_is_refused(write):
    with pytest.raises(InputError, match="row 2: destination 'X' is not a node"):
        read_demand(write("origin,destination,volume / A,X,1"), PARTS)


def test_real_demand_keeps_its_total(shared):
    path = shared("formats/gmns-lima/demand.csv")
    assert read_demand(path, read_network(path.parent)).total == pd.read_csv(path)["total"].sum()


ROAD = Network.from_links({"a": ("1", "2"), "b": ("2", "1"), "c": ("2", "3"), "d": ("3", "2")})
CHAIN = "link_id,from_node_id,to_node_id / a,1,2 / b,2,31 / c,31,32 / d,32,41 / e,41,42"
ZONED = "node_id,zone_id / 1, / 2, / 31,1 / 32,1 / 41,2 / 42,2"


def cells(demand, network=ROAD):
    ends = network.nodes.ids[demand.origins] + ">" + network.nodes.ids[demand.destinations]
    return pd.Series(demand.volumes).groupby(ends).sum().to_dict()


@pytest.mark.parametrize("header", ["o_zone_id,d_zone_id", "origin,destination"])
def test_zones_are_not_taken_for_the_nodes_of_their_ids(write, gmns, header):
    network = gmns(link=CHAIN, node=ZONED)
    demand = read_demand(write(f"{header},volume / 1,2,100"), network)
    assert cells(demand, network) == {f"{a}>{b}": 25 for a in (31, 32) for b in (41, 42)}
    with pytest.raises(InputError, match="row 2: d_zone_id '42' is not a zone"):
        read_demand(write("o_zone_id,d_zone_id,volume / 1,42,100"), network)


def test_the_zones_of_a_layer_carry_the_demand(write, gmns, tmp_path):
    gmns(
        link=CHAIN,
        node="node_id,x_coord,y_coord / 1,0,0 / 2,1,0 / 31,2,0 / 32,8,0 / 41,9,0 / 42,20,0",
    )
    data = Files(
        network=str(tmp_path),
        zones=str(write("zone_id,x,y / 2,0,0 / 1,20,0 / 3,8,0", "z.csv")),
        demand=str(write("o_zone_id,d_zone_id,volume / 2,1,30")),
    ).load()
    assert cells(data.demand, data.network) == {"1>42": 10, "2>42": 10, "31>42": 10}


@pytest.mark.parametrize(
    "content",
    [
        ",1,2 / 1,0,40 / 2,25,0",
        "Trips;; / from\\to;2;1 / 1;40,0; / 2;;25,0",
        "zone,1,2,Total / 1,,40,40 / 2,25,-,25 / Grand Total,25,40,65",
        '<data><interval begin="0" end="3600"><tazRelation from="1" to="2" count="40"/>'
        '<tazRelation from="2" to="1" count="25"/></interval></data>',
    ],
)
def test_square_tables_and_sumo(write, content):
    assert cells(read_demand(write(content), ROAD)) == {"1>2": 40, "2>1": 25}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1,2,3 / 2,1,3", "no column origin.*square matrix needs"),
        (",1,2 / 1,0,many / 2,1,0", "row 2: volume is 'many'"),
        (",1,,3 / 2,3,4,5", "column 3 has trips, but no destination"),
        (",1,1 / 2,3,4", "destination '1' appears twice"),
        (",1,2 / 1,0,4 / 1,0,4", "row 3: origin '1' is already in row 2"),
        ("origin,destination,am,pm / 1,2,3,4", "data.matrix=NAME"),
        (
            "origin,destination,period,volume / 1,2,AM,1 / 1,2,PM,1",
            "AM, PM: choose with data.matrix",
        ),
        ("origin,destination,period,volume / 1,2,0-24,9 / 1,2,7-9,1", "row 3: .* overlaps"),
    ],
)
def test_an_unclear_matrix_is_refused(write, content, message):
    with pytest.raises(InputError, match=message):
        read_demand(write(content), ROAD)


@pytest.mark.parametrize(
    "content",
    [
        "origin,destination,period,volume / 1,2,AM,3 / 1,2,PM,40 / 1,2,MD,500",
        "origin,destination,AM,PM,MD / 1,2,3,40,500",
    ],
)
def test_named_periods_are_added_only_on_request(write, content):
    assert read_demand(write(content), ROAD, matrix="pm").total == 40
    assert read_demand(write(content), ROAD, matrix="AM+PM").total == 43


@pytest.mark.parametrize(
    ("header", "early", "late"),
    [
        ("period", "07:00-08:00", "23:00-00:00"),
        ("time_day", "01111100_0700_0800", "01111100_2300_2400"),
        ("begin,end", "7:00,8:00", "23:00,24:00"),
        ("start,end", "7,8", "23,24"),
        ("hour", "7", "23"),
    ],
)
def test_periods_stay_apart(write, caplog, header, early, late):
    path = write(f"origin,destination,{header},volume / 1,2,{early},100 / 1,2,{late},60")
    demand = read_demand(path, ROAD)
    assert demand.volumes.tolist() == [100, 60]
    assert [*demand.strata.begin / 3600, *demand.strata.end / 3600] == [7, 23, 8, 24]
    assert "there are 2 periods" in caplog.text
    half = read_demand(path, ROAD, period=Period("07:30", "12:00"))
    assert (half.total, *half.strata.begin / 3600, *half.strata.end / 3600) == (50, 7.5, 8)


def test_a_days_total_is_not_added_to_its_peak(write):
    path = write("origin,destination,period,volume / 1,2,0-24,900 / 1,2,7-9,100")
    assert read_demand(path, ROAD, period=Period("07:00", "09:00")).total == 100


def test_classes_stay_apart(write, caplog):
    rows = "origin,destination,vehicle_class,volume / 1,2,car,900 / 1,3,truck,100"
    assert read_demand(write(rows), ROAD).strata.vehicle_class.tolist() == ["car", "truck"]
    assert "the classes car, truck" in caplog.text
    assert cells(read_demand(write(rows), ROAD, vehicle_class="Truck")) == {"1>3": 100}
    assert read_demand(write(rows + " / 1,2,all,900 / 1,3,all,100"), ROAD).total == 1000


@pytest.mark.parametrize(("name", "square"), [("m.csv", False), ("m.csv", True), ("m.omx", False)])
@pytest.mark.parametrize("ids", [["10", "9", "200"], ["007", "=Ä", "a,b"]])
def test_what_is_written_is_read_back(tmp_path, name, square, ids):
    if name == "m.omx":
        pytest.importorskip("h5py")
    network = Network.from_links({one: (one, "hub") for one in ids}, centroids=ids)
    table = pd.DataFrame({"o_zone_id": ids, "d_zone_id": ids[::-1], "volume": [1.125, 2, 3e-7]})
    write_matrix(tmp_path / name, table, square)
    expected = {f"{o}>{d}": volume for o, d, volume in table.to_numpy()}
    assert cells(read_demand(tmp_path / name, network), network) == expected


def test_omx_of_several_matrices_needs_a_choice(tmp_path):
    path = tmp_path / "m.omx"
    with pytest.importorskip("h5py").File(path, "w") as file:
        file["data/car"], file["data/hgv"] = [[0, 5], [7, 0]], [[0, 1], [-1, 0]]
        file["data/hgv"].attrs["NA"] = -1
        file["lookup/NO"], file["lookup/district"] = [3, 1], [1, 1]
    assert cells(read_demand(path, ROAD, matrix="car+hgv")) == {"3>1": 6, "1>3": 7}
    with pytest.raises(InputError, match=r"car, hgv: choose with data\.matrix=car"):
        read_demand(path, ROAD)
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(InputError, match="truncated or damaged"):
        read_demand(path, ROAD)
