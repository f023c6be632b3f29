"""Flows by period and class."""

import xml.etree.ElementTree as ET
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from rlflow import Fusion, fit_profiles, load_model, load_profiles, read_trips
from rlflow.core import Counts, InputError, Network, Status, Strata
from rlflow.core.protocols import SamplesTrips
from rlflow.core.slices import By, minutes_of
from rlflow.datasets.sampling import Sampling
from rlflow.datasets.tides import TidalCity
from rlflow.io import write_gmns
from rlflow.models.link_flows import LinkFlows
from rlflow.models.profiles import after_change, with_departures
from tests.commands import refusal, rlflow, table

FORK = Network.from_links({"a": ("1", "2"), "b": ("2", "3"), "c": ("2", "4")}, length=[1.0] * 3)


@pytest.fixture(scope="module")
def city():
    data = TidalCity(size=7, layout=2).load(0)
    return data, Fusion(splices=1000).fit(data.network, data.counts, data.trips)


def share_error(profiles, data, links):
    """Of the hours, given each link's true total."""
    truth = data.true_hours.sum(axis=2)[links]
    return np.abs(profiles.flows(data.true_flows).sum(axis=2)[links] - truth).sum() / truth.sum()


def common_error(data, links):
    truth = data.true_hours.sum(axis=2)
    common = truth.sum(axis=1, keepdims=True) * truth.sum(axis=0) / truth.sum()
    return np.abs(common - truth)[links].sum() / truth[links].sum()


def test_tides_are_found_and_the_slices_add_up(city):
    data, model = city
    profiles = fit_profiles(model, ["hour", "class"], data.counts_by_time, data.trips)
    flows, counted = model.flows(), data.counts.counted_links()
    ours = profiles.flows(flows.links)
    assert ours.sum(axis=(1, 2)) == pytest.approx(flows.links)
    assert share_error(profiles, data, ~counted) < 0.55 * common_error(data, ~counted)
    assert share_error(profiles, data, counted) < 1e-6
    lower, upper = profiles.bounds(flows)
    assert ((lower >= 0) & (lower <= ours) & (ours <= upper)).all()
    busy = ~counted[:, None, None] & (data.true_hours >= 10)
    assert 0.8 < ((lower <= data.true_hours) & (data.true_hours <= upper))[busy].mean() < 0.97


@pytest.mark.parametrize("source", ["counts", "trips"])
def test_either_source_alone_shows_the_tide_without_a_models_routes(city, source):
    data, _ = city
    model = LinkFlows(data.network, data.true_flows, Status(True))
    many = TidalCity(7, 2, sampling=Sampling("binomial", rate=0.2))
    given = data.counts_by_time if source == "counts" else many.load(0).trips
    profiles, open_ = fit_profiles(model, ["hour"], **{source: given}), ~data.counts.counted_links()
    assert share_error(profiles, data, open_) < 0.85 * common_error(data, open_)


def test_stations_with_a_few_hours_inform_their_other_hours_and_other_links(city):
    data, model = city
    counts, links = data.counts_by_time, data.counts.links.indices
    whole = np.isin(counts.links.indices, links[:3])
    morning = (counts.strata.begin >= 6 * 3600) & (counts.strata.begin < 13 * 3600)
    few, more = (fit_profiles(model, ["hour"], counts.select(x)) for x in (whole, whole | morning))
    for chosen, gain in ((links[3:], 0.9), (~data.counts.counted_links(), 0.9)):
        assert share_error(more, data, chosen) < gain * share_error(few, data, chosen)


def test_probes_that_favour_the_night_do_not_move_the_profile(city):
    data, model = city
    late = data.trips.strata.begin >= 15 * 3600
    taxis = replace(data.trips, weights=data.trips.weights * np.where(late, 3, 1))
    profiles = fit_profiles(model, ["15:00-24:00"], data.counts_by_time, taxis)
    assert profiles.slices.clock() == (["00:00", "15:00"], ["15:00", "24:00"])
    ours = profiles.flows(data.true_flows)[:, 1].sum()
    assert ours == pytest.approx(data.true_hours[:, 15:].sum(), rel=0.03)


def test_sampled_trips_have_the_profiles_of_their_links(city):
    data, model = city
    profiles, rng = fit_profiles(model, ["6h"], data.counts_by_time), np.random.default_rng(0)
    trips = with_departures(profiles, data.network, model.sample(40_000, rng), rng)
    period = trips.times[trips.ptr[:-1]] // (6 * 3600)
    loads = np.column_stack([trips.select(period == x).link_loads(data.network) for x in range(4)])
    wanted = profiles.flows(loads.sum(axis=1))[:, :, 0]
    assert trips.total == 40_000
    assert np.abs(loads - wanted).sum() / loads.sum() < 0.06


