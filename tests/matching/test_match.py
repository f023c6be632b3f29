"""Small cases whose right answer is known by construction."""

from dataclasses import replace

import numpy as np
import pyproj
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rlflow.core import InputError, Network, Shapes
from rlflow.core.arrays import offsets
from rlflow.core.monitor import Monitor
from rlflow.core.points import Points
from rlflow.matching import Matching, match

BLOCK = {"A": (0, 0), "B": (100, 0), "C": (100, 100), "D": (0, 100)}
LINE = {name: (500 * i, 0) for i, name in enumerate("ABCDE")}


def streets(coordinates, two_way, one_way="", **options):
    """Links are named by their nodes, such as AB."""
    names = [*two_way.split(), *(name[::-1] for name in two_way.split()), *one_way.split()]
    links = {name: tuple(name) for name in names}
    return Network.from_links(links, coordinates=coordinates, **options)


def track(xy, times=None, geographic=False):
    times = np.arange(len(xy)) if times is None else times
    return Points(xy, times, [0, len(xy)], ["t"], geographic)


def along(*corners, step=10):
    """Points on a polyline, one for each second."""
    corners = np.array(corners, dtype=float)
    passed = np.append(0, np.cumsum(np.hypot(*np.diff(corners, axis=0).T)))
    marks = np.arange(0, passed[-1] + 1, step)
    return np.column_stack([np.interp(marks, passed, axis) for axis in corners.T])


def routes(network, points, **settings):
    trips = match(network, points, Matching(**settings)).trips
    trips.turns(network)
    return [" ".join(network.link_ids[trips.path(i)]) for i in range(len(trips))]


def curved(network, **lines):
    shapes = [
        lines.get(name, line)
        for name, line in zip(network.link_ids, network.shapes.lines(), strict=True)
    ]
    return replace(
        network, geometry=Shapes(np.concatenate(shapes), offsets(list(map(len, shapes))))
    )


@pytest.fixture
def road():
    return streets(LINE, "AB BC CD DE")


def test_g1_a_waiting_car_makes_no_u_turn_and_no_loop():
    points = track([(10, 0), (50, 1), (47, -2), (51, 2), (48, 0), (90, 0)], 5 * np.arange(6))
    network = streets(BLOCK, "AB BC CD DA")
    assert routes(network, points) == ["AB"]
    assert routes(network, points, spacing=0) == ["AB"]


@pytest.mark.parametrize("unit", ["m", "ft"])
def test_g2_degrees_are_converted_and_the_radius_is_in_metres(unit):
    per_metre = {"m": 1, "ft": 1 / 0.3048}[unit]
    crs = f"+proj=tmerc +lon_0=9 +lat_0=48 +ellps=WGS84 +units={unit}"
    network = replace(streets({"A": (0, 0), "B": (500 * per_metre, 0)}, "AB"), crs=crs)
    north = 48 + 60 / 111_190
    points = track([(9.001, north), (9.003, north)], [0, 15], geographic=True)
    quality = match(network, points).quality
    assert quality.loc[0, "mean_distance"] == pytest.approx(60, abs=0.2)
    assert quality.loc[0, "length"] == pytest.approx(0.002 * 74_625, abs=0.2)
    assert routes(network, points) == ["AB"]
    with pytest.raises(InputError, match="within 50 m"):
        match(network, points, Matching(radius=50))


def test_g2_degrees_need_a_projection(road):
    with pytest.raises(InputError, match="network has no projection"):
        match(road, track([(9.001, 48), (9.003, 48)], geographic=True))


def test_mercator_lengths_become_true_metres():
    to_map = pyproj.Transformer.from_crs(4326, 3857, always_xy=True).transform
    ends = {"A": to_map(9, 60), "B": to_map(9.01, 60)}
    network = replace(streets(ends, "AB"), crs="EPSG:3857")
    quality = match(network, track(list(ends.values()), [0, 60])).quality
    assert quality.loc[0, "length"] == pytest.approx(558, abs=1)


