import numpy as np
import pandas as pd
import pytest

from rlflow.core import InputError, Period
from rlflow.io import read_count_records


@pytest.mark.parametrize(
    ("rows", "total"),
    [
        ("car,900 / a,truck,80 / a,,3", 983),
        ("car,900 / a,truck,80 / a,,990", 990),
        ("car,900 / a,truck,100 / a,All vehicles,1000", 1000),
        ("Pkw,900 / a,Lkw,100 / a,Yhteensä,1000", 1000),
        ("car,900 / a,truck,80 / a,total,3", 980),
        ("car,900 / a,rigid,60 / a,artic,45 / a,All HGVs,105", 1005),
        ("car,100 / a,van,60 / a,truck,40", 200),
        ("car,900 / a,truck,100 / a,bicycle,30 / a,Motor vehicles,1000", 1000),
        ("car,900 / a,truck,100 / a,PCU,1150 / a,% heavy,10", 1000),
        ("x,50 / a,y,50", 100),
    ],
)
def test_a_total_is_told_from_a_part(totals, rows, total):
    assert totals(f"link_id,class,count / a,{rows}") == {"a": total}


def test_a_numbered_lane_or_class_is_a_total_if_it_always_adds_up(totals):
    for name in ("lane", "class"):
        rows = (f"a,{h},0,{30 + 3 * h} / a,{h},1,{10 + h} / a,{h},2,{20 + 2 * h}" for h in range(6))
        assert totals(f"link_id,hour,{name},count / " + " / ".join(rows)) == {"a": 225}


def test_a_class_without_a_row_had_no_vehicle(write, roads, totals):
    text = "link_id,hour,class,count / a,7,car,100 / a,8,car,90 / a,7,bus,10 / b,7,,1 / b,8,,2"
    assert totals(text) == {"a": 200, "b": 3}
    assert totals(text, vehicle_class="bus") == {"a": 10}
    records = read_count_records(write(text), roads)
    assert records.classes == ("car", "bus")
    np.testing.assert_array_equal(records.by_class, [[100, 10], [90, 0], *[[np.nan] * 2] * 2])


def test_an_empty_class_is_missing_where_the_table_writes_zeros(totals):
    text = "link_id,hour,car,truck / a,7,100,10 / a,8,200, / b,7,1,{} / b,8,1,1"
    assert totals(text.format(0), period=Period("07:00", "09:00")) == {"a": 220, "b": 3}
    assert totals(text.format(1)) == {"a": 310, "b": 4}


def test_an_interval_that_lacks_a_lane_is_missing(totals, caplog):
    text = "link_id,hour,lane,count / a,7,1,100 / a,7,2,50 / a,8,1,100 / b,7,1,1 / b,8,1,1"
    assert totals(text, period=Period("07:00", "09:00")) == {"a": 300, "b": 2}
    assert "left out intervals that lack a lane" in caplog.text
    assert totals(text, gaps="zero") == {"a": 250, "b": 2}


def test_lanes_with_different_intervals(totals):
    text = "link_id,begin,end,lane,count / a,0,900,1,10 / a,900,1800,1,20 / a,0,1800,2,5"
    assert totals(text) == {"a": 35}


def test_a_column_that_tells_rows_apart_is_named(totals):
    text = "n,link_id,hour,band,count / 1,a,7,slow,5 / 2,a,7,fast,5 / 3,a,8,slow,1 / 4,a,8,fast,3"
    with pytest.raises(InputError, match=r"row 3: .*differ in band.*where.band=slow"):
        totals(text)
    assert totals(text, where={"Band": "fast"}) == {"a": 8}
    assert totals(text, columns={"lane": "band"}) == totals(text, repeats="add") == {"a": 14}
    assert totals(text, repeats="mean") == {"a": 7}


def test_dated_rows_that_are_pasted_twice_count_once(totals, caplog):
    assert totals("link_id,date,count / a,2024-05-01,5 / a,2024-05-02,6 / a,2024-05-02,6") == {
        "a": 11
    }
    assert "repeat an earlier one" in caplog.text


def days(link, counts, lane=""):
    return " / ".join(f"{link},{lane},2024-05-{13 + i},{count}" for i, count in enumerate(counts))


@pytest.mark.parametrize("counts", [(900, 0, 0, 900), (900, 900, 0, 0), (0, 900, 900, 900)])
def test_dead_days_are_not_zeros(totals, caplog, counts):
    text = f"link_id,lane,date,count / {days('a', [900] * 4)} / {days('b', counts)}"
    assert totals(text) == {"a": 3600, "b": 3600}
    assert "whole days of 0" in caplog.text
    assert totals(text, dead_days="keep")["b"] == sum(counts)


