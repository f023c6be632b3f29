import json

import numpy as np
import pandas as pd
import pytest
import shapely

from rlflow.core import InputError, Network, Zones
from rlflow.core.connectors import connect
from rlflow.core.zones import zones_of
from rlflow.datasets.files import Files
from rlflow.io import read_zones
from rlflow.io.roads.projection import transform

LINKS = "link_id,from_node_id,to_node_id,directed / a,1,2,0 / b,2,3,0 / c,3,4,0"
NODES = "node_id,x_coord,y_coord / 1,500000,0 / 2,501000,0 / 3,502000,0 / 4,503000,0"
BOXES = {"2": (499_500, -500, 501_500, 500), "1": (501_500, -500, 503_500, 500)}


def members(network, zones):
    return {z: network.nodes.ids[zones.zone_of_node == i].tolist() for i, z in enumerate(zones.ids)}


def geojson(boxes, move=lambda points: points):
    shapes = {zone: shapely.transform(shapely.box(*box), move) for zone, box in boxes.items()}
    features = [
        {"properties": {"TAZ": zone, "jobs": 7}, "geometry": shape.__geo_interface__}
        for zone, shape in shapes.items()
    ]
    return json.dumps({"type": "FeatureCollection", "features": features}).encode()


@pytest.fixture
def road(gmns):
    return gmns(link=LINKS, node=NODES, config="crs / EPSG:32633")


def test_a_table_gives_figures_to_the_networks_zones(gmns, write, caplog):
    network = gmns(link=LINKS, node="node_id,zone_id / 1, / 2,7 / 3,1 / 4,1")
    zones = read_zones(write("zone_id,name,jobs / 1,Docks,30 / 9,Moor,4"), network)
    assert members(network, zones) == {"1": ["3", "4"], "9": [], "7": ["2"]}
    np.testing.assert_array_equal(zones.attributes, [[30], [4], [np.nan]])
    assert "zones have no node" in caplog.text
    assert "such as '7', have no row" in caplog.text


def test_a_centroid_is_a_zone_and_never_joins_one_by_its_number(gmns):
    nodes = "node_id,zone_id,node_type / 1,,centroid / 2,1, / 3,, / 4,,centroid"
    network = gmns(link=LINKS, node=nodes)
    assert members(network, zones_of(network)) == {"node 1": ["1"], "1": ["2"], "4": ["4"]}
    assert len(zones_of(Network.from_links({"a": ("A", "B")}))) == 0


def test_polygons_in_another_projection_hold_their_nodes(road, write):
    path = write(geojson(BOXES, lambda xy: transform(xy, "EPSG:32633", "EPSG:4326")), "z.geojson")
    zones = read_zones(path, road)
    assert members(road, zones) == {"2": ["1", "2"], "1": ["3", "4"]}
    assert zones.attributes["jobs"].tolist() == [7, 7]


@pytest.mark.parametrize("name", ["zones.gpkg", "zones.shp"])
def test_a_gis_file(road, tmp_path, name):
    shapes = shapely.to_wkb([shapely.box(*box) for box in BOXES.values()])
    pytest.importorskip("pyogrio").raw.write(
        *(str(tmp_path / name), shapes, [np.array([2, 1])], ["ZONE_ID"]),
        geometry_type="Polygon",
        crs="EPSG:32633",
    )
    assert members(road, read_zones(tmp_path / name, road)) == {"2": ["1", "2"], "1": ["3", "4"]}


def test_a_zone_without_a_node_takes_the_nearest(road, write):
    path = write(geojson(BOXES | {"isle": (502_900, 900, 503_100, 1000)}), "z.geojson")
    assert members(road, read_zones(path, road)) == {"2": ["1", "2"], "1": ["3"], "isle": ["4"]}


def test_nodes_go_to_the_nearest_centre(road, write):
    zones = read_zones(write("zone_id,x_coord,y_coord / w,499000,0 / e,502000,50"), road)
    assert members(road, zones) == {"w": ["1"], "e": ["2", "3", "4"]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("zone_id,jobs / 1,5", "no zone, such as '1', is a zone of the network"),
        ("zone_id,x,y / 1,15,0", "far from the network"),
        ("zone_id,x,y / 1,500000,0 / 1,500000,0", "row 3: zone_id '1' is already in row 2"),
        ("zone_id,x,y,jobs / 1,500000,0,-2", "row 2: jobs is -2"),
        ("zone_id,geometry / 1,POLYGON", "row 2: geometry is not a polygon"),
    ],
)
def test_bad_zones_are_refused(road, write, content, message):
    with pytest.raises(InputError, match=message):
        read_zones(write(content), road)


def test_connectors_spread_over_a_zone_and_avoid_its_motorway():
    ends = {f"{i}>{j}": (str(i), str(j)) for i in range(17) for j in (i - 1, i + 1) if 0 <= j < 17}
    speeds = [120 if int(a) + int(b) > 25 else 50 for a, b in ends.values()]
    places = {str(i): (i, 0) for i in range(17)}
    network = Network.from_links(ends, coordinates=places, free_speed=speeds)
    connectors = connect(network, Zones(["w", "e"], [0] + [1] * 16, pd.DataFrame()))
    demand = connectors.demand(np.array([0, 1]), np.array([1, 1]), np.array([100.0, 8.0]))
    rows = list(zip(demand.origins, demand.destinations, demand.volumes, strict=True))
    assert rows == [(0, n, 25) for n in (2, 5, 8, 11)] + [(n, n, 2) for n in (2, 5, 8, 11)]


def test_real_zones_keep_their_people(shared):
    path = shared("cases/roanoke/zones.csv")
    zones = Files(network=str(path.parent / "network"), zones=str(path)).load().zones
    assert zones.attributes["population"].sum() == pd.read_csv(path)["population"].sum()
    assert (zones.sizes == 1).all()
