"""``rlflow fill``, against the rates from which the counts were drawn."""

import numpy as np
import pandas as pd
import pytest

from rlflow.core import InputError, Period
from rlflow.io import read_count_records, read_counts, read_network
from rlflow.series.fill import fill_counts
from tests.commands import refusal, rlflow, table
from tests.series.detectors import ROAD, hourly, on, records, saved


def filled(folder, counts, **settings):
    rows = fill_counts(found := records(folder, counts), **settings).rows
    names, begin = found.detectors.names[rows["detector"]], pd.to_datetime(rows["begin"], unit="s")
    return rows.assign(link_id=names, begin=begin)


def error(rows, truth, column="rate"):
    both = rows[rows["filled"]].merge(truth, on=["link_id", "begin"], suffixes=("", "_true"))
    return (both["count"] - both[column]).abs().sum() / both[column].sum()


def test_missing_days_follow_the_others_and_lie_in_their_intervals(tmp_path):
    truth = hourly(links=10)
    day = truth["begin"].dt.day_of_year
    hidden = (np.random.default_rng(1).random((10, 366)) < 0.2)[
        pd.factorize(truth["link_id"])[0], day
    ]
    rows = filled(tmp_path, truth[~hidden])
    assert rows["filled"].tolist() == hidden.tolist()
    assert rows["count"][~hidden].tolist() == truth["count"][~hidden].tolist()
    assert error(rows, truth) < 0.04  # the weather alone is 0.12
    assert 0.86 < truth["count"].between(rows["lower"], rows["upper"])[hidden].mean() < 0.95
    assert (rows["flag"] == "").all()


def test_a_holiday_is_found_from_the_others_or_named(tmp_path):
    truth = hourly(off=["2024-05-09"])
    gap = on(truth, "l0", "2024-05-09")
    assert fill_counts(records(tmp_path, truth[~gap])).holidays == ["2024-05-09"]
    assert error(filled(tmp_path, truth[~gap]), truth) < 0.06
    alone = truth[~gap & (truth["link_id"] == "l0")]
    named = error(filled(tmp_path, alone, holidays=["2024-05-09"]), truth)
    assert named < 0.3 < error(filled(tmp_path, alone), truth)


def test_a_gap_in_roadworks_stays_low(tmp_path):
    truth = hourly(days=56)
    truth.loc[on(truth, "l2", "2024-05-20", "2024-06-03"), ["rate", "count"]] //= 2
    assert error(filled(tmp_path, truth[~on(truth, "l2", "2024-05-28")]), truth) < 0.15


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
@pytest.mark.parametrize(
    ("start", "change", "hours"), [("03-18", "03-31", 23), ("10-14", "10-27", 25)]
)
def test_a_day_on_which_the_clocks_change_has_its_own_hours(tmp_path, zone, start, change, hours):
    truth = hourly(4, f"2024-{start}", 21, zone="Europe/Berlin")
    rows = filled(
        tmp_path, truth[~on(truth, "l1", f"2024-{change}")], period=Period(time_zone=zone)
    )
    assert rows["filled"].sum() == hours
    assert rows["begin"].tolist() == truth["begin"].tolist()
    assert error(rows, truth) < 0.08


def test_faults_are_flagged_and_replaced_only_on_request(tmp_path):
    truth = hourly()
    counts = truth.copy()
    faults = {
        "stuck": on(truth, "l0", "2024-05-07 06:00", "2024-05-07 12:00"),
        "zeros": on(truth, "l1", "2024-05-02", "2024-05-20"),  # most of its days
        "spike": on(truth, "l2", "2024-05-15 03:00", "2024-05-15 04:00"),
    }
    for where, value in zip(faults.values(), (333, 0, 900), strict=True):
        counts.loc[where, "count"] = value
    arguments = saved(tmp_path, counts)
    metrics = rlflow(tmp_path / "kept", "fill", *arguments)
    kept = table(tmp_path / "kept/counts.csv")
    assert list(kept)[:7] == ["link_id", "begin", "end", "count", "lower", "upper", "filled"]
    assert kept["count"].tolist() == counts["count"].tolist()
    assert metrics["filled"] == 0
    for name, where in faults.items():
        assert (kept["fault"] == name).tolist() == where.tolist()
    assert table(tmp_path / "kept/faults.csv")["intervals"].tolist() == [6, 18 * 24, 1]
    rows = filled(tmp_path, counts, replace=["zeros", "spike"])
    assert rows["filled"].tolist() == (faults["zeros"] | faults["spike"]).tolist()
    assert rows["observed"].max() == 900
    assert error(rows, truth) < 0.06


