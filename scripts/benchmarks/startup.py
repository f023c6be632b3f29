"""Small commands from start to end, beside the import of NumPy, pandas and SciPy."""

import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

CASE = Path(__file__).resolve().parents[3] / "shared" / "cases" / "shanghai"
FILES = [f"data.network={CASE / 'network'}", f"data.trips={CASE / 'train_100.csv'}"]
TARGETS = {"check": 2.5, "fit": 5.0}
ROUNDS = 5


def timed(*arguments: str) -> tuple[float, float]:
    """Seconds on the clock, and of the CPU."""

    def now() -> np.ndarray:
        used = resource.getrusage(resource.RUSAGE_CHILDREN)
        return np.array([time.perf_counter(), used.ru_utime + used.ru_stime])

    began, environment = now(), os.environ | {"WANDB_MODE": "offline"}
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True, env=environment)
    return tuple(now() - began)


def one_round() -> list[tuple[float, float]]:
    with tempfile.TemporaryDirectory() as out:
        return [
            timed("-c", "import numpy, pandas, scipy.sparse"),
            *(timed("-m", "rlflow", name, *FILES, f"out={out}/{name}") for name in TARGETS),
        ]


def main() -> None:
    if not CASE.exists():
        print(f"skipped: no reference data at {CASE}")
        return
    one_round()  # compiles the kernels
    imports, *commands = np.median([one_round() for _ in range(ROUNDS)], axis=0)
    print(f"imports: {imports[0]:.2f} s ({imports[1]:.2f} s of CPU), the median of {ROUNDS}")
    for (name, target), seconds in zip(TARGETS.items(), commands, strict=True):
        wall, cpu = seconds / imports
        print(f"{name}: {wall:.1f} times that ({cpu:.1f} in CPU time); the target is {target}")