def test_a_dead_lane_takes_its_day_and_a_quiet_road_keeps_its_zeros(totals):
    rows = (days("a", [900] * 3, 1), days("a", [100, 0, 100], 2), days("b", [3, 0, 4], 1))
    assert totals("link_id,lane,date,count / " + " / ".join(rows)) == {"a": 3000, "b": 7}


def test_an_outage_from_noon_to_noon(totals):
    hours = (f"a,2024-05-{13 + h // 24},{h % 24},{0 if 36 <= h < 62 else 50}" for h in range(96))
    assert totals("link_id,date,hour,count / " + " / ".join(hours)) == {"a": 4800}


@pytest.mark.parametrize(
    ("text", "total"),
    [
        ('count / a,412 / b,"1,204"', 1616),
        ("count / a,1.660 / b,870", 2530),
        ('count / a,"12,400" / b,"1,204" / back,"3,001"', 16605),
        ("count / a,1.660 / b,0.5", 2.16),
        ("count / a,1.234 / b,5678", 5679.234),
        ("count / a,1 204 / b,1'000", 2204),
    ],
)
def test_thousands_are_settled_from_the_column(totals, text, total):
    assert sum(totals(f"link_id,{text}").values()) == pytest.approx(total)


@pytest.mark.parametrize(
    ("text", "point", "comma"), [("1.660", 1.66, 1660), ('"1,660"', 1660, 1.66)]
)
def test_a_doubtful_mark_needs_its_setting(totals, text, point, comma):
    with pytest.raises(InputError, match=r"row 2: .*could mean 1660 or 1.660.*decimal="):
        totals(f"link_id,count / a,{text}")
    assert totals(f"link_id,count / a,{text}", decimal="point") == {"a": point}
    assert totals(f"link_id,count / a,{text}", decimal="comma") == {"a": comma}


@pytest.mark.parametrize("code", ["-1", "x", "99999"])
def test_a_code_for_no_count_needs_its_setting(totals, code):
    text = f"link_id,hour,count / a,6,10 / a,7,20 / a,8,30 / a,9,{code}"
    with pytest.raises(InputError, match=rf"row 5: .*missing=\[{code}\]"):
        totals(text)
    assert totals(text, missing=[code]) == {"a": 60}


def test_thousands_in_the_text_cells_of_a_workbook(totals, tmp_path):
    table = pd.DataFrame({"link_id": ["a", "b"], "count": ["1.039", "1.040"]})
    table.to_excel(tmp_path / "counts.xlsx", index=False)
    assert totals(tmp_path / "counts.xlsx") == {"a": 1039, "b": 1040}


def test_rates_are_not_added(totals, caplog):
    def table(name, values):
        return f"link_id,time,{name} / " + " / ".join(
            f"a,7:{5 * i:02},{x}" for i, x in enumerate(values)
        )

    assert totals(table("flow", [601] * 12), unit="per_hour") == {"a": 601}
    assert totals(table("Flow (veh/h)", [601] * 12)) == {"a": 601}
    assert totals(table("flow", [12 * (40 + i) for i in range(12)])) == {"a": 546}
    assert totals(table("flow", [600] * 12)) == {"a": 7200}
    assert "If they are rates, give data.count_options.unit=per_hour" in caplog.text


def test_rows_that_the_file_calls_invalid_are_left_out(totals):
    assert totals("link_id,count,valid / a,5,true / b,9,false") == {"a": 5}
    assert totals("link_id,count,upper_bound_flag / a,5,false / b,9,true") == {"a": 5}


def test_an_hour_without_its_cars_is_missing(totals):
    text = (
        "link_id,hour,class,count / a,7,car,900 / a,7,bus,10 / a,8,bus,12 / b,7,car,1 / b,8,car,1"
    )
    assert totals(text, period=Period("07:00", "09:00")) == {"a": 1820, "b": 2}


def test_a_lane_whose_detector_was_replaced(totals):
    assert totals("link_id,hour,lane,count / a,7,p,1 / a,7,q,20 / a,8,p,300 / a,8,r,4000") == {
        "a": 4321
    }


def test_rows_that_a_join_repeats_count_once(totals, caplog):
    rows = ("07:00,rain,4510", "07:00,mist,4510", "08:00,rain,4000", "09:00,dry,3000")
    text = "weather,link_id,time,sky,count / " + " / ".join(f"x,a,2024-05-13 {row}" for row in rows)
    assert totals(text) == {"a": 11510}
    assert "but for sky" in caplog.text
