"""A mutated file of any format gives a result, or an InputError that names a file."""

import os
import random
import re

import pytest

from rlflow.core import InputError, Network
from rlflow.io import NetworkOptions, Period, read_counts, read_demand, read_network, read_trips

ROUNDS = int(os.environ.get("MUTATION_ROUNDS", "25"))  # more for a deeper search
ROADS = Network.from_links({"a": ("A", "B"), "b": ("B", "C"), "c": ("C", "A")}, lanes=[1, 1, 1])
LANE = '<lane id="l" speed="9" length="5" shape="0,0 1,1 2,2" disallow="truck"/>'
DAYS = "monday,tuesday,wednesday,thursday,friday,saturday,sunday"
GMNS = {
    "link.csv": "link_id,from_node_id,to_node_id,direction,length,free_speed,lanes,capacity,"
    "allowed_uses,vdf_fftt1,vdf_alpha1,toll_ab,toll_ba,dir_flag\n"
    "a,1,2,0,1,50,2,900,road,1,1,2,3,1\nb,3,2,-1,1,50,1,900,bus,,,0,0,0\n",
    "node.csv": "node_id,x_coord,y_coord,is_centroid,x_coord_filled_in\n"
    "1,0,0,1,\n2,1,0,0,\n3,2,0,0,true\n",
    "movement.csv": "mvmt_id,ib_link_id,ob_link_id,penalty,allowed_uses\n"
    "1,a,b,3,bus\n2,a,b,3,road\n",
    "config.csv": "long_length,speed,capacity_per\nkm,kph,lane\n",
    "link_tod.csv": "link_id,time_day,timeday_id,lanes,toll,allowed_uses\n"
    "a,11111111_0000_0900,,1,2,car\nb,,am,0,,\n",
    "movement_tod.csv": "mvmt_id,time_day,penalty\n1,11111111_0000_0900,9\n",
    "time_set_definitions.csv": f"timeday_id,{DAYS},start_time,end_time\n"
    "am,1,1,1,1,1,1,1,00:00,09:00\n",
    "use_group.csv": 'use_group,uses\nroad,"car,bus"\n',
    "use_definition.csv": "use,mode_id\ncar,c\n",
}
FILES = GMNS | {
    "n_net.tntp": "<NUMBER OF ZONES> 2\n<NUMBER OF NODES> 3\n<TOLL FACTOR> 1\n<DISTANCE FACTOR> 2\n"
    "~ a b capacity length toll ;\n1 2 3 4 5 ;\n2 3 4 5 0 ;\n",
    "n.osm": '<osm version="0.6"><node id="1" lat="1" lon="1"/><node id="2" lat="1" lon="2">'
    '<tag k="barrier" v="bollard"/></node><node id="3" lat="2" lon="2"/>'
    '<way id="1"><nd ref="1"/><nd ref="2"/><tag k="highway" v="road"/><tag k="lanes" v="3"/>'
    '<tag k="lanes:both_ways" v="1"/><tag k="maxspeed" v="DE:zone30"/></way>'
    '<way id="2"><nd ref="2"/><nd ref="3"/><tag k="highway" v="road"/><tag k="hgv" v="no"/></way>'
    '<way id="3" action="delete"/><relation id="1"><member type="way" ref="1" role="from"/>'
    '<member type="node" ref="2" role="via"/><member type="way" ref="2" role="to"/>'
    '<tag k="type" v="restriction"/><tag k="restriction" v="no_left_turn"/></relation></osm>',
    "n.graphml": '<graphml><key id="o" for="edge" attr.name="oneway" attr.type="boolean">'
    '<default>true</default></key><key id="f" for="edge" attr.name="from" attr.type="long"/>'
    '<key id="x" for="node" attr.name="x" attr.type="double"/>'
    '<key id="y" for="node" attr.name="y" attr.type="double"/><graph edgedefault="undirected">'
    '<node id="1"><data key="x">1</data><data key="y">1</data></node><node id="2"/>'
    '<edge source="1" target="2"><data key="f">2</data></edge></graph></graphml>',
    "n.geojson": '{"crs": {"properties": {"name": "EPSG:4326"}}, "features": [{"id": 1, '
    '"properties": {"a_node": 1, "b_node": 2, "direction": 0, "length": 2, "capacity_ab": 1, '
    '"capacity_ba": 2, "lanes": 2, "modes": "cw"}, '
    '"geometry": {"type": "MultiLineString", "coordinates": [[[1, 1], [2, 2]]]}}, '
    '{"properties": {"a_node": 2, "b_node": 3, "direction": -1, "modes": "t"}, '
    '"geometry": {"type": "LineString", "coordinates": [[2, 2], [3, 2]]}}]}',
    "n.net.xml": '<net><location netOffset="-5,-5" projParameter="+proj=utm +zone=32"/>'
    f'<edge id="a" from="1" to="2" shape="0,0 2,2" priority="1">{LANE}</edge>'
    f'<edge id="b" from="2" to="1">{LANE}</edge>'
    '<junction id="1" x="0" y="0" type="traffic_light"/><junction id="2" x="2" y="2"/>'
    '<connection from="a" to="b" fromLane="0" toLane="0" allow="bus"/>'
    '<taz id="z" edges="a"><tazSink id="b" weight="1"/></taz></net>',
    "network.xml": '<network><attributes><attribute name="coordinateReferenceSystem">GK4'
    '</attribute></attributes><nodes><node id="1" x="0" y="0"/><node id="2" x="1" y="0"/></nodes>'
    '<links capperiod="12:00:00"><link id="a" from="1" to="2" length="1" freespeed="2" '
    'capacity="9" modes="car,walk"><attributes><attribute name="disallowedNextLinks">'
    '{"car":[["b"]]}</attribute></attributes></link><link id="b" from="2" to="1" modes="pt"/>'
    "</links></network>",
    "part.xml": '<routes><vType id="t" scale="2"/>'
    '<route id="q" edges="a b c" repeat="1"/></routes>',
    "trips.xml": '<routes><include href="part.xml"/><route id="r" edges="a b"/>'
    '<vTypeDistribution id="m" vTypes="t" probabilities="1"><vType id="u" vClass="bus"/>'
    '</vTypeDistribution><routeDistribution id="d" routes="r q" probabilities="1 2"/>'
    '<interval begin="0" end="9"><flow id="f" route="d" type="m" period="2" number="3"/>'
    '<flow id="g" route="r" vehsPerHour="9" departEdge="1" arrivalEdge="1"/></interval>'
    '<flow id="h" route="r" begin="0" end="9" period="exp(2)"/></routes>',
    "counts_sumo.xml": '<meandata><interval id="car" begin="0" end="900"><edge id="a">'
    '<lane id="a_0" entered="1" sampledSeconds="1"/></edge></interval>'
    '<interval id="bus" begin="0" end="900"><edgeRelation from="a" via="b" to="c" count="2"/>'
    "</interval></meandata>",
    "counts_loops.xml": '<detector><interval id="d" begin="0" end="900" nVehContrib="2"/>'
    "</detector>",
    "loops.add.xml": '<additional><inductionLoop id="d" lane="a_0" pos="1"/></additional>',
    "counts_matsim.xml": '<counts><location refType="link" refId="a" id="s"><measurements '
    'type="volumes" networkMode="car" interval="900"><value t="0" val="2"/></measurements>'
    "</location></counts>",
    "od.xml": '<data><interval id="car" begin="0" end="900">'
    '<tazRelation from="A" to="B" count="7"/></interval></data>',
}
READ_BY = dict.fromkeys(GMNS, "link.csv") | {
    "part.xml": "trips.xml",
    "loops.add.xml": "counts_loops.xml",
}
JUNK = ["", "x", "0", "1", "2", "a", "-1", "0.5", "inf", "nan", "1e999", "1e308", "1e-320"]
JUNK += ["9" * 30, "null", "[]", "{}", "true", " ", "é", "²", "\n", '"', ",", "<", "a b"]
PARTS = re.compile(r'<[^<>]*/>| [\w.]+="[^"]*"|"\w+": [^,{}\[\]]+, |^.*\n', re.M)


