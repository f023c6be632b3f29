"""XML and JSON files that are hostile, too large, cut short or otherwise damaged."""

import bz2
import gzip
import random
import re

import pytest

from rlflow.core import InputError, Network
from rlflow.io import Period, read_counts, read_network, read_trips

ROADS = Network.from_links(
    {"a": ("A", "B"), "b": ("B", "C")},
    coordinates={"A": (0, 0), "B": (9, 0), "C": (9, 9)},
    lanes=[1, 2],
)
LANE = '<lane id="l" speed="9" length="5" shape="0,0 1,1 2,2"/>'
FILES = {
    "n.osm": '<osm version="0.6"><node id="1" lat="1" lon="1"/><node id="2" lat="1" lon="2"/>'
    '<way id="1"><nd ref="1"/><nd ref="2"/><tag k="highway" v="road"/></way></osm>',
    "n.graphml": '<graphml><key id="d" for="edge" attr.name="length" attr.type="double"/>'
    '<graph edgedefault="directed"><node id="1"/><node id="2"/>'
    '<edge source="1" target="2"><data key="d">2</data></edge></graph></graphml>',
    "n.net.xml": '<net><location netOffset="-5,-5" projParameter="+proj=utm +zone=32"/>'
    f'<edge id="a" from="1" to="2">{LANE}</edge><edge id="b" from="2" to="1">{LANE}</edge>'
    '<junction id="1" x="0" y="0"/><junction id="2" x="2" y="2"/>'
    '<connection from="a" to="b" fromLane="0" toLane="0"/></net>',
    "network.xml": '<network><node id="1" x="0" y="0"/><node id="2" x="1" y="0"/>'
    '<link id="a" from="1" to="2" length="1" freespeed="2" modes="car"/></network>',
    "n.json": '{"directed": 1, "graph": {"crs": 4326}, "nodes": [{"id": 1, "x": 1, "y": 2}, '
    '{"id": 2, "x": 2, "y": 2}], "links": [{"source": 1, "target": 2, "key": 0, "maxspeed": 2}]}',
    "n.geojson": '{"features": [{"properties": {"id": 1, "oneway": 1, "length": 2}, '
    '"geometry": {"type": "LineString", "coordinates": [[1, 1], [2, 2]]}}]}',
    "trips.xml": '<routes><route id="r" edges="a b"/><vehicle id="v" depart="1" route="r"/>'
    '<flow id="f" begin="0" end="9" period="2"><routeDistribution last="0">'
    '<route edges="a" probability="1"/></routeDistribution></flow></routes>',
    "counts_sumo.xml": '<data><interval begin="0" end="9"><edge id="a" entered="1"/>'
    '<edgeRelation from="a" to="b" count="2"/></interval></data>',
    "counts_matsim.xml": '<counts><count loc_id="a"><volume h="1" val="2"/></count></counts>',
    "counts_lanes.csv": "link_id,lane,class,date,begin,end,count\na,0,car,2024-01-01,0:00,0:30,1\n"
    "b,0,car,2024-01-01,0:00,0:30,2\nb,1,car,2024-01-01,0:30,1:00,3\n",
    "counts_places.csv": "x,y,direction,time,count\n1,0,E,0,1\n1,0,E,900,2\n9,5,both,0,3\n",
}
JUNK = ["", "", "x", "0", "1", "2", "a", "-1", "inf", "nan", "1e999", "1e300", "null", "[]", "{}"]
MARKUP = [name for name in FILES if not name.endswith("csv")]


def read(path):
    if path.name.startswith("n"):
        return read_network(path)
    reader = read_trips if path.name.startswith("trips") else read_counts
    return reader(path, ROADS, period=Period("00:00", "01:00"))


@pytest.fixture(params=FILES)
def name(request):
    if request.param == "n.osm":
        pytest.importorskip("osmium")
    return request.param


def test_wrong_values_never_crash_a_reader(write, name):
    read(write(FILES[name], name))
    rng, refusals = random.Random(0), []
    for _ in range(30):
        pieces = re.split(r"([\w.]+)", FILES[name])
        for _ in range(rng.randint(1, 2)):
            pieces[rng.randrange(1, len(pieces), 2)] = rng.choice(JUNK)
        try:
            read(write("".join(pieces), name))
        except InputError as error:
            refusals.append(error)
    assert refusals
    assert all(error.file is not None for error in refusals)


@pytest.mark.parametrize("name", MARKUP, indirect=True)
def test_a_file_that_is_cut_anywhere_is_refused(write, name):
    for size in range(20, len(FILES[name]), 13):
        with pytest.raises(InputError, match="truncated"):
            read(write(FILES[name][:size], name))


@pytest.mark.parametrize("name", [name for name in MARKUP if "json" not in name])
@pytest.mark.parametrize("entity", ['"&#38;e;&#38;e;"', 'SYSTEM "secret.txt"'])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_entities_are_not_expanded(write, name, entity, encoding):
    text = f"<!--{' ' * 200_000}--><!DOCTYPE x [<!ENTITY e {entity}>]>{FILES[name]}"
    with pytest.raises(InputError, match="entity 'e'"):
        read(write(text.encode(encoding), name))


def test_a_large_truncated_file_is_refused_before_it_is_read(write):
    fault = '<vehicle id="v" route="unknown"/>'
    with pytest.raises(InputError, match="does not end with </routes>"):
        read(write(f"<routes>{fault}{'<a/>' * 300_000}", "trips.xml"))


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress])
def test_the_size_limit_holds_after_unpacking(write, monkeypatch, pack):
    path = write(pack(FILES["network.xml"].encode() + b" " * 20_000), "network.xml")
    assert read(path).num_links == 1
    monkeypatch.setattr("rlflow.io.table.decoding.MAX_BYTES", 10_000)
    with pytest.raises(InputError, match="limit of 10,000 bytes"):
        read(path)


@pytest.mark.parametrize(
    "text", ["<network>" + "<a>" * 5000, '{"a":' + "[" * 10**5 + "}"], ids=["xml", "json"]
)
def test_deep_nesting_is_refused(write, text):
    with pytest.raises(InputError, match="nested"):
        read(write(text, "n.txt"))
