from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from omegaconf import OmegaConf

from rlflow.core import InputError, Network
from rlflow.io import NetworkOptions, Period, read_table, read_trips, select_rows

ROADS = Network.from_links({"a": ("A", "B"), "b": ("B", "C")})
PEAK = Period("07:00", "09:00", ["weekdays"], "America/New_York")
HOURS = st.integers(0, 23)


@pytest.mark.parametrize(
    ("inside", "outside"),
    [
        ("2024-07-05 07:00", "2024-07-05 09:00"),
        ("2024-07-05 08:00", "2024-07-06 08:00"),  # a Saturday
        ("2024-07-05T11:30:00Z", "2024-01-05T11:30:00Z"),  # an hour earlier in winter
        ("2024-07-05 13:30+02:00", "2024-07-05 07:30+02:00"),
        ("1720179000", "1720164600"),
        ("1720179000000", "1720164600000"),
    ],
)
def test_times_are_selected_on_the_local_clock(write, inside, outside):
    table = read_table(write(f"id,time / out,{outside} / in,{inside}"))
    assert select_rows(table, PEAK).text("id").tolist() == ["in"]


def test_a_trip_is_kept_whole_if_it_starts_in_the_period(write):
    rows = "t,a,23:59,car / t,b,0:01,car / u,b,22:01,car / u,a,21:59,car / v,a,23:00,bus"
    path, late = write(f"trip_id,link_id,time,class / {rows}"), Period("22:00", "24:00")
    trips = read_trips(path, ROADS, period=late, vehicle_class="Car")
    assert (trips.ids.tolist(), trips.links.tolist(), trips.dropped) == (["t"], [0, 1], 0)


def test_a_table_that_cannot_be_selected_from_says_so(write, caplog):
    path = write("trip_id,path / t,a b")
    assert len(read_trips(path, ROADS, period=PEAK, vehicle_class="car")) == 1
    assert "no times" in caplog.text
    assert "no column vehicle_class" in caplog.text


@pytest.mark.parametrize(
    ("selection", "message"),
    [
        ({"period": PEAK}, "period.days needs dates"),
        ({"period": Period("10:00", "11:00")}, "no row is in the period 10:00 to 11:00"),
        ({"vehicle_class": "van"}, "no row is in the class van .there are: car"),
    ],
)
def test_an_impossible_selection_is_refused(write, selection, message):
    with pytest.raises(InputError, match=message):
        read_trips(write("trip_id,path,time,class / t,a b,8:00,car"), ROADS, **selection)


@pytest.mark.parametrize(
    "wrong", [{"start": "1020"}, {"end": "00:00"}, {"days": ["Mo"]}, {"time_zone": "Rome"}]
)
def test_bad_periods_are_refused(wrong):
    with pytest.raises(InputError, match=f"period.{next(iter(wrong))}"):
        Period(**wrong)


@pytest.mark.parametrize("chosen", [PEAK, NetworkOptions("walk", columns={"link_id": "Nr"})])
def test_settings_pass_through_omegaconf(chosen):
    assert OmegaConf.to_object(OmegaConf.structured(chosen)) == chosen


@settings(max_examples=25)
@given(HOURS, st.integers(1, 23), st.sets(st.integers(0, 6), min_size=1), st.integers(0, 500))
def test_the_window_agrees_with_the_calendar(start, length, days, first):
    names = [["mon", "tue", "wed", "thu", "fri", "sat", "sun"][day] for day in days]
    period = Period(f"{start}:00", f"{(start + length) % 24}:00", names)
    hours = np.arange(first, first + 400)
    opened = [datetime(1970, 1, 1) + timedelta(hours=int(hour) - start) for hour in hours]
    expected = [time.weekday() in days and time.hour < length for time in opened]
    seconds = 3600.0 * hours
    assert period.holds(seconds).tolist() == expected
    assert period.seconds_within(seconds[:1], seconds[-1:]) == 3600 * sum(expected[:-1])
