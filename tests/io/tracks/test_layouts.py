"""One drive eastwards, in the layouts of public data sets and vendors."""

import json

import numpy as np
import pyproj
import pytest
import shapely

from rlflow.core import InputError, Network, Period
from rlflow.datasets.files import TripReading
from rlflow.io import TripOptions
from rlflow.io.points import holds_points, read_points
from rlflow.matching import Matching
from rlflow.matching.plane import oriented

ROAD = Network.from_links(
    {"a": ("A", "B"), "b": ("B", "C")},
    coordinates={"A": (12.49, 41.9), "B": (12.495, 41.9), "C": (12.5, 41.9)},
)
START = 1_715_000_400  # 2024-05-06 13:00:00
XY = [[round(12.4911 + 0.002 * i, 4), 41.90001] for i in range(5)]
TIMES = [START + 10 * i for i in range(5)]
LINE = shapely.LineString(XY)
PLT = "Geolife trajectory\nWGS 84\nAltitude is in Feet\nReserved 3\n0,2,255,My Track,0,0,2,1\n0\n"


def log(row, vehicles=("7",)):
    return "\n".join(
        row.format(
            id=name, x=x, y=y, t=t, i=i, clock=f"13:00:{10 * i:02}", days=t / 86_400 + 25_569
        )
        for name in vehicles
        for i, ((x, y), t) in enumerate(zip(XY, TIMES, strict=True))
    )


def placed(path, **settings):
    assert holds_points(path, settings.get("columns"))
    points = oriented(ROAD, read_points(path, **settings))
    assert points.geographic
    return points


@pytest.mark.parametrize(
    ("row", "ids"),
    [
        ("{id},2024-05-06 {clock},{x},{y}", ["7", "8"]),
        ("{id}\t2024-05-06T{clock}+00:00\t{y}\t{x}", ["7", "8"]),
        ("{id};2024-05-06 {clock}.000+00;POINT({y} {x})", ["7", "8"]),
        ("d,{id},{t},{x},{y}", ["d/7", "d/8"]),
        ("{id} 2024-05-06 {clock} {y} {x} 12.5 271.25", ["7", "8"]),
        ("{y} {x} 1 {t} cab{id}", ["cab7", "cab8"]),
        ("{id}{i},{id},{t}000,{x},{y},3.12345{i}e-1", ["7", "8"]),
        ("130000000{id},202405061300{i}0,{x},{y},{i}0.1234", ["1300000007", "1300000008"]),
        ("130000000{id},{t},{x},{y}", ["1300000007", "1300000008"]),
    ],
)
def test_the_values_tell_the_columns_of_a_log_without_a_header(write, caplog, row, ids):
    points = placed(write(log(row, "78")))
    assert (points.ids.tolist(), points.xy.tolist()) == (ids, XY * 2)
    assert points.times.tolist() == TIMES * 2
    assert "no header row" in caplog.text


def test_a_log_may_run_backwards_and_have_decimal_commas(write):
    rows = log("{y};{x};0;{t}").replace(".", ",").splitlines()
    points = placed(write("\n".join(rows[::-1])))
    assert (len(points), points.xy.tolist(), points.times.tolist()) == (1, XY, TIMES)


def test_a_status_before_the_time_is_no_part_of_the_key(write):
    text = log("{id},s{i},{t},{x},{y}", "78").replace("s2", "s0").replace("s3", "s1")
    assert placed(write(text)).ids.tolist() == ["7", "8"]


def test_a_days_shuffled_clock_times_do_not_pass_midnight(write):
    rows = "7,22:00:00,9.1,48.1 / 7,08:00:00,9.1,48.2 / 7,18:00:00,9.1,48.3"
    assert (read_points(write(rows)).times / 3600).tolist() == [8, 18, 22]


@pytest.mark.parametrize(
    ("top", "row"),
    [
        ("# logged in May", "{id},{t},{x},{y}"),
        ("# id lat lon time", "{id} {y} {x} {t}"),
        ("id,lon,lat,date,time", "{id},{x},{y},20240506,1300{i}0"),
    ],
)
def test_comments_and_packed_clocks(write, top, row):
    points = placed(write(f"{top} / {log(row)}"))
    assert (points.ids.tolist(), points.xy.tolist(), points.times.tolist()) == (["7"], XY, TIMES)


def test_names_with_spaces_cannot_shift_the_columns(write):
    with pytest.raises(InputError, match="row 2: the row has 3 cells between spaces"):
        read_points(write("taxi id lon lat / " + log("{id} {x} {y}")))


