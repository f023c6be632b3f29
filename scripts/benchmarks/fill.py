"""``rlflow fill`` and day factors: error on real detectors, and a generated year of 1,000."""

import logging
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measure import command
from periods import CASES, show, wape

from rlflow.core.arrays import Bools, Floats
from rlflow.core.periods import DAY, weekday_of
from rlflow.datasets.files import Files
from rlflow.io import CountRecords
from rlflow.series.factors import mean_day
from rlflow.series.fill import fill_counts


def berlin() -> CountRecords:
    case = CASES / "berlin-detectors"
    files = Files(network=str(case / "network"), counts=str(case / "counts_hourly.csv.gz"))
    files.count_options.dead_days = "keep"
    return files.count_records(files.read_network())


def fill_errors(records: CountRecords, hidden: Bools) -> dict[str, float]:
    """Beside the detector's own mean for that hour on Monday to Friday, Saturday or Sunday."""
    slot = np.maximum(weekday_of(records.begin), 4) * DAY + records.begin % DAY
    table = pd.DataFrame({"detector": records.detector, "begin": records.begin, "slot": slot})
    table["truth"] = records.vehicles
    table["own"] = table["truth"].mask(hidden).groupby([records.detector, slot]).transform("mean")
    rows = fill_counts(records.select(~hidden)).rows
    found = table[hidden].merge(rows[rows["filled"]], on=["detector", "begin"])
    own = found.dropna(subset="own")
    return {
        "fill": wape(found["count"], found["truth"]),
        "own mean": wape(own["own"], own["truth"]),
        "coverage": 100 * found["truth"].between(found["lower"], found["upper"]).mean(),
    }


def hide(records: CountRecords, hours: int, seed: int) -> Bools:
    """A fifth of each station's spells of so many hours."""
    station = pd.factorize(records.detectors.stations)[0][records.detector]
    spell = pd.factorize(records.begin // (3600 * hours))[0]
    draws = np.random.default_rng(seed).random((station.max() + 1, spell.max() + 1))
    return (draws < 0.2)[station, spell]


def short_counts(records: CountRecords, days: int, seed: int) -> dict[str, float]:
    """Half of the stations keep only so many days. The truth is their mean day with all days."""
    rng, day = np.random.default_rng(seed), (records.begin - records.begin.min()) // DAY
    station = pd.factorize(records.detectors.stations)[0]
    short = (rng.random(station.max() + 1) < 0.5)[station]
    first = rng.integers(day.max() - days + 2, size=station.max() + 1)[station][records.detector]
    kept = records.select(~short[records.detector] | ((day >= first) & (day < first + days)))
    size = len(station)
    scored = short & (np.bincount(kept.detector, minlength=size) >= 20 * days)
    scored &= np.bincount(records.detector) >= 0.95 * 24 * (day.max() + 1)

    def plain(some: CountRecords) -> Floats:
        hours = np.maximum(np.bincount(some.detector, minlength=size), 1)
        return (24 * np.bincount(some.detector, some.vehicles, size) / hours)[scored]

    ours = np.bincount(kept.detector, mean_day(kept).weights * kept.vehicles, size)[scored]
    return {"factors": wape(ours, plain(records)), "plain mean": wape(plain(kept), plain(records))}


def write_year(folder: Path, detectors: int, seed: int = 0) -> None:
    """Commuter and leisure roads with seasons, weather and holidays. A tenth of the weeks fail."""
    rng = np.random.default_rng(seed)
    times = pd.date_range("2023-01-01", "2023-12-31 23:00", freq="h")
    hour, day = times.hour.to_numpy(), times.day_of_year.to_numpy() - 1
    off = (times.day_of_week >= 5) | np.isin(day, (96, 99, 120, 137, 275, 358, 359))
    peaks = [np.exp(-0.5 * ((hour - x) / y) ** 2) for x, y in ((8, 1.2), (17, 1.6), (14, 4))]
    summer, weather = np.cos(2 * np.pi * (day - 200) / 365), rng.normal(0, 0.05, 365)[day]
    stamps = np.array(times.append(times[-1:] + times.freq).strftime("%Y-%m-%d %H:%M"))
    links = pd.DataFrame({"link_id": range(detectors)})
    (folder / "network").mkdir()
    links = links.assign(from_node_id=links["link_id"], to_node_id=links["link_id"] + 1)
    links.to_csv(folder / "network/link.csv", index=False)
    with (folder / "counts.csv").open("w") as file:
        file.write("link_id,station,begin,end,count\n")
        for link in range(detectors):
            inbound, leisure = rng.random(), rng.beta(1, 3)
            work = (inbound * peaks[0] + (1 - inbound) * peaks[1]) * ~off * (1 - leisure)
            rate = 0.04 + work + peaks[2] * (0.5 + leisure * off)
            drift = np.convolve(rng.normal(0, 0.01, 394), np.ones(30), "valid")[day]
            rate *= np.exp((0.05 + 0.5 * leisure) * summer + weather + drift)
            counts = rng.poisson(rng.lognormal(6, 0.7) * rate * rng.lognormal(0, 0.05, len(rate)))
            kept = np.flatnonzero((rng.random(53) > 0.1)[day // 7])
            rows = zip(stamps[kept], stamps[kept + 1], counts[kept].tolist(), strict=True)
            file.writelines(f"{link},{link},{a},{b},{x}\n" for a, b, x in rows)


def main(detectors: int = 1000) -> None:
    logging.disable(logging.WARNING)
    if CASES.is_dir():
        records = berlin()
        for name, hours in (("days", 24), ("hours", 1), ("weeks", 168)):
            rows = [fill_errors(records, hide(records, hours, seed)) for seed in range(3)]
            show(f"Berlin, a fifth of the {name} hidden", rows)
        for days in (1, 7):
            rows = [short_counts(records, days, seed) for seed in range(3)]
            show(f"Berlin, the month's mean day from {days} days", rows)
    with tempfile.TemporaryDirectory() as name:
        write_year(folder := Path(name), 200)
        files = Files(network=f"{folder}/network", counts=f"{folder}/counts.csv")
        records = files.count_records(files.read_network())
        show("Generated year, AADT from a week", [short_counts(records, 7, x) for x in range(3)])
        show("Generated year, weeks hidden", [fill_errors(records, hide(records, 168, 0))])
    with tempfile.TemporaryDirectory() as name:
        write_year(folder := Path(name), detectors)
        inputs = f"data.network={folder}/network", f"data.counts={folder}/counts.csv"
        measured = command("fill", *inputs, f"out={folder}/out", "wandb.mode=disabled")
        print(f"Generated year, hourly, {detectors:,} detectors: {measured}")