@pytest.mark.parametrize(
    ("words", "hours", "expected"),
    [
        (["hour"], (7.5, 9), "07:30-08:00 08:00-09:00"),
        (
            ["07:00-09:00", "16:00-18:00"],
            (0, 24),
            "07:00-09:00 09:00-16:00 16:00-18:00 18:00-07:00",
        ),
        (["22:00-06:00"], (0, 24), "06:00-22:00 22:00-06:00"),
        (["30min", "08:00-09:00"], (7, 10), "07:00-08:00 08:00-08:30 08:30-09:00 09:00-10:00"),
        (["12h"], (0, 24), "00:00-12:00 12:00-24:00"),
        (["class"], (22, 26), "22:00-02:00"),
        (["class"], (0, 24), "00:00-24:00"),
    ],
)
def test_periods_cover_what_was_counted(words, hours, expected):
    strata = Strata([3600 * hours[0]], [3600 * hours[1]], ["car"])
    slices = By.parse(words).slices(minutes_of(strata), [strata])
    assert " ".join(map("-".join, zip(*slices.clock(), strict=True))) == expected


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["day"], "each entry must be"),
        (["7min"], "divide 24 hours"),
        (["hour", "15min"], "one length"),
        (["07:00-09:00", "08:00-10:00"], "overlap"),
        (["12:00-13:00"], "nothing was observed"),
        (["class"], "has a vehicle_class"),
    ],
)
def test_what_the_data_cannot_give_is_refused(words, cause):
    strata = Strata([0], [3600], [""])
    with pytest.raises(InputError, match=cause):
        By.parse(words).slices(minutes_of(strata), [strata])


def test_a_class_keeps_off_the_links_that_it_may_not_use():
    network = replace(FORK, link_attributes=pd.DataFrame({"allowed_uses": ["", "car", "car,hgv"]}))
    counts = Counts.on_links(network, [0, 0], [900, 100])
    counts = replace(counts, strata=Strata([np.nan] * 2, [np.nan] * 2, ["car", "truck"]))
    model = LinkFlows(network, np.array([1000.0, 600, 400]), Status(True))
    profiles = fit_profiles(model, ["class"], counts, pce={"hgv": 2.5})
    assert profiles.flows(model.links)[:2, 0] == pytest.approx(np.array([[900, 100], [600, 0]]))
    assert profiles.pcu_table(model.flows())["pcu"][:2].tolist() == pytest.approx([1150, 600])


def test_diverted_traffic_keeps_its_periods():
    counts = Counts.on_links(FORK, [1, 1, 2, 2], [600, 0, 0, 400])
    counts = replace(counts, strata=Strata([0, 3600] * 2, [3600, 7200] * 2, [""] * 4))
    before = np.array([1000.0, 600, 400])
    profiles = fit_profiles(LinkFlows(FORK, before, Status(True)), ["hour"], counts)
    after = 1.2 * np.array([1000.0, 0, 1000])
    flows = after_change(profiles, FORK, before, after, 1.2).flows(after)[:, :, 0]
    assert flows[2] == pytest.approx([720, 480], rel=1e-3)
    assert flows[0] == pytest.approx(1.2 * profiles.flows(before)[0, :, 0])


def files(folder, **tables):
    write_gmns(folder / "network", FORK)
    for name, text in tables.items():
        (folder / f"{name}.csv").write_text(text.replace("; ", "\n") + "\n")
    paths = [f"data.{name}={folder / name}.csv" for name in tables]
    return "data=files", "folds=0", f"data.network={folder / 'network'}", *paths


def test_a_demand_says_where_each_class_and_period_goes(tmp_path):
    arguments = files(
        tmp_path,
        counts="link_id,count; a,1500",
        demand="o_node_id,d_node_id,period,vehicle_class,volume; "
        "1,3,07:00-08:00,car,900; 1,4,07:00-08:00,truck,100; 1,4,08:00-09:00,car,500",
    )
    rlflow(tmp_path / "run", *arguments, "method=fusion", "by=[hour,class]")
    flows = table(tmp_path / "run/flows_by_time.csv")["flow"].to_numpy()
    assert flows == pytest.approx([900, 100, 500, 0, 900, 0, 0, 0, 0, 100, 500, 0], abs=25)


