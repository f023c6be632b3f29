import bz2
from itertools import pairwise
from xml.etree import ElementTree

import numpy as np
import pytest

from rlflow.core import InputError
from rlflow.io import NetworkOptions, read_network

osmium = pytest.importorskip("osmium")
WALK = NetworkOptions(mode="walk")


def way(number, nodes, **tags):
    refs = "".join(f'<nd ref="{node}"/>' for node in nodes)
    return f'<way id="{number}">{refs}{tagged({"highway": "residential"} | tags)}</way>'


def tagged(tags):
    return "".join(f'<tag k="{k.replace("__", ":")}" v="{v}"/>' for k, v in tags.items())


def restriction(kind, before, after, via='type="node" ref="2"', **tags):
    return (
        f'<relation id="9"><member type="way" ref="{before}" role="from"/>'
        f'<member {via} role="via"/><member type="way" ref="{after}" role="to"/>'
        f"{tagged({'type': 'restriction', 'restriction': kind} | tags)}</relation>"
    )


@pytest.fixture
def osm(write):
    """Node n lies n thousandths of a degree along the equator. Ways come first, as in Overpass."""

    def read(*items, nodes=range(1, 9), options=None):
        places = "".join(f'<node id="{n}" lat="0" lon="{n / 1000}"/>' for n in nodes)
        text = f'<osm version="0.6">{"".join(items)}{places}</osm>'
        return read_network(write(text, "city.osm"), options)

    return read


def arcs(network):
    nodes = network.nodes
    return sorted(f"{a}>{b}" for a, b in zip(*nodes.ids[[nodes.tail, nodes.head]], strict=True))


def next_nodes(network):
    """Where a car that comes from node 1 may go at node 2."""
    nodes = network.nodes
    onward = network.turn_to[nodes.ids[nodes.tail[network.turn_from]] == "1"]
    return "".join(sorted(nodes.ids[nodes.head[onward]]))


def test_a_clipped_way_is_not_joined_across_its_missing_node(osm, caplog):
    network = osm(way(1, [1, 2, 3, 4, 5], oneway="yes"), nodes=[1, 2, 4, 5])
    assert (arcs(network), network.link_ids.tolist()) == (["1>2", "4>5"], ["1#0", "1#1"])
    assert "looks clipped. 1 ways were cut" in caplog.text


def test_roundabouts_and_reversed_one_ways_bind_cars_but_not_walkers(osm):
    ways = way(1, [1, 2, 3], junction="roundabout"), way(2, [7, 8], oneway="-1")
    network = osm(*ways)
    assert arcs(network) == ["1>3", "8>7"]
    assert network.shapes.lines()[1][:, 0].tolist() == [0.008, 0.007]
    assert arcs(osm(*ways, options=WALK)) == ["1>3", "3>1", "7>8", "8>7"]


def test_ways_are_cut_where_they_meet_and_measured_in_metres(osm):
    network = osm(way(1, [-1, 2, 3, 4], oneway="yes"), way(2, [3, 5]), nodes=[-1, 2, 3, 4, 5])
    assert arcs(network) == ["-1>3", "3>4", "3>5", "5>3"]
    assert network.link_attributes["length"][1] == pytest.approx(40_075_017 / 360_000)


def test_a_closed_way_can_be_driven_both_ways(osm):
    assert arcs(osm(way(1, [1, 2, 3, 4, 1]))) == ["1>3", "1>3", "3>1", "3>1"]


@pytest.mark.parametrize(
    ("tags", "drive", "walk"),
    [
        ({"highway": "footway"}, False, True),
        ({"highway": "motorway"}, True, False),
        ({"highway": "service"}, False, True),
        ({"access": "private"}, False, False),
        ({"access": "no", "motorcar": "yes"}, True, False),
        ({"motor_vehicle": "no"}, False, True),
        ({"highway": "cycleway", "foot": "yes"}, False, True),
    ],
)
def test_the_mode_chooses_the_ways(osm, tags, drive, walk):
    ways = way(1, [1, 2]), way(2, [2, 3], **tags)
    assert ("2" in osm(*ways).link_ids, "2" in osm(*ways, options=WALK).link_ids) == (drive, walk)


def test_lanes_and_speeds_are_by_direction(osm):
    tags = {"lanes": 3, "lanes__forward": 2, "maxspeed": 50, "maxspeed__backward": 30}
    table = osm(way(1, [1, 2], **tags), way(2, [2, 3], lanes=4, maxspeed=60)).link_attributes
    assert table["lanes"].tolist() == [2, 1, 2, 2]
    assert table["free_speed"].tolist() == [50, 30, 60, 60]


@pytest.mark.parametrize(
    ("rule", "onward", "note"),
    [
        (restriction("no_left_turn", 1, 2), "14", "forbid 1 turns"),
        (restriction("only_straight_on", 1, 3), "4", "forbid 2 turns"),
        (restriction("no_u_turn", 1, 1), "34", "forbid 1 turns"),
        (restriction("no_left_turn", 1, 2, **{"except": "bus;motorcar"}), "134", ""),
        (restriction("no_left_turn", 1, 2, hour_on=7), "134", "only at certain times"),
        (restriction("only_left_turn", 1, 77), "134", "the network lacks"),
        (restriction("no_u_turn", 1, 2, 'type="way" ref="3"'), "134", "a single node"),
    ],
)
def test_turn_restrictions(osm, caplog, rule, onward, note):
    assert next_nodes(osm(way(1, [1, 2]), way(2, [2, 3]), way(3, [2, 4]), rule)) == onward
    assert note in caplog.text