@pytest.mark.parametrize("crs", ["EPSG:4326", None])
def test_g3_swapped_columns_are_named(crs):
    network = replace(streets({"A": (9, 48), "B": (9.005, 48)}, "AB"), crs=crs)
    assert routes(network, track([(9.003, 48), (9.001, 48)], [0, 15], True)) == ["BA"]
    with pytest.raises(InputError, match=r"no point is near.*lon and lat swapped"):
        match(network, track([(48, 9.001), (48, 9.003)], [0, 15], True))
    with pytest.raises(InputError, match="same area"):
        match(network, track([(-171, -48)], geographic=True))


@pytest.mark.parametrize("times", [[0, 6, 12], [0, 1, 2], [0, 0, 0], [np.nan] * 3])
def test_g5_distance_is_to_the_full_shape(times):
    links = {"straight": ("A", "B"), "bent": ("A", "B")}
    network = Network.from_links(links, coordinates={"A": (0, 0), "B": (200, 0)})
    network = curved(network, bent=[(0, 0), (100, 80), (200, 0)])
    assert routes(network, track([(50, 40), (100, 79), (150, 41)], times)) == ["bent"]


def test_the_legs_of_a_hairpin_are_told_apart():
    network = streets({"A": (0, 0), "B": (0, 12), "C": (-300, 12)}, "", "AB BC")
    network = curved(network, AB=[(0, 0), (400, 0), (400, 12), (0, 12)])
    xy = along((10, 8), (400, 8), (400, 4), (-200, 4))  # each leg's points are nearer the other
    matched = match(network, track(xy))
    assert matched.trips.links.tolist() == [0, 1]
    assert matched.quality.loc[0, "length"] == pytest.approx(1000, abs=15)


def test_times_are_those_of_entering_a_link_even_after_a_wait(road):
    wait = np.tile([490, 0], (100, 1))
    xy = np.concatenate([along((100, 0), (490, 0)), wait, along((500, 0), (1400, 0))])
    trips = match(road, track(xy, 1000 + np.arange(len(xy)))).trips
    np.testing.assert_allclose(trips.times, [1000, 1140, 1190], atol=2)


@pytest.mark.parametrize("turning_at", [1000, 750])
def test_a_real_u_turn_is_kept(road, turning_at):
    points = track(along((100, 0), (turning_at, 0), (100, 0)))
    assert routes(road, points) == ["AB BC CB BA"]
    assert match(road, points).metrics()["u_turns"] == 1


def test_a_banned_turn_is_driven_round():
    network = streets(BLOCK | {"W": (-300, 0), "S": (0, -300)}, "", "WA AS AB BC CD DA")
    points = track([(-200, 0), (0, -200)], [0, 90])
    assert routes(network, points) == ["WA AS"]
    allowed = np.array([network.turn_name(i) != "WA > AS" for i in range(network.num_turns)])
    banned = Network(
        network.link_ids, network.turn_from[allowed], network.turn_to[allowed], network.nodes
    )
    assert routes(banned, points) == ["WA AB BC CD DA AS"]


def test_a_centroid_is_no_short_cut():
    places = {
        "A": (0, 0),
        "B": (200, 0),
        "Z": (400, 0),
        "N": (400, 200),
        "C": (600, 0),
        "D": (800, 0),
    }
    network = streets(places, "AB BZ ZC BN NC CD", centroids=["Z"])
    assert routes(network, track([(50, 0), (750, 0)], [0, 90])) == ["AB BN NC CD"]


def test_between_distant_points_the_faster_road_is_taken():
    places = {
        "A": (0, 0),
        "B": (200, 0),
        "N": (700, 200),
        "S": (700, -150),
        "C": (1200, 0),
        "D": (1400, 0),
    }
    network, points = (
        streets(places, "", "AB BN NC BS SC CD"),
        track([(50, 0), (1350, 0)], [0, 120]),
    )
    assert routes(network, points) == ["AB BS SC CD"]
    with_speeds = streets(places, "", "AB BN NC BS SC CD", free_speed=[60, 60, 60, 30, 30, 60])
    assert routes(with_speeds, points) == ["AB BN NC CD"]


