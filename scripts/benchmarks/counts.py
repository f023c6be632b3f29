"""Ten million rows of counts in a minute and 3 GB, and in proportion from one million."""

import logging
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measure import isolated

from rlflow.core import Network
from rlflow.io import read_counts

LINKS = 1000
PARTS = {"plain": [""], "by lane and class": ["1,car,", "1,truck,", "2,car,", "2,truck,"]}


def write(path: Path, rows: int, parts: list[str]) -> int:
    """Quarter hours of every link, in the order of time. Returns the number of vehicles."""
    series = [f"{link},{part}" for link in range(LINKS) for part in parts]
    stamps = pd.date_range("2024-01-01", periods=rows // len(series), freq="15min")
    rng, total = np.random.default_rng(0), 0
    with path.open("w") as file:
        file.write(f"time,link_id,{'lane,class,' * (len(parts) > 1)}count\n")
        for stamp in stamps.strftime("%Y-%m-%d %H:%M"):
            counts = rng.integers(0, 400, len(series)).tolist()
            total += sum(counts)
            file.write("".join([f"{stamp},{a}{b}\n" for a, b in zip(series, counts, strict=True)]))
    return total


def read(path: Path | None) -> float:
    logging.disable(logging.WARNING)
    street = Network.from_links({str(i): (f"n{i}", f"n{i + 1}") for i in range(LINKS)})
    return read_counts(path, street).values.sum() if path else 0


def main() -> None:
    idle = isolated(read, None).gigabytes
    print(f"the libraries alone: {idle:.2f} GB")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "counts.csv"
        for name, parts in PARTS.items():
            runs = []
            for rows in (1_000_000, 10_000_000):
                total = write(path, rows, parts)
                runs.append(isolated(read, path))
                assert runs[-1].result == total
                print(f"{name:<18} {rows:>10,} rows: {runs[-1]}", flush=True)
            small, large = runs
            time = large.cpu_seconds / small.cpu_seconds
            memory = (large.gigabytes - idle) / (small.gigabytes - idle)
            print(f"{'':<18} {time:.1f} times the CPU time, and {memory:.1f} times the memory")