@pytest.mark.parametrize("top", ["trip_id;kind;timestamp;path", ""])
def test_a_line_is_a_track_whatever_its_column_is_called(write, top):
    path = write(f"{top} / {START}620000589;C;{START};{XY}")
    points = placed(path, options=TripOptions(interval=10))
    assert (points.ids.tolist(), points.times.tolist()) == ([f"{START}620000589"], TIMES)


def test_a_longitude_beyond_90_needs_no_network(write):
    points = read_points(write("37.75134 -122.39488 0 1213084687 / 37.7 -122.39 0 1213084699"))
    assert points.xy[0].tolist() == [-122.39488, 37.75134]


def test_two_pairs_of_coordinates_are_named_by_number(write):
    path = write(log("{id},{t},{x},{y},ok,12.4000,41.8000"))
    with pytest.raises(InputError, match="column_3 and column_4 or column_6 and column_7"):
        read_points(path)
    columns = {"lon": "column_3", "lat": "column_4", "time": "column_2"}
    points = placed(path, columns=columns)
    assert (points.xy.tolist(), points.times.tolist()) == (XY, TIMES)


def test_unknown_names_are_not_taken_for_values(write):
    with pytest.raises(InputError, match=r"trip_columns.lon=NAME.*'Breite'"):
        read_points(write("Wagen,Breite,Laenge\n" + log("{id},{y},{x}")))


@pytest.mark.parametrize("stamp", ["1.5,2024-05-06,{clock}", "{days:.10f},06-May-24,1:00:00 PM"])
def test_plt(write, stamp):
    path = write(PLT + log("{y},{x},0,492," + stamp), "walk.plt")
    points = placed(path, period=Period("15:00", "16:00", time_zone="Europe/Rome"))
    assert (points.ids.tolist(), points.xy.tolist()) == (["walk"], XY)
    assert points.times.tolist() == TIMES
    assert points.in_period.all()


def test_plt_marks_breaks_and_states_its_datum(write):
    text = PLT + log("{y},{x},{i},0,{days:.10f},,").replace(",1,0,", ",0,0,").replace(",3,", ",1,")
    assert read_points(write(text)).breaks.tolist() == [False, False, False, True, False]
    with pytest.raises(InputError, match="row 2: the datum is 'Pulkovo'"):
        read_points(write(text.replace("WGS 84", "Pulkovo")))


@pytest.mark.parametrize(
    "cell",
    [
        LINE.wkt,
        f"SRID=4326;{shapely.force_3d(LINE, 20).wkt}",
        shapely.MultiLineString([LINE]).wkt.lower(),
        shapely.to_wkb(shapely.set_srid(LINE, 4326), hex=True, include_srid=True),
        shapely.to_geojson(LINE).replace('"', '""'),
        json.dumps(XY),
        str([(y, x) for x, y in XY]),
        ";".join(f"{x},{y}" for x, y in XY),
        " ".join(f"{x},{y},0" for x, y in XY),
        ", ".join(f"{x} {y}" for x, y in XY),
    ],
)
def test_a_track_in_one_cell(write, cell):
    points = placed(write(f'id,polyline\np,"{cell}"\nnone,[]\nq,"{cell}"'))
    assert (points.ids.tolist(), points.xy.tolist()) == (["p", "q"], XY * 2)
    assert points.breaks is None


TIMED = [[*xy, t] for xy, t in zip(XY, TIMES, strict=True)]


@pytest.mark.parametrize(
    ("header", "row", "interval"),
    [
        ("geom;timestamp", f"{LINE};{START}", 10),
        ("geom;timestamps", f"{LINE};{TIMES}", None),
        ("geom;start_time;end_time", f"{LINE};2024-05-06 13:00:00;2024-05-06 13:00:40", None),
        ("geom", str([[x, y, 0, 1000 * t] for x, y, t in TIMED]), None),
        ("geom", shapely.LineString(TIMED).wkt.replace(" Z ", " M "), None),
    ],
)
def test_the_times_of_a_track_in_one_cell(write, header, row, interval):
    points = read_points(write(f"id;{header} / t;{row}"), options=TripOptions(interval=interval))
    np.testing.assert_allclose(points.times - START, np.arange(5) * 10, atol=1e-3)


def test_a_start_alone_selects_the_period_and_invents_no_times(write, caplog):
    path = write(f"trip_id;timestamp;polyline / t;{START};{XY} / t;{START + 7200};{XY}")
    points = read_points(path, period=Period("13:00", "14:00"))
    assert points.ids.tolist() == ["t", "t (2)"]
    assert points.in_period.tolist() == [True] * 5 + [False] * 5
    assert np.isnan(points.times).all()
    assert "trip_options.interval" in caplog.text


