import numpy as np
import pytest

from rlflow.core import InputError, Period
from rlflow.io import read_count_records

PEAK = Period("07:00", "08:00")


def rows(header, *cells, counts=(1, 20, 300, 4000)):
    return " / ".join([f"link_id,{header},count", *map("a,{},{}".format, cells, counts)])


@pytest.mark.parametrize(
    "text",
    [
        rows("Yr,M,D,HH,MM", "2024,5,31,6,45", "2024,5,31,7,0", "2024,5,31,7,15"),
        rows("year,month,day,time", "24,May,31,6:45", "24,May,31,7:00", "24,May,31,7:15"),
        rows("date,time", "20240531,0645", "20240531,0700", "20240531,0715"),
        rows("date,time", "45443,6.45", "45443,7", "45443,7.15"),
        rows("date,time", "45443,0.28125", "45443,0.2916666667", "45443,0.3020833333"),
        rows("date,time", "45443,645", "45443,700", "45443,715"),
        rows("date,time", "31-May-24,6h45", "31-May-24,7h", "31-May-24,7h15"),
        rows("date,minute_of_day", "5/31/24,405", "5/31/24,420", "5/31/24,435"),
        rows("date,time", "2024-05-31,405", "2024-05-31,420", "2024-05-31,435"),
        rows("time", "202405310645", "202405310700", "202405310715"),
        rows("time", "2024/05/31 6:45 AM", "2024/05/31 7:00 AM", "2024/05/31 7:15 AM"),
        rows("time", "Fri 31/05/2024 06:45", "Fri 31/05/2024 07:00", "Fri 31/05/2024 07:15"),
        rows("time", "1717137900", "1717138800", "1717139700"),
        rows("end", "2024-05-31 07:00", "2024-05-31 07:15", "2024-05-31 07:30"),
        rows("time", "2024-05-31 06:59:59", "2024-05-31 07:14:59", "2024-05-31 07:29:59"),
        rows("time", "2024-05-31 06:45:02", "2024-05-31 06:59:58", "2024-05-31 07:15:00"),
        rows("date,from,to", *(f"31.5.2024,{x}" for x in ("6:45,6:59", "7:00,7:14", "7:15,7:29"))),
        rows("time,duration", *(f"2024-05-31 {x},15" for x in ("06:45", "07:00", "07:15"))),
        rows("time,interval", *(f"2024-05-31 {x},15 min" for x in ("06:45", "07:00", "07:15"))),
        rows("day,interval", *(f"2024-05-31,{x}" for x in ("0645-0700", "0700-0715", "0715-0730"))),
    ],
)
def test_three_quarter_hours_in_any_spelling(write, roads, text):
    records = read_count_records(write(text), roads)
    first = np.datetime64("2024-05-31T06:45:00").astype(int)
    assert records.dated
    assert (records.begin - first).tolist() == [0, 900, 1800]
    assert (records.duration.tolist(), records.vehicles.tolist()) == ([900] * 3, [1, 20, 300])


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("hour", range(1, 25)),
        ("hour_ending", range(1, 25)),
        ("time", range(24)),
        ("time", range(1, 25)),
        ("hour", range(0, 2400, 100)),
        ("time", [f"{h}:00" for h in range(1, 25)]),
        ("hour", [f"{h}-{h + 1}" for h in range(24)]),
        ("time", [f"{h % 12 or 12} {'ap'[h > 11]}.m." for h in range(24)]),
        ("date,end", [f"2024-05-31,{h % 24}:00" for h in range(1, 25)]),
        ("end", [f"2024-05-31 {h:02}:00" for h in range(1, 25)]),
    ],
)
def test_the_hours_of_a_day(totals, header, cells):
    text = rows(header, *cells, counts=[100 + (h * 7) % 24 for h in range(24)])
    assert totals(text, period=PEAK) == {"a": 101}
    assert totals(text, period=Period("23:00", "24:00")) == {"a": 117}
    assert totals(text) == {"a": 2676}


def test_settings_say_what_times_do_not(totals):
    assert totals(rows("hour", 7, 8, 9), period=PEAK, stamp="end") == {"a": 20}
    assert totals(rows("time", 360, 420, 480), period=PEAK, time_unit="min") == {"a": 20}
    assert totals(rows("time", "7:00", "7:30"), period=PEAK, interval="30min") == {"a": 21}
    text = rows("date", "01/02/2024", "02/02/2024")
    with pytest.raises(InputError, match=r"row 2: .*date_order=dmy"):
        totals(text)
    assert totals(text, period=Period(days=["thu"]), date_order="dmy") == {"a": 1}


