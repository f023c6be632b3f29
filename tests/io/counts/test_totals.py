import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from rlflow.core import InputError, Network
from rlflow.io import Period, read_counts

ROADS = Network.from_links({"a": ("A", "B"), "b": ("B", "C")}, lanes=[2, 2])


@pytest.fixture
def counted(write):
    def read(text, **selection):
        counts = read_counts(write(f"link_id,{text}"), ROADS, **selection)
        return dict(zip(counts.names, counts.values.round(6), strict=True))

    return read


def test_lanes_add_up_and_a_link_with_a_lane_missing_is_left_out(counted, caplog):
    assert counted("lane,count / a,0,300 / a,1,200 / b,0,250") == {"a": 500}
    assert "link 'b' has counts for 1 of its 2 lanes" in caplog.text


def test_lanes_add_up_across_detectors_unless_one_lane_has_two(write):
    rows = "a,0,p,1,3 / a,1,q,2,4 / b,0,s,1, / b,1,s,2, / b,0,t,3, / b,1,t,4,"
    counts = read_counts(write(f"link_id,lane,station,count,std_error / {rows}"), ROADS)
    assert (counts.values.tolist(), counts.noise[0]) == ([3, 3, 7], 5)


def test_unequal_intervals_are_brought_to_one_stated_period(counted, caplog):
    text = "begin,end,count / a,0,900,100 / a,900,1800,150 / b,0,86400,12000"
    assert counted(text) == {"a": 250, "b": 250}
    assert "scaled to 0.5 h" in caplog.text
    assert counted(text, period=Period("00:00", "00:30")) == {"a": 250}
    assert "mostly outside the period" in caplog.text


@pytest.mark.parametrize(
    "text",
    [
        "hour,count / a,6,1 / a,7,20 / a,8,300",
        "time,count / a,08:00,300 / a,06:00,1 / a,07:00,20",
        "interval,count / a,6:00-7:00,1 / a,7:00-8:00,20 / a,8:00-9:00,300",
        "time,count / a,6:00-7:00,1 / a,7:00-8:00,20 / a,8:00-9:00,300",
        "start,duration,volume / a,21600,3600,1 / a,25200,7200,320",
        "date,start,end,count / a,31.5.2024,7:00 AM,9:00 AM,320 / a,31.5.2024,11:00 PM,0:00,1",
        "date,hour,count / a,2024-05-30,7,20 / a,2024-05-31,8,300 / a,2024-05-31,9,1",
        "time,count / a,2024-05-31T04:00Z,1 / a,2024-05-31T05:00Z,20 / a,2024-05-31T06:00Z,300",
    ],
)
def test_ways_of_writing_intervals(counted, text):
    assert counted(text) == {"a": 321}
    assert counted(text, period=Period("07:00", "09:00", [], "Europe/Rome")) == {"a": 320}


def test_the_repeated_hour_at_the_end_of_summer_time_is_no_overlap(counted):
    text = "time,count / a,2024-10-27T02:00+02:00,1 / a,2024-10-27T02:00+01:00,2"
    assert counted(text, period=Period("02:00", "03:00", ["sun"])) == {"a": 3}


def test_a_detector_with_a_gap_is_scaled_to_the_period(counted):
    text = "hour,count / a,7, / a,8,20 / b,7,1 / b,8,2"
    assert counted(text, period=Period("07:00", "09:00")) == {"a": 40, "b": 3}


def test_the_date_of_a_single_count_is_a_remark(counted):
    assert counted("date,count / a,spring 2019,5 / b,,6") == {"a": 5, "b": 6}


def test_classes_add_up_but_not_with_their_total(counted):
    text = "class,count / a,car,90 / a,Truck,10 / b,car,5 / b,truck,2 / b,Total,8"
    assert counted(text) == {"a": 100, "b": 8}
    assert counted(text, vehicle_class="truck") == {"a": 10, "b": 2}
    assert counted(text, vehicle_class="car+truck") == {"a": 100, "b": 7}


def test_a_group_shares_a_total_in_each_interval(counted):
    assert counted("group,hour,count / a,g,7,5 / b,g,7, / a,g,8, / b,g,8,6") == {"g": 11}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "begin,end,count / a,0,900,1 / b,0,900,1 / a,600,1800,2",
            "row 4: .*overlaps that of row 2",
        ),
        ("begin,end,count / a,900,0,1", "row 2: the interval must end"),
        ("lane,count / a,0,1 / a,1,1 / a,0,1", "row 4: .*already in row 2"),
        ("lane,count / a,0,1 / a,1,", "no link has counts for all its lanes"),
        ("period,count / a,AM,1 / b,PM,1", "row 3: period is 'PM' here and 'AM' above"),
        ("time,count / a,45425.291667,1 / a,45425.333333,2", "count of days"),
        ("hour,count / a,24,1", "from 0 to 23"),
    ],
)
def test_overlapping_intervals_and_other_faults_are_refused(counted, text, message):
    with pytest.raises(InputError, match=message):
        counted(text)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=15)
@given(st.randoms(use_true_random=False), st.integers(0, 11))
def test_any_order_of_rows_gives_the_sum_of_the_chosen_ones(counted, rng, first):
    rows = [
        (link, lane, kind, hour, rng.randrange(2000))
        for link in "ab"
        for lane in "01"
        for kind in ("car", "bus")
        for hour in range(0, 12)
    ]
    rng.shuffle(rows)
    text = "lane,class,hour,count / " + " / ".join(",".join(map(str, row)) for row in rows)
    chosen = [row for row in rows if row[2] == "bus" and row[3] >= first]
    found = counted(text, period=Period(f"{first}:00"), vehicle_class="bus")
    assert found == {link: sum(row[4] for row in chosen if row[0] == link) for link in "ab"}
