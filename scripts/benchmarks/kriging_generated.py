"""The default estimator on generated data, for what real counts cannot show."""

import logging
from functools import partial

import numpy as np
import pandas as pd
from fusion_accuracy import TEN_CASES, Population, error, means, show

from rlflow import Counts, Fusion, InverseChain, Kriging, Scaled
from rlflow.core import PriorFlows
from rlflow.datasets.base import Dataset
from rlflow.datasets.city import GeneratedCity
from rlflow.datasets.equilibrium import Equilibrium
from rlflow.datasets.sampling import Sampling
from rlflow.datasets.shanghai import Shanghai
from rlflow.datasets.zhong import Zhong
from rlflow.evaluation.fitting import fit_method

SEEDS = 3
# The share of the busiest links from which the counted ones are drawn, and the share counted.
PLACINGS = {"the busiest 20%": (0.2, 0.2), "half of the busiest 30%": (0.3, 0.15), "30%": (1, 0.3)}


def ours(data: Dataset, **sources: object) -> dict[str, float]:
    model = Kriging().fit(data.network, data.counts, **sources)
    coverage = model.assess(data.true_flows).metrics["interval_coverage"]
    return {"kriging": error(model, data), "coverage": coverage}


def placed(population: Population, among: float, share: float) -> dict[str, float]:
    """Counts with 5% noise, and nothing else."""
    (network, trips), rng = population, np.random.default_rng(1)
    flows = trips.link_loads(network)
    busy = np.argsort(-flows, kind="stable")[: round(among * len(flows))]
    links = rng.choice(busy, round(share * len(flows)), replace=False)
    counts = Counts.on_links(network, links, flows[links] * rng.lognormal(0, 0.05, len(links)))
    data = Dataset(network, counts=counts, true_flows=flows)
    return {
        "inverse_chain": error(fit_method(InverseChain(intervals=False), data), data),
        **ours(data),
    }


def with_probes(data: Dataset) -> dict[str, float]:
    fusion = error(fit_method(Fusion(intervals=False), data), data)
    return {"fusion": fusion, **ours(data, trips=data.trips)}


def with_totals(data: Dataset) -> dict[str, float]:
    totals = PriorFlows(("flow",), data.trips.link_loads(data.network)[:, None])
    return {"scaled": error(fit_method(Scaled(), data), data), **ours(data, prior_flows=totals)}


def beside(title: str, table: pd.DataFrame) -> None:
    show(title, table.assign(ratio=table["kriging"] / table.iloc[:, 0]))


def main() -> None:
    logging.disable(logging.WARNING)
    cities = {
        "generated city": GeneratedCity(size=12, layout=5).population(),
        "larger city": GeneratedCity(size=18, layout=8).population(),
        "Anaheim": Equilibrium("anaheim").population(),
        "Friedrichshain": Equilibrium("berlin_friedrichshain").population(),
    }
    rows = {
        (city, name): placed(population, *shares)
        for city, population in cities.items()
        for name, shares in PLACINGS.items()
    }
    beside("Counts alone, by where the detectors stand", pd.DataFrame(rows).T)
    two = {"Berlin": Zhong().population(), "Shanghai": Shanghai().population()}
    mean = partial(means, cities=two, seeds=SEEDS)
    beside(f"With probes, {SEEDS} seeds", mean(with_probes, cases=TEN_CASES))
    biased = {"2% probes, bias": Sampling("binomial", rate=0.02, bias=0.7)}
    biased["2% probes, noise, bias"] = TEN_CASES["2% probes, noise, bias"]
    beside(f"With the probes' totals by link, {SEEDS} seeds", mean(with_totals, cases=biased))