def read(path, mode=None):
    period = Period("00:00", "01:00")
    if path.name.startswith("trips"):
        return read_trips(path, ROADS, period=period)
    if path.name.startswith("counts"):
        return read_counts(path, ROADS, period=period)
    if path.name == "od.xml":
        return read_demand(path, ROADS)
    return read_network(path, NetworkOptions(mode), period)


def mutated(text, rng):
    """A word is replaced, or an element, an attribute or a row is dropped or doubled."""
    for _ in range(rng.randint(1, 2)):
        whole = rng.random() < 0.3
        if found := list(PARTS.finditer(text) if whole else re.finditer(r"[\w.]+", text)):
            part = rng.choice(found)
            new = part[0] * rng.choice([0, 0, 2]) if whole else rng.choice(JUNK)
            text = text[: part.start()] + new + text[part.end() :]
    return text


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", FILES)
def test_no_mutation_gives_a_traceback(tmp_path, name):
    if name == "n.osm":
        pytest.importorskip("osmium")
    for file, text in FILES.items():
        (tmp_path / file).write_text(text, "utf-8")
    path, rng, refusals = tmp_path / READ_BY.get(name, name), random.Random(0), []
    read(path)
    for _ in range(ROUNDS):
        (tmp_path / name).write_text(text := mutated(FILES[name], rng), "utf-8")
        try:
            read(path, rng.choice([None, None, "drive", "walk"]))
        except InputError as error:
            refusals.append(error)
        except Exception as error:
            error.add_note(text)
            raise
    assert all(error.file is not None for error in refusals)
    assert refusals or name == "use_definition.csv"
