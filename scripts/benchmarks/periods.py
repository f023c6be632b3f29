"""Flows by period: error beside a fit for each period, unseen stations' hours, and cost."""

import logging
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from measure import command

from rlflow import Counts, Fusion, Trips, fit_profiles, read_network, read_trips
from rlflow.core import Flows, Period, Status, Strata
from rlflow.core.arrays import Bools, Floats
from rlflow.core.profiles import Profiles
from rlflow.datasets.base import Dataset
from rlflow.datasets.files import Files
from rlflow.datasets.sampling import Sampling, observe
from rlflow.datasets.tides import TidalCity
from rlflow.evaluation.fitting import fit_method
from rlflow.methods.auto import Auto
from rlflow.models.link_flows import LinkFlows

CASES = Path(__file__).resolve().parents[3] / "shared" / "cases"


def wape(estimate: Floats, truth: Floats) -> float:
    return 100 * np.nansum(np.abs(estimate - truth)) / np.nansum(truth)


def compare(data: Dataset, truth: Floats, by: str, seed: int) -> dict[str, float]:
    """``truth`` is (links, periods). Errors are on the links without a count."""
    assert data.counts is not None
    assert data.trips is not None
    model = fit_method(Auto().choose(data.observations()), data, seed)
    flows = model.flows()
    profiles = fit_profiles(model, [by], data.counts_by_time, data.trips, seed=seed)
    links, open_ = data.counts.links.indices, ~data.counts.counted_links()
    period = np.searchsorted(profiles.slices.begin, data.trips.strata.begin, "right") - 1
    own, pooled = np.zeros((2, *truth.shape))
    for one in range(truth.shape[1]):
        counts = replace(data.counts, values=truth[links, one])
        pooled[:, one] = own[:, one] = _fusion(data, counts, data.trips)
        if (probes := data.trips.select(period == one)).link_loads(data.network)[links].any():
            own[:, one] = _fusion(data, counts, probes)  # else it takes the whole day's probes
    common = flows.links[:, None] * truth[links].sum(axis=0) / truth[links].sum()
    estimates = {
        "joint": profiles.flows(flows.links).sum(axis=2),
        "fit for each": own,
        "each, all probes": pooled,
        "one profile": common,
    }
    errors = {name: wape(x[open_], truth[open_]) for name, x in estimates.items()}
    return errors | {"coverage": _coverage(profiles, flows, truth, open_)}


def _fusion(data: Dataset, counts: Counts, trips: Trips) -> Floats:
    if not counts.values.any():
        return np.zeros(data.network.num_links)
    return Fusion(intervals=False).fit(data.network, counts, trips).flows().links


def _coverage(profiles: Profiles, flows: Flows, truth: Floats, chosen: Bools) -> float:
    lower, upper = (x[:, :, 0] for x in profiles.bounds(flows))
    inside = (lower.round() <= truth) & (truth <= upper.round())
    return 100 * inside[chosen[:, None] & (truth > 0)].mean()


def xuancheng(seed: int, file: str = "trips.csv") -> tuple[Dataset, Floats]:
    """5% of the trips as probes, and 30% of the links counted by quarter hour of departure."""
    network = read_network(CASES / "xuancheng/network")
    everyone = read_trips(CASES / "xuancheng" / file, network, strata=True)
    data = observe(network, everyone, Sampling("binomial", rate=0.05), seed)
    quarter = everyone.strata.begin // 900
    begins = 900 * np.unique(quarter)
    truth = np.column_stack(
        [everyone.select(quarter == x / 900).link_loads(network) for x in begins]
    )
    row, period = np.indices((len(data.counts), len(begins))).reshape(2, -1)
    strata = Strata(begins[period], begins[period] + 900, [""] * len(row))
    values = truth[data.counts.links.indices].ravel()
    return replace(
        data, counts_by_time=replace(data.counts.select(row), values=values, strata=strata)
    ), truth


def unseen_stations(folds: int = 5, seed: int = 0) -> dict[str, float]:
    """Berlin's stations in turn have only their month's total, and every hour is predicted.

    Weekdays and weekends are fitted apart. The other stations say how each date's hours differ
    from those of its mean day, for our profiles and the baseline alike.
    """
    case = CASES / "berlin-detectors"
    files = Files(network=str(case / "network"), counts=str(case / "counts_hourly.csv.gz"))
    network = files.read_network()
    records = files.count_records(network)
    hour, times = pd.factorize(records.begin, sort=True)
    counted = np.full((len(records.detectors), len(times)), np.nan)
    counted[records.detector, hour] = records.vehicles
    seen, link = np.isfinite(counted), records.detectors.links.indices
    stations = records.detectors.stations
    station = pd.factorize(stations)[0]
    fold = np.random.default_rng(seed).permutation(station.max() + 1)[station] % folds
    level = np.nansum(counted, axis=1) / (seen * np.nanmean(counted, axis=0)).sum(axis=1)
    common, ours = np.zeros((2, *counted.shape))
    flat = LinkFlows(network, np.ones(network.num_links), Status(True))
    means = {}
    for days in ("weekdays", "weekend"):
        means[days] = (
            replace(files, period=Period(days=[days])).weigh_counts(records, ["hour"]).by_time()
        )
    for one in range(folds):
        known = fold != one
        common[~known] = np.nansum(counted[known], axis=0) / (level[known] @ seen[known])
        for days, by_time in means.items():
            counts = by_time.select(~np.isin(by_time.stations, stations[~known]))
            shares = fit_profiles(flat, ["hour"], counts, seed=seed).shares[link, :, 0]
            relative = shares / np.average(shares[known], axis=0, weights=level[known])
            cells = np.ix_(~known, Period(days=[days]).holds(times))
            ours[cells] = (common * relative[:, (times // 3600 % 24).astype(int)])[cells]
    scaled = {
        name: x * (np.nansum(counted, axis=1) / (x * seen).sum(axis=1))[:, None]
        for name, x in {"joint": ours, "one profile": common}.items()
    }
    return {name: wape(x, counted) for name, x in scaled.items()}


def cost(size: int) -> None:
    """Whole commands, start-up included, on the generated city."""
    with tempfile.TemporaryDirectory() as folder:
        settings = ("fit", "data=tides", f"data.size={size}", "folds=0", "wandb.mode=disabled")
        one = command(*settings, f"out={folder}/one")
        day = command(*settings, "by=[hour]", f"out={folder}/day")
        links = len(pd.read_csv(f"{folder}/one/flows.csv"))
    ratio = day.cpu_seconds / one.cpu_seconds
    print(f"{links:,} links. One period: {one}. 24 hours: {day}. Ratio {ratio:.2f}", flush=True)


def show(name: str, rows: list[dict[str, float]]) -> None:
    print(f"{name}: {pd.DataFrame(rows).mean().round(1).to_dict()}", flush=True)


def main(seeds: int = 3, size: int = 14) -> None:
    logging.disable(logging.WARNING)
    if CASES.is_dir():
        show("Xuancheng, by quarter", [compare(*xuancheng(x), "15min", x) for x in range(seeds)])
        show("Berlin, an unseen station's hours", [unseen_stations()])
    city = TidalCity().load(0)
    show("Generated tides, by hour", [compare(city, city.true_hours.sum(axis=2), "hour", 0)])
    cost(size)
