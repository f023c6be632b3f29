"""The default estimator on real counts: five folds of stations, beside the baselines.

python kriging_real.py [CITY ...] takes some cities. RLFLOW_CASES names the folder that holds them.
"""

import logging
import os
import sys
from dataclasses import replace
from pathlib import Path

from rlflow import Kriging, compare_methods
from rlflow.baselines.class_median import ClassMedian
from rlflow.baselines.nwkr import Nwkr
from rlflow.baselines.trees import Trees
from rlflow.datasets.base import Dataset
from rlflow.datasets.files import Files
from rlflow.evaluation.validation import (
    choose_folds,
    held_out_coverage,
    held_out_errors,
    held_out_intervals,
)

CASES = Path(os.environ.get("RLFLOW_CASES", Path(__file__).resolve().parents[3] / "shared/cases"))
CITIES = ("roanoke", "stockholm", "brno", "southampton", "berlin-detectors", "fresno")
SOURCES = {"demand": "demand.csv", "zones": "zones.csv", "prior_flows": "model_flows.csv"}


def load(city: str) -> Dataset:
    files = {"network": "network", "counts": "counts.csv", **SOURCES}
    paths = {name: CASES / city / file for name, file in files.items()}
    return Files(**{name: str(path) for name, path in paths.items() if path.exists()}).load()


def validate(data: Dataset) -> str:
    """As ``rlflow fit folds=5`` does, but without the fit to all counts."""
    folds = choose_folds(data.counts, 5, 0)
    estimates, lower, upper = held_out_intervals(Kriging(), None, data, folds, 0)
    found = held_out_errors(estimates, data.counts) | held_out_coverage(lower, upper, data.counts)
    return f"WAPE {found['cv_wape']:.2f}, coverage {found['cv_coverage']:.1f}"


def main(cities: tuple[str, ...] = CITIES) -> None:
    logging.disable(logging.WARNING)
    for city in cities:
        data = load(city)
        alone = replace(data, **dict.fromkeys(SOURCES))
        print(f"{city}: {data.network.num_links:,} links, {len(data.counts):,} counts")
        rivals = {"class_median": ClassMedian(), "nwkr": Nwkr(), "trees": Trees()}
        rivals |= {name: Trees(name) for name in ("boosting", "both")}
        errors = compare_methods(rivals, alone, folds=5).table()["cv_wape"]
        print("  " + ", ".join(f"{name} {error:.1f}" for name, error in errors.items()))
        print(f"  kriging, counts alone: {validate(alone)}", flush=True)
        for name in (name for name in SOURCES if getattr(data, name) is not None):
            given = replace(alone, **{name: getattr(data, name)})
            print(f"  kriging, with {name}: {validate(given)}", flush=True)


if __name__ == "__main__":
    main(tuple(sys.argv[1:]) or CITIES)