COUNTS = (
    "link_id,begin,end,vehicle_class,count; a,07:00,08:00,car,700; a,07:00,08:00,truck,100; "
    "a,08:00,10:00,car,150; a,08:00,10:00,truck,50; b,07:00,10:00,,600"
)
TRIPS = (
    "trip_id,path,time,vehicle_class,count; 1,a b,07:10,car,55; 2,a b,08:30,Car,5; "
    "3,a c,07:20,car,15; 4,a c,09:00,car,10; 5,a c,07:40,HGV,10; 6,a c,08:10,HGV,5"
)


def test_a_run_keeps_its_periods_for_every_later_command(tmp_path):
    run, by = tmp_path / "run", "by=[07:00-08:00,class]"
    rlflow(run, *files(tmp_path, counts=COUNTS, trips=TRIPS), "method=fusion", by)
    rows, total = table(run / "flows_by_time.csv"), table(run / "flows.csv")
    assert list(rows) == ["link_id", "begin", "end", "vehicle_class", "flow", "lower", "upper"]
    assert rows.iloc[:4, 1:4].agg(" ".join, axis=1).tolist() == [
        *("07:00 08:00 car", "07:00 08:00 truck", "08:00 10:00 car", "08:00 10:00 truck")
    ]
    assert rows.groupby("link_id")["flow"].sum().to_numpy() == pytest.approx(total["flow"])
    assert rows["flow"][:4].to_numpy() == pytest.approx([700, 100, 150, 50], rel=0.01)
    assert rows["flow"][[5, 7]].sum() < 30 < 110 < rows["flow"][[9, 11]].sum()
    assert isinstance(load_model(run), SamplesTrips)
    assert load_profiles(run).table(load_model(run).flows())["flow"].to_numpy() == pytest.approx(
        rows["flow"]
    )

    rlflow(out := tmp_path / "grown", "whatif", f"model={run}", "growth=1.5", "congestion=false")
    grown, changes = table(out / "flows_by_time.csv"), table(out / "differences_by_time.csv")
    assert grown["flow"].to_numpy() == pytest.approx(1.5 * rows["flow"], rel=0.01)
    assert changes["difference"].to_numpy() == pytest.approx(grown["flow"] - rows["flow"], abs=1e-6)

    rlflow(out := tmp_path / "trips", "sample", f"model={run}", "n=2000", "export=[sumo,matsim]")
    root = ET.parse(out / "trips.rou.xml").getroot()
    assert {x.get("id"): x.get("vClass") for x in root.iter("vType")} == {
        "car": "passenger",
        "truck": "truck",
    }
    for name in ("trips.csv", "trips.rou.xml"):
        strata = read_trips(out / name, FORK, strata=True).strata
        assert 7 * 3600 <= strata.begin.min() < strata.begin.max() < 10 * 3600
        early, truck = strata.begin < 8 * 3600, strata.vehicle_class == "truck"
        assert [early.mean(), (truck & ~early).mean()] == pytest.approx([0.8, 0.05], abs=0.025)
    people = list(ET.parse(out / "plans.xml").getroot())
    assert sum(x.findtext("attributes/attribute") == "truck" for x in people) == truck.sum()
    assert sum(x.find("plan/leg").get("dep_time") < "08" for x in people) == early.sum()


def test_flows_per_hour_average_to_the_total(tmp_path):
    arguments = files(tmp_path, counts=COUNTS, trips=TRIPS)
    rlflow(tmp_path / "run", *arguments, "method=scaled", "by=[07:00-08:00]", "data.per=hour")
    rows, total = (table(tmp_path / "run" / x) for x in ("flows_by_time.csv", "flows.csv"))
    assert total["flow"][0] == pytest.approx(1000 / 3)
    assert rows["flow"][:2].tolist() == pytest.approx([800, 100])
    assert set(rows["unit"]) == {"vehicles per hour"}


def test_a_run_without_times_is_refused_before_its_fit(tmp_path, capsys):
    arguments = files(tmp_path, counts="link_id,count; a,5")
    assert "has a time of day" in refusal(capsys, tmp_path / "run", *arguments, "by=[hour]")


def test_a_peaks_probes_do_not_get_the_whole_days_count(tmp_path, capsys):
    daily = "link_id,begin,end,count; a,00:00,24:00,2400"
    arguments = (*files(tmp_path, counts=daily), "by=[hour]")
    assert "of the same interval" in refusal(capsys, tmp_path / "no", *arguments)
    arguments = files(tmp_path, counts=daily, trips=TRIPS)
    rlflow(tmp_path / "run", *arguments, "method=scaled", "by=[hour]")
    hours = table(tmp_path / "run/flows_by_time.csv")["flow"][:24]
    assert hours[7:10].sum() == pytest.approx(300, rel=0.1)
    assert hours[7] > 3 * hours[8]
    assert "21 of the hours" in (tmp_path / "run/report.html").read_text()
