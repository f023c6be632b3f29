from dataclasses import replace
from xml.etree import ElementTree

import pytest

from rlflow.core import InputError, Network, Trips
from rlflow.io import NetworkOptions, Period, read_counts, read_network, write_matsim_plans
from rlflow.io.roads.projection import lon_lat


def test_equil_matches_its_files(shared):
    folder = shared("formats/matsim-equil")
    network, links = read_network(folder), ElementTree.parse(folder / "network.xml").iter("link")
    lengths = dict(zip(network.link_ids, network.link_attributes["length"], strict=True))
    assert lengths == {link.get("id"): float(link.get("length")) for link in links}
    path = folder / "counts100.xml"
    volumes = [(v.get("h"), float(v.get("val"))) for v in ElementTree.parse(path).iter("volume")]
    assert read_counts(path, network).values.sum() == pytest.approx(sum(v for _, v in volumes))
    seventh = read_counts(path, network, period=Period("06:00", "07:00")).values.sum()
    assert 0 < seventh == pytest.approx(sum(value for hour, value in volumes if hour == "7"))


def test_projection_modes_and_banned_turns(write):
    def attribute(name, value):
        return f'<attributes><attribute name="{name}">{value}</attribute></attributes>'

    ban = attribute("disallowedNextLinks", '{"car":[["b"]]}')
    path = write(
        f"<network>{attribute('coordinateReferenceSystem', 'EPSG:25833')}"
        '<node id="A" x="0" y="0"/><node id="B" x="9" y="0"/>'
        f'<link id="a" from="A" to="B" length="9" modes="car,bike">{ban}</link>'
        '<link id="b" from="B" to="A" length="9"/>'
        '<link id="rail" from="B" to="A" length="9" modes="pt"/></network>',
        "network.xml",
    )
    assert (read_network(path).num_links, read_network(path).crs) == (3, "EPSG:25833")
    cars = read_network(path, NetworkOptions(mode="drive"))
    assert [cars.turn_name(turn) for turn in range(cars.num_turns)] == ["b > a"]


def test_plans_hold_each_making_of_a_trip(tmp_path):
    network = Network.from_links({"<script>": ("A", "B"), "=1+1": ("B", "C")})
    trips = replace(Trips.from_paths([[0, 1], [1]], [2, 1]), times=[27_005, 27_100, 60])
    write_matsim_plans(tmp_path / "plans.xml", network, trips)
    people = ElementTree.parse(tmp_path / "plans.xml").getroot()
    assert [person.get("id") for person in people] == ["2", "1.0", "1.1"]
    origin, leg, destination = people[1][0]
    assert (origin.get("link"), origin.get("end_time")) == ("<script>", "07:30:05")
    assert (leg[0].text, leg[0].get("end_link")) == ("<script> =1+1", destination.get("link"))
    with pytest.raises(InputError, match="trip '1' has a gap"):
        write_matsim_plans(tmp_path / "plans.xml", network, replace(trips, gaps=[0, 1, 0]))


def network_file(write, crs="Atlantis", xy=(0, 0), period="01:00:00"):
    return write(
        f'<network><attributes><attribute name="coordinateReferenceSystem">{crs}</attribute>'
        f'</attributes><nodes><node id="A" x="{xy[0]}" y="{xy[1]}"/>'
        f'<node id="B" x="{xy[0] + 9}" y="{xy[1]}"/></nodes><links capperiod="{period}">'
        '<link id="a" from="A" to="B" length="9" capacity="6000" permlanes="2"/>'
        '<link id="b" from="B" to="A" length="9" capacity="600" modes="pt"/></links></network>',
        "network.xml",
    )


@pytest.mark.parametrize(
    ("period", "hourly"), [("24:00:00", 250), ("0:30", 12_000), ("7200", 3000)]
)
def test_capacity_is_for_an_hour(write, period, hourly):
    assert read_network(network_file(write, period=period)).link_attributes["capacity"][0] == hourly


@pytest.mark.parametrize(
    ("name", "xy", "place"),
    [
        ("GK4", (4468500, 5333300), (11.575, 48.137)),  # Munich
        ("CH1903_LV03_Plus", (2600000, 1200000), (7.439, 46.951)),  # Bern
        ("WGS84_UTM36S", (500000, 10_000_000), (33, 0)),
        ("SA_Lo19", (-53400, -3755500), (18.42, -33.925)),  # Cape Town
        ("WGS84_SVY21", (28001, 38744), (103.833, 1.367)),
        ("EPSG5514_KROVAK", (-742800, -1043000), (14.42, 50.087)),  # Prague
    ],
)
def test_matsims_own_names_of_projections_put_cities_in_their_place(write, name, xy, place):
    network = read_network(network_file(write, name, xy))
    assert lon_lat(network.nodes.xy, network.crs)[0] == pytest.approx(place, abs=0.01)


def test_a_car_leg_on_a_link_for_transit_gets_a_warning(write, tmp_path, caplog):
    network = read_network(network_file(write))
    write_matsim_plans(tmp_path / "plans.xml", network, Trips.from_paths([[0], [0, 1]], [3, 2]))
    assert "2 car legs" in caplog.text


@pytest.mark.parametrize(
    ("site", "mode"), [('refType="link" refId="a" id="s"', "networkMode"), ('id="a"', "mode")]
)
def test_counts_v2_gives_volumes_by_mode(write, caplog, site, mode):
    series = {("volumes", "car"): 40, ("volumes", "truck"): 5, ("velocities", "car"): 33}
    text = "".join(
        f'<measurements type="{kind}" {mode}="{name}" interval="1800">'
        f'<value t="0" val="{value}"/><value t="1800" val="{2 * value}"/></measurements>'
        for (kind, name), value in series.items()
    )
    network = read_network(network_file(write))
    path = write(f"<counts><location {site}>{text}</location></counts>", "counts.xml")
    assert read_counts(path, network).values.tolist() == [135]
    first = read_counts(path, network, period=Period("00:00", "00:30"), vehicle_class="truck")
    assert first.values.tolist() == [5]
    assert "1 of velocities" in caplog.text