def test_the_zeros_of_a_quiet_road_are_no_fault(tmp_path):
    counts = hourly()
    counts["count"] = np.random.default_rng(0).poisson(counts["rate"] / 400)
    assert (counts["count"] == 0).mean() > 0.3
    assert (filled(tmp_path, counts)["flag"] == "").all()


def test_each_detector_keeps_its_interval_and_unsurveyed_hours_stay_open(tmp_path):
    fine = hourly(3, days=14, freq="15min")
    coarse = hourly(4, days=14).query("link_id == 'l3'")
    truth = pd.concat([fine, coarse], ignore_index=True)
    truth = truth[truth["begin"].dt.hour.between(7, 18)].reset_index(drop=True)
    gaps = on(truth, "l0", "2024-05-02") | on(truth, "l3", "2024-05-08")
    rows = filled(tmp_path, truth[~gaps])
    assert rows[rows["filled"]]["duration"].value_counts().to_dict() == {900: 48, 3600: 12}
    assert error(rows, truth) < 0.08


def test_the_result_reads_back_with_its_classes_groups_and_turns(tmp_path):
    cars = hourly(3, days=14).assign(vehicle_class="car", group="", to_link_id="")
    cars.loc[cars["link_id"] == "l2", "to_link_id"] = "l3"
    cars.loc[cars["link_id"] == "l1", "group"] = "=both"
    cars = pd.concat([cars, cars[cars["link_id"] == "l1"].assign(link_id="l5")])
    truth = pd.concat([cars, cars.assign(vehicle_class="truck", count=cars["count"] // 10)])
    rlflow(tmp_path / "run", "fill", *saved(tmp_path, truth[~on(truth, "l0", "2024-05-02")]))
    saved(tmp_path, truth)
    for name in ("truck", None):
        ours, true = (
            read_counts(tmp_path / x, ROAD, vehicle_class=name)
            for x in ("run/counts.csv", "counts.csv")
        )
        assert ours.values == pytest.approx(true.values, rel=0.01)
        assert (ours.links != true.links).nnz == (ours.turns != true.turns).nnz == 0


def test_daily_counts_are_filled(tmp_path):
    hours = hourly(days=70)
    truth = hours.groupby(["link_id", hours["begin"].dt.floor("D")])[["rate", "count"]].sum()
    truth = truth.reset_index()
    rows = filled(tmp_path, truth[~on(truth, "l1", "2024-05-20", "2024-05-30")])
    assert rows["filled"].sum() == 10
    assert error(rows, truth) < 0.04


def test_a_few_counts_give_wide_bounds(tmp_path):
    truth = hourly(2, days=1).query("7 <= begin.dt.hour <= 9").reset_index(drop=True)
    row = filled(tmp_path, truth.drop(index=1)).iloc[1]
    assert row["lower"] < 0.8 * truth["rate"][1] < 1.2 * truth["rate"][1] < row["upper"]


def test_what_cannot_be_filled_is_refused(tmp_path, capsys):
    totals = saved(tmp_path, pd.DataFrame({"link_id": ["l0"], "count": [5]}))
    assert "needs counts by interval" in refusal(capsys, tmp_path / "a", "fill", *totals)
    assert "stuck" in refusal(capsys, tmp_path / "b", "fill", *totals, "replace=[all]")
    begin = pd.date_range("2020-01-01", periods=9, freq="300D")
    seconds = pd.DataFrame(
        {"link_id": "l0", "begin": begin, "end": begin + pd.Timedelta("2s"), "count": 1}
    )
    with pytest.raises(InputError, match="the limit is 40,000,000"):
        fill_counts(records(tmp_path, seconds))


def test_berlins_hidden_days(shared):
    case = shared("cases/berlin-detectors")
    found = read_count_records(case / "counts_hourly.csv.gz", read_network(case / "network"))
    station, day = pd.factorize(found.detectors.stations)[0], pd.factorize(found.begin // 86_400)[0]
    draws = np.random.default_rng(7).random((station.max() + 1, 31))
    hidden = (draws < 0.2)[station[found.detector], day]
    truth = pd.DataFrame({"detector": found.detector, "begin": found.begin, "true": found.vehicles})
    rows = fill_counts(found.select(~hidden)).rows.merge(truth[hidden])
    assert len(rows) == hidden.sum()
    assert (rows["count"] - rows["true"]).abs().sum() / rows["true"].sum() < 0.088
    assert 0.85 < rows["true"].between(rows["lower"], rows["upper"]).mean() < 0.95
