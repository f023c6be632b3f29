import subprocess
from collections import Counter
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from rlflow.core import InputError, Network, Trips
from rlflow.io import Period, read_counts, read_network, read_trips, write_sumo_routes

ROADS = Network.from_links({"a": ("A", "B"), "b": ("B", "C"), "c": ("B", "C"), "d": ("C", "D")})
VIA_B, VIA_C = 'edges="a b d"', 'edges="a c d"'
NAMED = f'<route id="b" {VIA_B}/><route id="c" {VIA_C}/>'


@pytest.fixture
def loads(write):
    """The trips on links b and c."""

    def read(text, **selection):
        trips = read_trips(write(f"<routes>{text}</routes>", "r.rou.xml"), ROADS, **selection)
        return trips.link_loads(ROADS)[1:3].tolist()

    return read


@pytest.fixture(scope="module")
def bologna(shared):
    folder = shared("formats/sumo-bologna-acosta")
    network = read_network(folder)
    return folder, network, read_trips(folder / "acosta.rou.xml", network)


@pytest.mark.parametrize(
    "routes",
    [
        f'<routeDistribution><route replacedOnEdge="a" probability="0" {VIA_B}/><route {VIA_C}/>',
        f'<routeDistribution><route replacedAtTime="0" {VIA_B}/><route {VIA_C}/>',
        f'<routeDistribution last="0"><route probability=".1" {VIA_C}/><route {VIA_B}/>',
    ],
)
def test_a_rerouted_vehicle_is_one_trip_on_its_final_route(loads, routes):
    assert loads(f'<vehicle id="v" depart="0">{routes}</routeDistribution></vehicle>') == [0, 1]


@pytest.mark.parametrize(
    "rate", ['number="100"', 'vehsPerHour="50"', 'period="72"', f'period="exp({1 / 72})"']
)
def test_a_flow_is_shared_among_routes_and_cut_to_the_period(loads, rate):
    mix = '<route refId="b" probability="3"/><route refId="c" probability="1"/>'
    text = f'{NAMED}<routeDistribution id="mix">{mix}</routeDistribution>'
    text += f'<flow id="f" route="mix" begin="6:00:00" end="28800" {rate}/>'
    assert loads(text) == pytest.approx([75, 25])
    assert loads(text, period=Period("07:00", "09:00")) == pytest.approx([37.5, 12.5])


def test_a_class_is_a_type_or_its_vehicle_class(loads, caplog):
    text = f'{NAMED}<vType id="big" vClass="truck"/><vehicle id="1" depart="triggered" route="b"/>'
    text += '<vehicle id="2" depart="5" type="big" route="c"/><trip id="3" from="a" to="d"/>'
    found = [loads(text, vehicle_class=name) for name in (None, "big", "truck", "passenger")]
    assert found == [[1, 1], [0, 1], [0, 1], [1, 0]]
    assert "left out 1 <trip> without a route" in caplog.text


def test_routes_without_vehicles_are_one_trip_each(loads):
    assert loads(NAMED) == [1, 1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('<trip id="t" from="a" to="d"/>', "duarouter"),
        (' / <vehicle id="v" depart="0" route="x"/>', "row 2: the route 'x' is not defined"),
        (' / <vehicle id="v" depart="0"><route edges="a d"/></vehicle>', "row 2: trip 'v'"),
    ],
)
def test_bad_routes_are_refused(loads, text, message):
    with pytest.raises(InputError, match=message):
        loads(text)


def test_bologna_matches_its_file(bologna):
    folder, network, trips = bologna
    routes = list(ElementTree.parse(folder / "acosta.rou.xml").iter("route"))
    uses = Counter(edge for route in routes for edge in route.get("edges").split())
    assert trips.total == len(routes)
    assert trips.link_loads(network).tolist() == [uses[name] for name in network.link_ids]
    with pytest.raises(InputError, match="holds no counts"):  # only where detectors stand
        read_counts(folder / "acosta_detectors.add.xml", network)


def test_written_routes_keep_their_total_and_leave_in_order(tmp_path):
    trips = Trips.from_paths([[0, 1, 3], [0, 2, 3], [0]], [2.4, 0.4, 1.2])
    write_sumo_routes(tmp_path / "r.xml.gz", ROADS, trips, begin=100, end=500)
    again = read_trips(tmp_path / "r.xml.gz", ROADS)
    assert again.link_loads(ROADS).tolist() == [4, 2, 1, 3]
    assert again.times[again.ptr[:-1]].tolist() == [100, 200, 300, 400]


def test_markup_in_ids_stays_text(tmp_path):
    network = Network.from_links({"<script>": ("A", "B"), '=1+1"&': ("B", "C")})
    trips = replace(Trips.from_paths([[0, 1]]), ids=['"><x>'])
    write_sumo_routes(tmp_path / "r.xml", network, trips)
    assert read_trips(tmp_path / "r.xml", network).links.tolist() == [0, 1]


