"""Files of generated counts, on a road of links l0, l1 and so on."""

import numpy as np
import pandas as pd

from rlflow.core import Network
from rlflow.io import CountOptions, read_count_records, write_gmns

ROAD = Network.from_links({f"l{i}": (f"n{i}", f"n{i + 1}") for i in range(12)})


def hourly(links=6, start="2024-04-29", days=28, off=(), zone=None, seed=0, freq="h"):
    """Poisson counts with a peak on working days, and weather that all links share."""
    rng = np.random.default_rng(seed)
    last = pd.Timestamp(start) + pd.Timedelta(days=days)
    times = pd.date_range(start, last, freq=freq, tz=zone, inclusive="left").tz_localize(None)
    free = (times.day_of_week >= 5) | times.normalize().isin(pd.to_datetime(list(off)))
    hour, step = times.hour.to_numpy(), times[1] - times[0]
    rate = 60 + 200 * np.exp(-(((hour - 14) / 5) ** 2)) + 500 * ~free * np.isin(hour, (7, 8, 17))
    rate = (
        rate
        * rng.lognormal(0, 0.15, days)[pd.factorize(times.date)[0]]
        * (step / pd.Timedelta("1h"))
    )
    parts = [
        pd.DataFrame(
            {"link_id": f"l{i}", "begin": times, "end": times + step, "rate": rate * (1 + i / 2)}
        )
        for i in range(links)
    ]
    table = pd.concat(parts, ignore_index=True)
    return table.assign(count=rng.poisson(table["rate"]))


def saved(folder, table):
    """The arguments of a command for these counts."""
    table.drop(columns="rate", errors="ignore").to_csv(folder / "counts.csv", index=False)
    if not (folder / "network").exists():
        write_gmns(folder / "network", ROAD)
    return f"data.network={folder / 'network'}", f"data.counts={folder / 'counts.csv'}"


def records(folder, table):
    saved(folder, table)
    return read_count_records(folder / "counts.csv", ROAD, options=CountOptions(dead_days="keep"))


def on(table, link, first, last=None):
    """The rows of one link from one time to before another, by default a day later."""
    last = pd.Timestamp(last or pd.Timestamp(first) + pd.Timedelta(days=1))
    return (table["link_id"] == link) & (table["begin"] >= first) & (table["begin"] < last)