@pytest.mark.parametrize("index", [0, 40, -1])
@pytest.mark.parametrize(("spike", "fate"), [((1900, 0), "outlier"), ((500, 9000), "far")])
def test_a_stray_point_is_left_out(road, caplog, index, spike, fate):
    xy = along((100, 0), (900, 0))
    xy[index] = spike
    assert routes(road, track(xy)) == ["AB BC"]
    assert match(road, track(xy)).metrics()[f"points_{fate}"] == 1
    assert f"1 in all, first in track 't', point {index % len(xy) + 1}" in caplog.text


def test_a_long_stop_ends_a_trip_and_its_link_is_passed_once(road, caplog):
    parked = np.random.default_rng(0).normal([900, 0], 6, (600, 2))
    points = track(np.concatenate([along((100, 0), (900, 0)), parked, along((900, 0), (1900, 0))]))
    assert routes(road, points) == ["AB BC", "CD DE"]
    assert routes(road, points, max_stop=900) == ["AB BC CD DE"]
    matched = match(road, points)
    assert matched.trips.ids.tolist() == ["t#1", "t#2"]
    assert matched.quality["ended_by"].tolist() == ["stop", "end"]
    assert matched.metrics()["points_standing"] == pytest.approx(600, abs=5)
    assert "inside long stops" in caplog.text


def test_a_long_gap_ends_a_trip_and_a_short_one_is_filled(road):
    xy = np.concatenate([along((100, 0), (400, 0)), along((1600, 0), (1900, 0))])
    later = np.arange(len(xy)) >= len(xy) / 2
    assert routes(road, track(xy, np.arange(len(xy)) + 120 * later)) == ["AB BC CD DE"]
    points = track(xy, np.arange(len(xy)) + 3600 * later)
    assert routes(road, points) == ["AB", "DE"]
    assert match(road, points).quality["ended_by"].tolist() == ["gap", "end"]


@pytest.mark.parametrize("more", ["", "BN NC"])
def test_a_missing_road_cuts_the_track_and_no_detour_is_made_up(more):
    network = streets(LINE | {"N": (750, 400)}, f"AB CD {more}")
    points = track(along((100, 0), (1400, 0)))
    assert routes(network, points) == ["AB", "CD"]
    assert match(network, points).quality["ended_by"].tolist() == ["no route", "end"]


def test_tracks_without_a_trip_are_counted_and_ids_stay_distinct(road, caplog):
    xy = [(100, 0), (400, 0), (1100, 0), (1400, 0), (100, 0), (400, 0), (7, 0), (0, 900), (90, 900)]
    times = [0, 30, 5000, 5030, 0, 30, 0, 0, 30]
    matched = match(road, Points(xy, times, [0, 4, 6, 7, 9], ["t", "t#1", "single", "away"]))
    assert matched.trips.ids.tolist() == ["t#1#1", "t#2", "t#1"]
    assert matched.trips.dropped == 2
    assert "give no trip (2 in all, first 'single')" in caplog.text


def test_a_trip_belongs_to_the_period_in_which_it_starts(road):
    times = np.array([0, 60, 1000, 1060, 3000, 3060])
    points = track([(100, 0), (700, 0), (1100, 0), (1700, 0), (900, 0), (300, 0)], times)
    points = replace(points, in_period=(times > 30) & (times < 1030))
    assert routes(road, points) == ["CD DE"]
    assert match(road, points).metrics()["points_other_period"] == 4


def test_quality_falls_with_distance_from_the_route(road):
    near, far = (track(along((100, y), (900, y))) for y in (5, 40))
    assert match(road, near).quality.loc[0, "quality"] == 1
    assert match(road, far).quality.loc[0, "quality"] == 0


def test_progress_reaches_the_last_point(road):
    calls = []

    class Recorder(Monitor):
        def progress(self, task, done, total=None):
            calls.append((done, total))

    match(road, track(along((0, 0), (990, 0))), monitor=Recorder())
    assert calls[0] == (0, 100)
    assert calls[-1] == (100, 100)


def test_links_without_coordinates(caplog):
    points = track(along((100, 0), (900, 0)))
    assert routes(streets(LINE, "AB BC BX"), points) == ["AB BC"]
    assert "(2 in all, first BX)" in caplog.text
    with pytest.raises(InputError, match="no coordinates"):
        match(streets(None, "AB"), points)


