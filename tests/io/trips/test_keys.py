import numpy as np
import pytest

from rlflow.core import InputError, Network
from rlflow.io import TripOptions, read_trips

ROADS = Network.from_links({"a": ("A", "B"), "b": ("B", "C"), "c": ("C", "A")})


def paths(trips):
    return {name: "".join(ROADS.link_ids[trips.path(i)]) for i, name in enumerate(trips.ids)}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("bus_id,trip_id,link_id / x,1,a / y,1,b / x,1,b / y,1,c", {"x/1": "ab", "y/1": "bc"}),
        ("bus_id,trip_id,link_id / x,1,a / ,1,b / y,1,c / ,1,a", {"x/1": "ab", "y/1": "ca"}),
        ("bus_id,trip_id,link_id / x,1,a / x,1,b / y,2,c", {"1": "ab", "2": "c"}),
        ("vehicle_id,trip_no,link_id / x,1,a / x,2,b", {"1": "a", "2": "b"}),
        ("vehicle_id,trip_id,path / x,1,a b / y,1,c", {"x/1": "ab", "y/1": "c"}),
        ("household_id,person_id,trip,link / h,1,1,a / i,1,1,b", {"h/1": "a", "i/1": "b"}),
        ("day,trip_id,link_id,time / 1,t,a,50 / 2,t,b,60", {"1/t": "a", "2/t": "b"}),
        ("day,trip_id,link_id,time / 1,t,a,23:59 / 2,t,b,00:01", {"t": "ab"}),
        ("bus_id,trip_id,link_id / X,1,a / x.,1,b", {"1": "ab"}),
        ("trip_id,link_id / ＡＢ,a / AB,b", {"ＡＢ": "ab"}),
        ("trip_id,link_id / Bus 1,a / Bus\u00a01,b", {"Bus 1": "ab"}),
    ],
)
def test_the_key_spans_the_columns_that_tell_trips_apart(write, text, expected):
    assert paths(read_trips(write(text), ROADS)) == expected


def test_a_daily_trip_keeps_its_day_past_midnight(write):
    rows = "21,23:58,a / 22,00:02,b / 22,23:58,c / 23,00:03,a".replace("/ ", "/ t,2024-05-")
    trips = read_trips(write(f"trip_id,date,time,link_id / t,2024-05-{rows}"), ROADS)
    assert paths(trips) == {"2024-05-21/t": "ab", "2024-05-22/t": "ca"}
    assert np.diff(trips.times).tolist() == [240, 86_160, 300]


def test_a_stated_key_is_taken_as_it_is(write):
    path = write("Wagen,trip_id,bus_id,link_id / w,1,x,a / w,1,y,b / v,1,y,c")
    assert paths(read_trips(path, ROADS, columns={"trip_id": "trip_id"})) == {"1": "abc"}
    trips = read_trips(path, ROADS, columns={"trip_id": "Wagen+trip_id"})
    assert paths(trips) == {"w/1": "ab", "v/1": "c"}


def test_columns_without_a_header_are_named_by_number(write):
    path = write("1,a / 1,b / 2,c")
    with pytest.raises(InputError, match="lack a header row"):
        read_trips(path, ROADS)
    trips = read_trips(path, ROADS, columns={"trip_id": "column_1", "link_id": "column_2"})
    assert paths(trips) == {"1": "ab", "2": "c"}


@pytest.mark.parametrize(
    ("first", "second", "unit"),
    [
        ("1715000400000", "1715000490000", None),
        ("1715000400000000", "1715000490000000", None),
        ("1715000400000000000", "1715000490000000000", None),
        ("20240506130000", "20240506130130", None),
        ("45418.5416666667", "45418.5427083333", None),
        ("45418.541667", "45418.542708", "days"),
    ],
)
def test_times_in_other_units(write, first, second, unit):
    path = write(f"trip_id,link_id,time / t,a,{first} / t,b,{second}")
    times = read_trips(path, ROADS, options=TripOptions(unit)).times
    np.testing.assert_allclose(times - 1_715_000_400, [0, 90], atol=0.05)


def test_the_frames_of_a_camera_are_no_spreadsheet_days(write):
    path = write("trip_id,link_id,time / t,a,45418.0333333333 / t,b,45420.0666666667")
    assert np.diff(read_trips(path, ROADS).times) == pytest.approx(61 / 30)


@pytest.mark.parametrize(("order", "start"), [("dmy", 1_717_592_400), ("mdy", 1_715_000_400)])
def test_a_setting_says_whether_the_day_comes_first(write, order, start):
    path = write("trip_id,link_id,time / t,a,5/6/2024 1:00 PM")
    assert read_trips(path, ROADS, options=TripOptions(date_order=order)).times.tolist() == [start]


def test_ids_in_another_case_stay_apart_with_a_warning(write, caplog):
    assert paths(read_trips(write("trip_id,link_id / t,a / T,b"), ROADS)) == {"t": "a", "T": "b"}
    assert "spelt almost as another, such as 't' and 'T'" in caplog.text


def test_departures_as_a_spreadsheets_days(write):
    path = write("trip_id,path,time / t,a,45418.5427083333 / u,a,45420.5")
    assert read_trips(path, ROADS).times.tolist() == [1_715_000_490, 1_715_169_600]
    path = write("trip_id,path,date,time / t,a,45418,13:01:30 / u,a,45420,12:00")
    assert read_trips(path, ROADS).times.tolist() == [1_715_000_490, 1_715_169_600]


def test_thirds_could_be_days_or_seconds(write):
    path = write("trip_id,path,time / t,a,45418.3333333333 / u,a,45420.5")
    with pytest.raises(InputError, match=r"row 2: .*spreadsheet's count of days"):
        read_trips(path, ROADS)
    assert read_trips(path, ROADS, options=TripOptions("s")).times.tolist() == [45418.333, 45420.5]


def test_a_simulations_departures_are_seconds(write):
    path = write("trip_id,path,time / t,a,28800.123457 / u,a,28803.7654")
    assert read_trips(path, ROADS).times.tolist() == [28800.123457, 28803.7654]
