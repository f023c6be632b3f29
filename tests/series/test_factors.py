"""Mean days, from detectors that counted on different days and in different hours."""

import numpy as np
import pandas as pd
import pytest

from rlflow.core import InputError, Period
from rlflow.io.counts.totals import total_counts
from rlflow.series.factors import mean_day
from tests.commands import rlflow, table
from tests.series.detectors import hourly, on, records, saved


def exact(**settings):
    counts = hourly(**settings)
    return counts.assign(count=counts["rate"])


@pytest.mark.parametrize(
    ("period", "days", "hours"),
    [
        (Period(), 14, 24),
        (Period("07:00", "09:00", ["weekdays"]), 10, 2),
        (Period(days=["sat"]), 2, 24),
        (Period(dates="2024-05-01..2024-05-03+2024-05-09"), 4, 24),
        (Period(dates="2024-04"), 2, 24),
    ],
)
def test_complete_counts_are_only_divided(tmp_path, period, days, hours):
    found = records(tmp_path, hourly(3, days=14))
    total = total_counts(found, period).values
    for per, divisor in {"total": 1, "day": days, "hour": days * hours}.items():
        day = mean_day(found, per, period)
        assert day.counts().values == pytest.approx(total / divisor)
        by_time = day.by_time()
        assert len(by_time) == 3 * hours
        assert by_time.values.reshape(3, -1).sum(axis=1) == pytest.approx(total / divisor, rel=0.02)


def test_a_weeks_count_gives_the_annual_average(tmp_path):
    year = exact(links=5, start="2023-01-01", days=365)
    year["count"] *= 1 + 0.4 * np.cos(2 * np.pi * (year["begin"].dt.day_of_year - 200) / 365)
    aadt = year.groupby("link_id")["count"].sum() / 365
    july, morning = (
        on(year, "l3", "2023-07-10", "2023-07-17"),
        on(year, "l4", "2023-01-17 07:00", "2023-01-17 10:00"),
    )
    down = on(year, "l0", "2023-06-01", "2023-08-15")
    found = records(tmp_path, year[((year["link_id"] < "l3") & ~down) | july | morning])
    assert year["count"][july].sum() / 7 > 1.25 * aadt["l3"]
    assert mean_day(found).counts().values == pytest.approx(aadt.to_numpy(), rel=0.01)


def test_a_short_count_follows_the_permanent_stations_that_it_is_like(tmp_path):
    year = exact(links=12, start="2023-01-01", days=365)
    beach = year["link_id"].isin([f"l{i}" for i in (0, 1, 2, 3, 11)])
    summer = 1 + 0.5 * np.cos(2 * np.pi * (year["begin"].dt.day_of_year - 200) / 365)
    year.loc[beach, "count"] *= summer * np.where(year["begin"].dt.day_of_week >= 5, 2, 1)
    aadt = year["count"][year["link_id"] == "l11"].sum() / 365
    week = on(year, "l11", "2023-07-10", "2023-07-17")
    counts = mean_day(records(tmp_path, year[(year["link_id"] != "l11") | week])).counts()
    assert year["count"][week].sum() / 7 > 1.4 * aadt
    assert counts.values[counts.names == "l11"] == pytest.approx(aadt, rel=0.12)


def test_daily_totals_and_means_stand_beside_hours(tmp_path):
    hours = exact(links=3, days=14)
    daily = hours[hours["link_id"] == "l2"].resample("D", on="begin")[["count"]].sum().reset_index()
    daily = daily.assign(link_id="l2", end=daily["begin"] + pd.Timedelta(days=1))[:3]
    day = mean_day(records(tmp_path, pd.concat([hours[hours["link_id"] != "l2"], daily])))
    truth = hours.groupby("link_id")["count"].sum() / 14
    assert day.counts().values == pytest.approx(truth.to_numpy(), rel=0.005)
    strata = day.by_time().strata
    assert (strata.end - strata.begin).tolist() == [3600] * 48 + [86_400]


def test_dates_choose_times_but_not_those_without_a_date():
    night = Period("22:00", "02:00", dates="2024-05-01")
    times = pd.to_datetime(["2024-05-01 01:00", "2024-05-01 23:00", "2024-05-02 01:00"])
    seconds = np.append(times.astype("datetime64[s]").astype(int), 3600.0)
    assert night.holds(seconds).tolist() == [False, True, True, True]
    assert night.seconds_within(seconds[:1] - 9e5, seconds[:1] + 9e5) == 4 * 3600
    with pytest.raises(InputError, match="like 2023"):
        Period(dates="May")


def test_a_run_states_its_unit(tmp_path):
    counts = exact(links=3, days=7)
    arguments = ("method=class_median", "data=files", "folds=0", *saved(tmp_path, counts))
    rlflow(tmp_path / "total", *arguments)
    rlflow(tmp_path / "day", *arguments, "data.per=day", "data.period.dates=2024")
    total, day = (table(tmp_path / name / "flows.csv") for name in ("total", "day"))
    assert "unit" not in total
    assert total["observed"][0] == pytest.approx(counts["count"][:168].sum())
    assert day["flow"].to_numpy() == pytest.approx(total["flow"].to_numpy() / 7)
    assert set(day["unit"]) == {"vehicles per day"}
    assert "Vehicles per day" in (tmp_path / "day/report.html").read_text()
    assert "Vehicles in 168 h" in (tmp_path / "total/report.html").read_text()