def test_sumo_accepts_the_routes_of_bologna(bologna, tmp_path):
    home = Path(pytest.importorskip("sumo", reason="eclipse-sumo is not installed").SUMO_HOME)
    folder, network, trips = bologna
    routes = trips.routes()  # each distinct route once, and thinly spread, so that all arrive
    write_sumo_routes(tmp_path / "r.xml", network, replace(routes, weights=np.ones(len(routes))))
    net, driven = folder / "acosta_buslanes.net.xml", tmp_path / "driven.xml"
    command = [home / "bin/sumo", "-n", net, "-r", tmp_path / "r.xml", "--vehroute-output", driven]
    subprocess.run([*command, "-X", "never", "--no-step-log"], check=True, timeout=300)
    again = read_trips(driven, network)
    assert sorted(map(tuple, map(again.path, range(len(again))))) == sorted(
        map(tuple, map(routes.path, range(len(routes))))
    )


def flow(settings, route="b"):
    return f'<flow id="f{route}" route="{route}" {settings}/>'


def interval(begin, end, content):
    return f'<interval begin="{begin}" end="{end}">{content}</interval>'


@pytest.mark.parametrize(
    ("text", "expected"),
    [  # SUMO 1.29 inserts these numbers, on average where it draws
        (flow('begin="0" end="100" period="7"'), [15, 0]),
        (interval(0, 1800, flow('perHour="60"')) + flow('period="3600"', "c"), [30, 24]),
        (interval(100, 200, flow('begin="150" period="10"')), [5, 0]),
        (interval(100, 200, flow('number="50" period="10"')), [11, 0]),
        ('<routeDistribution id="m" routes="b c"/>' + flow('number="8"', "m"), [4, 4]),
        (
            '<routeDistribution id="m" routes="b c" probabilities="3 1"/>'
            + flow('number="8"', "m"),
            [6, 2],
        ),
        (
            f'<routeDistribution id="m"><route id="x" {VIA_C}/></routeDistribution>'
            + flow('number="8"', "x"),
            [0, 8],
        ),
        ('<vType id="t" scale="2.5"/>' + flow('number="10" type="t"'), [25, 0]),
        (flow('number="3" departEdge="2"') + flow('number="2" departEdge="1"', "c"), [0, 2]),
        (flow('number="3" arrivalEdge="0"') + flow('number="2" arrivalEdge="1"', "c"), [0, 2]),
    ],
)
def test_flows_have_the_vehicles_that_sumo_gives_them(loads, text, expected):
    assert loads(NAMED + text) == pytest.approx(expected)


@pytest.mark.parametrize(
    "mix",
    [
        '<vTypeDistribution id="mix"><vType id="van" probability="1"/>'
        '<vType id="s" probability="2"/><vType id="big" vClass="truck"/></vTypeDistribution>',
        '<vType id="van"/><vType id="s" probability="2"/><vType id="big" vClass="truck"/>'
        '<vTypeDistribution id="mix" vTypes="van s big"/>',
    ],
)
def test_a_distribution_of_types_shares_a_flow_among_classes(loads, mix):
    text = NAMED + mix + flow('number="80" type="mix"')
    names = (None, "mix", "passenger", "truck", "van", "van+truck")
    assert [loads(text, vehicle_class=name)[0] for name in names] == [80, 80, 60, 20, 20, 40]


def test_included_files_and_those_of_a_configuration_are_read(loads, write, tmp_path):
    (tmp_path / "parts").mkdir()
    write(f"<additional>{NAMED}</additional>", "parts/named.xml")
    write("<routes>" + flow('number="4"') + "</routes>", "parts/flows.xml")
    write('<routes><include href="named.xml"/><include href="flows.xml"/></routes>', "parts/a.xml")
    assert loads('<include href="parts/a.xml"/>' + flow('number="1"', "c")) == [4, 1]
    files = '<route-files value="flows.xml"/><additional-files value="named.xml"/>'
    text = f'<configuration><input>{files}</input><scale value="2"/></configuration>'
    assert read_trips(write(text, "parts/run.sumocfg"), ROADS).total == 8
    for name, message in (("r.rou.xml", "includes itself"), ("gone.xml", "is missing")):
        with pytest.raises(InputError, match=f"row 1: .*{message}"):
            loads(f'<include href="{name}"/>')


def test_a_repeated_route_goes_round_again(write):
    ring = Network.from_links({"a": ("A", "B"), "b": ("B", "A")})
    text = '<routes><vehicle id="v" depart="0"><route edges="a b" repeat="2"/></vehicle></routes>'
    assert read_trips(write(text, "r.xml"), ring).link_loads(ring).tolist() == [3, 3]


def test_a_calibrators_flow_is_no_demand(loads, caplog):
    target = '<calibrator id="k" edge="a">' + flow('vehsPerHour="900"', "c") + "</calibrator>"
    assert loads(NAMED + flow('number="2"') + target) == [2, 0]
    assert "<calibrator> may change the traffic" in caplog.text
