import json
import shutil
import sqlite3
import sys
from contextlib import closing

import numpy as np
import pytest

from rlflow.core import InputError
from rlflow.io import NetworkOptions, input_files, read_network


@pytest.fixture
def lines(write):
    def read(*features, **options):
        items = [
            {
                "properties": properties,
                "geometry": {
                    "type": "MultiLineString" if isinstance(points[0], list) else "LineString",
                    "coordinates": points,
                },
            }
            for points, properties in features
        ]
        path = write(json.dumps({"features": items}), "roads.geojson")
        return read_network(path, NetworkOptions(**({"crs": "plane"} | options)))

    return read


def test_ends_join_within_the_tolerance_but_a_bridge_does_not(lines, caplog):
    first, second = [(0, 50), (50, 50), (100, 50)], [(100, 50.000001), (200, 50)]
    features = (first, {}), (second, {}), ([(50, 0), (50, 50), (50, 90)], {})
    assert len(lines(*features).nodes) == 5
    assert "within 0.5 units" in caplog.text
    assert "2 separate parts" in caplog.text
    assert len(lines(*features, tolerance=0).nodes) == 6


@pytest.mark.parametrize(("gap", "nodes"), [(3e-6, 3), (1e-5, 4)])
def test_the_tolerance_is_in_metres_on_a_map_in_degrees(lines, gap, nodes):
    features = ([(9, 48), (9, 48.001)], {}), ([(9, 48.001 + gap), (9, 48.002)], {})
    assert len(lines(*features, crs=None).nodes) == nodes


def test_lines_are_split_only_on_request(lines, caplog):
    features = ([(0, 0), (1, 0), (4, 0)], {"length": 8}), ([(1, 0), (1, 5)], {"length": 5})
    assert lines(*features).num_links == 4
    assert "split_lines=true" in caplog.text
    network = lines(*features, split_lines=True)
    assert network.link_ids[::2].tolist() == ["1#0", "1#1", "2"]
    assert network.link_attributes["length"][::2].tolist() == [2, 6, 5]


def test_parts_that_do_not_touch_are_separate_links(lines):
    parts = [[(0, 0), (1, 0)], [(1, 0), (2, 0)], [(7, 0), (8, 0)]]
    assert lines((parts, {"oneway": "yes"})).link_attributes["length"].tolist() == [2, 1]


@pytest.mark.parametrize("words", [("yes", "-1", "no"), ("F", "T", "B"), (True, -1, None)])
def test_one_way_codes(lines, words):
    network = lines(*(([(0, y), (9, y)], {"oneway": word}) for y, word in enumerate(words)))
    assert [line[0, 0] for line in network.shapes.lines()] == [0, 9, 0, 9]


def test_node_ids_are_exact_and_turn_a_line_drawn_backwards(lines):
    big = 2**53 + 1
    network = lines(
        ([(5, 0), (0, 0)], {"Name": "a", "from": 1, "to": big}),
        ([(5, 0), (9, 0)], {"Name": "b", "from": big, "to": 3}),
        columns={"link_id": "Name"},
    )
    assert network.turn_name(0) == "a > b"
    assert network.nodes.ids.tolist() == ["1", str(big), "3"]
    assert network.nodes.xy[:, 0].tolist() == [0, 5, 9]


def test_a_missing_extra_names_its_install_command(write, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyogrio", None)
    with pytest.raises(InputError, match=r'pip install "\.\[gis\]"'):
        read_network(write(b"SQLite format 3\0", "roads.gpkg"))


def test_bubenec_is_measured_on_the_ground_and_not_on_its_map(shared):
    pytest.importorskip("pyogrio")
    path = shared("formats/gpkg-bubenec/bubenec.gpkg")
    network = read_network(path)
    with closing(sqlite3.connect(f"{path.as_uri()}?immutable=1", uri=True)) as database:
        (streets,) = database.execute("select count(*) from streets").fetchone()
    assert (network.num_links, network.crs) == (2 * streets, "EPSG:3857")
    on_map = sum(np.hypot(*np.diff(line, axis=0).T).sum() for line in network.shapes.lines())
    ratio = network.link_attributes["length"].sum() / on_map
    assert ratio == pytest.approx(np.cos(np.radians(50.1)), rel=0.005)  # Mercator, in Prague
    with pytest.raises(InputError, match="layers of lines: streets"):
        read_network(path, NetworkOptions(layer="plots"))


def test_shanghai_has_one_link_for_each_record(shared, caplog):
    ogr = pytest.importorskip("pyogrio")
    path = shared("formats/shapefile-shanghai/network_shp.shp")
    network = read_network(path.parent)
    (lengths,) = ogr.raw.read(path, columns=["length"])[3]
    assert network.link_attributes["length"].tolist() == lengths.tolist()
    assert network.link_attributes["name"][0] == "成都南路"
    starts = network.shapes.points[network.shapes.ptr[:-1]]
    np.testing.assert_allclose(starts, network.nodes.xy[network.nodes.tail])
    assert len(input_files(path)) == 5
    assert "typically" not in caplog.text


@pytest.mark.parametrize("ending", ["*.shp", "*.dbf", "*.shx", "*.gpkg"])
def test_truncated_layers_are_refused(shared, tmp_path, ending):
    pytest.importorskip("pyogrio")
    folder = "gpkg-bubenec" if ending == "*.gpkg" else "shapefile-shanghai"
    for file in shared(f"formats/{folder}").iterdir():
        shutil.copyfile(file, tmp_path / file.name)
    (cut,) = tmp_path.glob(ending)
    cut.write_bytes(cut.read_bytes()[: cut.stat().st_size // 2])
    with pytest.raises(InputError, match="truncated"):
        read_network(tmp_path)


@pytest.mark.parametrize("key", ["fid", "link_id", "ogc_fid"])
def test_a_geopackages_key_names_its_links(tmp_path, key):
    ogr, shapely = pytest.importorskip("pyogrio"), pytest.importorskip("shapely")
    shapes = shapely.to_wkb(shapely.linestrings([[(0, 0), (9, 0)], [(9, 0), (9, 9)]]))
    settings = {"geometry_type": "LineString", "crs": "EPSG:32633", "layer_options": {"FID": key}}
    values = [np.array([4, 17]), np.array([1, 1])]
    ogr.raw.write(tmp_path / "a.gpkg", shapes, values, [key, "oneway"], **settings)
    network = read_network(tmp_path / "a.gpkg")
    assert network.link_ids.tolist() == ["4", "17"]
    assert key not in network.link_attributes
