from xml.etree import ElementTree

import pytest

from rlflow.core import InputError, Network
from rlflow.io import Period, read_counts, read_network

ROADS = Network.from_links({"a": ("A", "B"), "b": ("B", "C")}, lanes=[2, 1])


def test_edges_lanes_and_turns_add_up_over_intervals(write):
    content = (
        '<edge id="a"><lane id="a_0" entered="1" left="9"/><lane id="a_1" entered="2"/></edge>'
        '<edge id="b" entered="4" departed="1" left="7"/><edge id=":B_0" entered="4"/>'
        '<edgeRelation from="a" to="b" count="4"/>'
    )
    hours = (
        f'<interval begin="{h}:00:00" end="{h + 1}:00:00">{content}</interval>' for h in (7, 8)
    )
    path = write(f"<meandata>{''.join(hours)}</meandata>", "e.xml")
    counts = read_counts(path, ROADS)
    assert dict(zip(counts.names, counts.values, strict=True)) == {"a > b": 8, "a": 6, "b": 10}
    assert read_counts(path, ROADS, period=Period("08:00", "09:00")).values.tolist() == [4, 3, 5]
    assert read_counts(path, ROADS, columns={"count": "left"}).values.tolist() == [14]


def test_wildau_matches_its_file(shared):
    path = shared("formats/sumo-wildau/edgedata-file_Wildau.xml")
    counts = read_counts(path, read_network(path.parent))
    edges = {
        edge.get("id"): float(edge.get("entered")) for edge in ElementTree.parse(path).iter("edge")
    }
    assert dict(zip(counts.names, counts.values, strict=True)) == edges


def totals(path, network=ROADS, **settings):
    counts = read_counts(path, network, **settings)
    return dict(zip(counts.names, counts.values, strict=True))


def interval(content, begin=0, end=900, name="x"):
    return f'<interval id="{name}" begin="{begin}" end="{end}">{content}</interval>'


def test_what_a_simulation_leaves_out_was_empty(write):
    lane = '<edge id="a"><lane id="a_0" sampledSeconds="1" entered="6"/></edge>'
    edge = '<edge id="b" sampledSeconds="1" entered="4"/>'
    text = interval(lane + edge) + interval(edge, 900, 1800)
    assert totals(write(f"<meandata>{text}</meandata>", "e.xml")) == {"a": 6, "b": 8}


@pytest.mark.parametrize("names", [("passenger", "truck"), ("Pkw_1", "Lkw_2")])
def test_intervals_with_the_same_times_are_classes(write, names):
    edges = (f'<edge id="b" count="{count}"/>' for count in (70, 5))
    text = "".join(interval(edge, name=name) for edge, name in zip(edges, names, strict=True))
    path = write(f"<data>{text}</data>", "e.xml")
    assert (totals(path), totals(path, vehicle_class=names[1])) == ({"b": 75}, {"b": 5})


def test_two_outputs_of_the_same_vehicles_are_not_added(write):
    edge = '<edge id="b" entered="4"/>'
    path = write(f"<meandata>{interval(edge)}{interval(edge, name='y')}</meandata>", "e.xml")
    with pytest.raises(InputError, match="intervals 'x', 'y' overlap"):
        totals(path)
    assert totals(path, columns={"count": "y/"}) == {"b": 4}


@pytest.mark.parametrize(
    ("entries", "relations", "expected"),
    [
        ("a", {"a m c": 7}, {"m > c": 7}),
        ("ab", {"a m c": 7, "a m d": 2}, {"a > m": 9}),
        ("ab", {"a m c": 7, "b m c": 3}, {"m > c": 10}),
        (
            "ab",
            {"a m c": 7, "a m d": 2, "b m c": 3, "b m d": 1},
            {"a > m": 9, "b > m": 4, "m > c": 10, "m > d": 3},
        ),
        ("ab", {"a m c": 7}, "only a part"),
        ("ab", {"a c d": 7}, "no turn leads from 'a' to 'c'"),
    ],
)
def test_a_relation_with_via_counts_the_turns_that_it_settles(write, entries, relations, expected):
    links = {name: (name.upper(), "X") for name in entries}
    network = Network.from_links(links | {"m": ("X", "Y"), "c": ("Y", "C"), "d": ("Y", "D")})
    text = "".join(
        '<edgeRelation from="{}" via="{}" to="{}" count="{}"/>'.format(*edges.split(), count)
        for edges, count in relations.items()
    )
    path = write(f"<data>{interval(text)}</data>", "turns.xml")
    if isinstance(expected, str):
        with pytest.raises(InputError, match=expected):
            totals(path, network)
    else:
        assert totals(path, network) == expected


def test_induction_loops_are_placed_by_their_definitions(write):
    rows = "".join(
        f'<interval begin="0" end="60" id="d{i}" nVehContrib="{i + 3}"/>' for i in (0, 1)
    )
    path = write(f"<detector>{rows}</detector>", "out.xml")
    with pytest.raises(InputError, match="loop 'd0' has no known lane"):
        totals(path)
    loops = "".join(f'<inductionLoop id="d{i}" lane="a_{i}" pos="5"/>' for i in (0, 1))
    write(f"<additional>{loops}</additional>", "loops.add.xml")
    assert totals(path) == {"a": 7}


def test_turning_shares_are_not_counts(write):
    text = interval('<edgeRelation from="a" to="b" probability="0.7"/>')
    with pytest.raises(InputError, match="a turn's share"):
        totals(write(f"<data>{text}</data>", "turns.xml"))