@pytest.mark.parametrize("setting", ["radius", "noise", "spacing", "max_gap", "u_turn"])
@pytest.mark.parametrize("value", [-1.0, np.nan])
def test_bad_settings_are_refused(setting, value):
    with pytest.raises(InputError, match=setting):
        Matching(**{setting: value})


@given(st.integers(0, 10**6))
def test_any_points_give_legal_trips_in_the_order_of_time(seed):
    rng = np.random.default_rng(seed)
    names = [str(node) for node in range(8)]
    places = dict(zip(names, 100.0 * rng.integers(4, size=(8, 2)), strict=True))  # some coincide
    links = {str(link): tuple(rng.choice(names, 2).tolist()) for link in range(25)}
    network = Network.from_links(links, coordinates=places, centroids=[links["0"][0]])
    xy = 150 + np.cumsum(rng.normal(0, rng.choice([5, 40, 150]), (40, 2)), axis=0)
    times = np.cumsum(rng.choice([0, 1, 1, 5, 60, 400, 900], 40))
    try:
        matched = match(network, Points(xy, times, [0, 1, 15, 40], ["a", "b", "c"]))
    except InputError as error:
        assert "no trip" in error.cause or "no point is near" in error.cause  # noqa: PT017
        return
    trips = matched.trips
    assert (np.diff(trips.times)[trips.turns(network)[1:] >= 0] >= 0).all()
    assert matched.quality["points"].sum() == matched.metrics()["points_matched"]
    assert matched.quality["quality"].between(0, 1).all()


def joined(tracks):
    xy, times = (np.concatenate([getattr(one, name) for one in tracks]) for name in ("xy", "times"))
    ids = [one.ids[0] for one in tracks]
    return Points(xy, times, offsets([len(one.xy) for one in tracks]), ids)


@pytest.mark.parametrize("overlap", [Matching.detour, 40, 4000])
def test_a_track_may_start_before_the_one_above_it_ends(road, overlap):
    east = track([(100, 0), (900, 0)], [5000, 5060])
    west = replace(track([(1900, 0), (1100, 0)], np.array([5060, 5120]) - overlap), ids=["u"])
    assert routes(road, joined([east, west])) == ["AB BC", "ED DC"]


@pytest.mark.parametrize("seed", range(5))
def test_no_tracks_result_depends_on_another(seed):
    rng = np.random.default_rng(seed)
    network = streets(BLOCK | {"W": (-300, 0), "S": (0, -300)}, "WA AS AB BC CD DA")
    tracks = []
    for name in "abcdef":
        xy = along((-280, 0), (100, 0), (100, 100), (0, 100), (0, -250), step=rng.uniform(30, 70))
        xy = xy + rng.normal(0, rng.uniform(5, 35), xy.shape)
        times = rng.choice([0, 500, np.nan]) + 8 * np.arange(len(xy))
        tracks.append(replace(track(xy, times), ids=[name]))
    together, alone = match(network, joined(tracks)), [match(network, one) for one in tracks]
    assert together.trips.links.tolist() == [link for one in alone for link in one.trips.links]
    assert together.fates.tolist() == [fate for one in alone for fate in one.fates]
    qualities = [value for one in alone for value in one.quality["quality"]]
    assert together.quality["quality"].tolist() == qualities


def test_a_poor_match_is_a_warning_and_can_be_left_out(road, caplog):
    good, shifted = (replace(track(along((100, y), (900, y))), ids=[f"y{y}"]) for y in (5, 45))
    match(road, good)
    assert "poor" not in caplog.text
    match(road, joined([good, shifted]))
    assert "poor for 1 of 2 trips, whose quality is below 0.5 (lowest 0, trip 'y45')" in caplog.text
    trips = match(road, joined([good, shifted]), Matching(min_quality=0.5)).trips
    assert (trips.ids.tolist(), trips.dropped) == (["y5"], 1)


def test_a_match_that_loses_most_points_is_poor(road, caplog):
    match(road, track(along((100, 0), (300, 0), (300, 900))))
    assert "the match is poor: " in caplog.text