def test_an_empty_period_names_the_times_that_there_are(totals):
    with pytest.raises(InputError, match="are from 05:00 to 07:00"):
        totals(rows("hour", 5, 6), period=PEAK)


@pytest.mark.parametrize("zone", [None, "America/Toronto"])
@pytest.mark.parametrize("header", ["time", "end", "begin,end"])
def test_the_hour_that_repeats_on_a_plain_clock(totals, header, zone):
    clocks = [f"2023-11-05 0{h}:00" for h in (0, 1, 1, 2, 3)]
    cells = {"time": clocks[:-1], "end": clocks[1:]}.get(header)
    text = rows(header, *(cells or map("{},{}".format, clocks, clocks[1:])))
    assert totals(text, period=Period(time_zone=zone)) == {"a": 4321}
    assert totals(text, period=Period("02:00", "03:00", [], zone)) == {"a": 4000}


def test_an_hour_that_repeats_on_another_day_is_refused(totals):
    with pytest.raises(InputError, match=r"row 4: .*already in row 3"):
        totals(rows("time", *(f"2023-11-07 0{h}:00" for h in (0, 1, 1, 2))))


def test_a_detector_that_changes_its_interval(totals):
    times = [f"{h}:00" for h in range(20)] + [f"{h}:{m}" for h in range(20, 24) for m in ("00", 30)]
    assert totals(
        rows("time", *times, counts=[7] * 28) + " / b,0:00,5", period=Period("06:00", "07:00")
    ) == {"a": 7}


@pytest.mark.parametrize("header", ["year,aadt", "date,count", "Jahr,DTV"])
def test_yearly_means_are_not_added(totals, caplog, header):
    text = f"link_id,{header} / a,2021,800 / a,2023,1000 / b,2022,50 / a,2022,900"
    assert totals(text) == {"a": 1000, "b": 50}
    assert "dates=2023" in caplog.text
    assert totals(text, dates="2022") == {"a": 900, "b": 50}
    assert totals(text, surveys="all") == totals(text, dates="2021..2023") == {"a": 900, "b": 50}
    with pytest.raises(InputError, match="no row is in the dates 2019"):
        totals(text, dates="2019")


def test_other_means_are_averaged_by_their_days(totals):
    assert totals("link_id,year,month,madt / a,2023,1,690 / a,2023,2,100") == {"a": 410}
    assert totals("link_id,date,count / a,2023-01-01,690 / a,2023-02-01,100", unit="per_day") == {
        "a": 410
    }
    assert totals("link_id,year,month,count / a,2023,1,690 / a,2023,2,100") == {"a": 790}
    assert totals("link_id,date,adt / a,2023-03-01,100 / a,2023-09-01,300") == {"a": 200}
    assert totals("link_id,AADT 2022,AADT 2023 / a,5,6 / b,7,") == {"a": 6, "b": 7}


def test_the_latest_survey_is_taken(totals, caplog):
    cells = ("2004-05-12,7", "2004-05-12,8", "2022-06-15,7", "2022-06-15,8")
    assert totals(rows("date,hour", *cells)) == {"a": 4300}
    assert totals(rows("date,hour", *cells), dates="2004-05") == {"a": 21}
    assert totals(rows("date,hour", *cells), surveys="all") == {"a": 4321}
    assert "2 days of 2 h" in caplog.text
    assert totals(rows("date", "2022-12-30", "2022-12-31", "2023-01-01")) == {"a": 321}


def test_a_survey_from_one_date_to_another(totals):
    text = (
        "link_id,start_date,end_date,count / a,2024-05-01,2024-05-07,700 / "
        "b,2024-05-01,2024-05-01,30"
    )
    assert totals(text) == {"a": 100, "b": 30}


def test_totals_over_time_are_not_added_to_their_parts(totals):
    assert totals(rows("hour", 7, 8, "Total", counts=(1, 20, 21))) == {"a": 21}
    assert totals(rows("interval", "7:00-8:00", "8:00-9:00", "7:00-9:00", counts=(1, 20, 21))) == {
        "a": 21
    }
    assert totals("link_id,count / a,1 / b,2 / Total,3") == {"a": 1, "b": 2}


def test_a_row_for_each_vehicle(totals):
    text = "link_id,time,speed / a,07:00:03,50 / a,07:00:03,52 / a,07:14:59,48 / a,07:52:10,61"
    assert totals(text, period=PEAK, given={"count": 1}, interval="15min") == {"a": 4}