def test_west_oakland_has_every_stretch_of_its_streets(shared):
    path = shared("formats/osm/West-Oakland.osm.bz2")
    root, stretches = ElementTree.fromstring(bz2.decompress(path.read_bytes())), 0
    for item in root.iter("way"):
        tags = {tag.get("k"): tag.get("v") for tag in item.iter("tag")}
        street = tags.get("highway") in ("residential", "secondary", "tertiary", "unclassified")
        if street and tags.get("access") != "private":
            stretches += (len(item.findall("nd")) - 1) * (1 if tags.get("oneway") == "yes" else 2)
    assert (np.diff(read_network(path).shapes.ptr) - 1).sum() == stretches > 100


def test_helsinki_has_the_lengths_that_osmium_measures(shared):
    path = shared("formats/osm/Helsinki.osm.pbf")
    network, metres = read_network(path), 0
    for item in osmium.FileProcessor(path).with_locations():
        if item.is_way() and item.tags.get("highway") == "primary":
            places = [node.location for node in item.nodes]
            pairs = [(a, b) for a, b in pairwise(places) if a.valid() and b.valid()]
            length = sum(osmium.geom.haversine_distance(a, b) for a, b in pairs)
            metres += length * (1 if item.tags.get("oneway") == "yes" else 2)
    primary = network.link_attributes.query("facility_type == 'primary'")
    assert primary["length"].sum() == pytest.approx(metres, rel=0.005)  # osmium takes a sphere
    assert network.num_turns < len(network.nodes.turns()[0])
    assert read_network(path, WALK).num_links > 3 * network.num_links


def test_a_truncated_pbf_is_refused(shared, write):
    content = shared("formats/osm/Helsinki.osm.pbf").read_bytes()
    with pytest.raises(InputError, match=r"cut\.pbf: .*truncated"):
        read_network(write(content[:300_000], "cut.pbf"))


@pytest.mark.parametrize(
    ("tags", "drive", "walk"),
    [
        ({"motor_vehicle": "forestry; agricultural"}, "", "2>3 3>2"),
        ({"motor_vehicle": "delivery;destination"}, "2>3 3>2", "2>3 3>2"),
        ({"access": "military"}, "", ""),
        ({"oneway__motor_vehicle": "-1"}, "3>2", "2>3 3>2"),
        ({"oneway": "yes", "oneway__motorcar": "no"}, "2>3 3>2", "2>3 3>2"),
        ({"vehicle__backward": "no"}, "2>3", "2>3 3>2"),
        ({"vehicle__backward": "no", "motorcar": "yes"}, "2>3 3>2", "2>3 3>2"),
        ({"motorcar": "no", "motorcar__backward": "yes"}, "3>2", "2>3 3>2"),
        ({"oneway": "yes", "motor_vehicle__forward": "no"}, "", "2>3 3>2"),
        ({"highway": "primary", "motorroad": "yes"}, "2>3 3>2", ""),
        ({"highway": "elevator"}, "", "2>3 3>2"),
        ({"highway": "steps", "conveying": "backward"}, "", "3>2"),
        ({"oneway__foot": "yes"}, "2>3 3>2", "2>3"),
    ],
)
def test_the_most_specific_tag_decides_each_direction(osm, tags, drive, walk):
    ways = way(1, [1, 2]), way(2, [2, 3], **tags)
    found = [" ".join(a for a in arcs(osm(*ways, options=o)) if "3" in a) for o in (None, WALK)]
    assert found == [drive, walk]


def test_middle_lanes_zone_speeds_bans_and_unread_rules(osm, caplog):
    tags = {"lanes": 5, "lanes__both_ways": 1, "lanes__backward": 2, "maxspeed": "DE:zone:20"}
    table = osm(way(1, [1, 2], hgv="no", toll="yes", **tags)).link_attributes
    assert table[["lanes", "free_speed"]].to_numpy().tolist() == [[2, 20], [2, 20]]
    assert set(table["allowed_uses"]) == {"car,bus"}
    assert "1 ways have a toll" in caplog.text


def test_what_an_editor_deleted_is_left_out(osm, caplog):
    gone = [way(4, [2, 5]), restriction("no_left_turn", 1, 2)]
    marked = [text.replace(" id=", " action='delete' id=") for text in gone]
    network = osm(way(1, [1, 2]), way(2, [2, 3]), way(3, [2, 4]), *marked)
    assert next_nodes(network) == "134"
    assert "left out 2 objects" in caplog.text


def test_barriers_close_links_and_turns_to_cars(osm):
    kinds = {
        2: {"barrier": "bollard"},
        4: {"barrier": "gate", "access": "private"},
        6: {"barrier": "gate"},
    }
    nodes = [
        f'<node id="{n}" lat="0" lon="{n / 1000}">{tagged(t)}</node>' for n, t in kinds.items()
    ]
    ways = [
        way(i, some, oneway="yes")
        for i, some in enumerate(([1, 2], [2, 3], [3, 4, 5], [5, 6, 7]), 1)
    ]
    network = osm(*ways, *nodes, nodes=[1, 3, 5, 7])
    assert network.link_attributes["cars_allowed"].tolist() == [1, 1, 0, 1]
    assert network.turn_attributes["cars_allowed"].tolist() == [0, 1, 1]