@pytest.mark.parametrize(
    "cell", ["LINESTRING (1 2, 3", "[[1,2],[3", "[[1,2],[3]]", "[1,2],3", "_p~iF"]
)
def test_a_damaged_cell_is_named(write, cell):
    with pytest.raises(InputError, match=r"row 3: .* is no point or track"):
        read_points(write(f"id;geom / a;{LINE} / b;{cell}"))


def test_trips_with_a_shape_beside_their_links_are_no_points(write):
    assert not holds_points(write(f"trip_id;edges;geom / t;a b;{LINE}"))


def test_another_projection_is_a_setting(write):
    rows = np.column_stack(pyproj.Proj("EPSG:32633")(*np.transpose(XY)))
    path = write("x y\n" + "\n".join(f"{x} {y}" for x, y in rows))
    np.testing.assert_allclose(placed(path, options=TripOptions(crs="32633")).xy, XY, atol=1e-8)


def test_a_few_points_off_the_globe_are_left_out(write, caplog):
    text = "id,lon,lat\n" + log("{id},{x},{y}", "12345") + "\n5,181,91"
    assert read_points(write(text)).xy.tolist() == XY * 5
    assert "off the globe as missing (1 in all, first in row 27)" in caplog.text


def test_a_folder_with_a_file_for_each_vehicle(write, tmp_path, caplog):
    write(log("{y} {x} 0 {t}"), "ann.txt")
    write(log("{x} {y} 0 {t}"), "bob.txt")
    write(b"", "idle.txt")
    write("These are the logs of May.", "readme.txt")
    points = placed(tmp_path)
    assert (points.ids.tolist(), points.xy.tolist()) == (["ann.txt", "bob.txt"], XY * 2)
    assert caplog.text.count("no header row") == 1
    assert "files that give no points (2 in all" in caplog.text


def test_a_number_for_each_vehicles_trips(write):
    points = read_points(write("taxi_id,trip_no,lon,lat,time\n" + log("{id},1,{x},{y},{t}", "78")))
    assert (points.ids.tolist(), points.xy.tolist()) == (["7/1", "8/1"], XY * 2)


def test_an_id_that_numbers_the_points_names_no_track(write):
    points = read_points(write("id,user_id,lon,lat\n" + log("{id}{i},{id},{x},{y}", "78")))
    assert points.ids.tolist() == ["7", "8"]


def test_a_column_that_the_key_lacks_is_named_and_can_be_added(write, caplog):
    path = write("trip_id,Wagen,lon,lat,time\n" + log("1,{id},{x},{y},{t}", "78"))
    read_points(path)
    assert "not within one value of 'wagen'" in caplog.text
    assert read_points(path, columns={"trip_id": "Wagen+trip_id"}).ids.tolist() == ["7/1", "8/1"]


def segments(*parts):
    rows = ("".join(f'<trkpt lon="{x}" lat="{y}"/>' for x, y in part) for part in parts)
    return f"<gpx><trk><name>t</name><trkseg>{'</trkseg><trkseg>'.join(rows)}</trkseg></trk></gpx>"


@pytest.mark.parametrize(
    "text",
    [
        segments(XY[:2], XY[3:]),
        f"id;geom / t;{shapely.MultiLineString([XY[:2], XY[3:]])}",
        f"id;geom / t;{[XY[:2], XY[3:]]}",
        "id,lon,lat,track_seg_id / "
        + " / ".join(f"t,{XY[i][0]},{XY[i][1]},{i // 3}" for i in (0, 1, 3, 4)),
    ],
)
def test_a_marked_break_ends_a_trip_unless_a_setting_bridges_it(write, caplog, text):
    path = write(text)
    trips = TripReading().read_trips(path, ROAD)
    assert (trips.ids.tolist(), trips.links.tolist()) == (["t#1", "t#2"], [0, 1])
    assert "for the reason 'break'" in caplog.text
    assert read_points(path).cut_at_breaks().ids.tolist() == ["t#1", "t#2"]
    trips = TripReading(matching=Matching(max_break=600)).read_trips(path, ROAD)
    assert trips.ids.tolist() == ["t"]
    assert "bridged breaks" in caplog.text


def test_a_change_of_occupancy_is_named_and_can_end_a_trip(write, caplog):
    path = write("taxi_id,x,y,occupied / 1,0,0,0 / 1,1,0,1 / 1,2,0,1 / 2,0,0,0")
    assert read_points(path).breaks is None
    assert "trip_columns.track_segment=occupied (1 in all, first in row 3)" in caplog.text
    points = read_points(path, columns={"track_segment": "occupied"})
    assert points.breaks.tolist() == [False, True, False, False]
    assert points.keep(np.array([True, False, True, True])).breaks.tolist() == [False, True, False]
