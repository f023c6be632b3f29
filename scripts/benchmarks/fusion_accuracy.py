"""Fusion's error and coverage beside the baselines', on generated probes and counts."""

import logging
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from rlflow.baselines import Ipf, Scaled
from rlflow.core import Counts, Demand, Network, Trips
from rlflow.core.protocols import HasFlows
from rlflow.datasets.base import Dataset
from rlflow.datasets.city import GeneratedCity
from rlflow.datasets.equilibrium import Equilibrium
from rlflow.datasets.sampling import Sampling, observe
from rlflow.datasets.shanghai import Shanghai
from rlflow.datasets.zhong import SCENARIOS, Zhong
from rlflow.evaluation.fitting import fit_method
from rlflow.evaluation.metrics import uncounted_wape, wape
from rlflow.methods.fusion import Fusion
from rlflow.methods.fusion.candidates import Kind
from rlflow.methods.fusion.demand import end_nodes

Population = tuple[Network, Trips]

TEN_CASES = {
    "10% probes": Sampling("binomial", rate=0.1),
    "10% probes, noise": Sampling("binomial", rate=0.1, noise=0.1),
    "1% probes": Sampling("binomial", rate=0.01),
    "2% probes, 10% counted, noise": Sampling("binomial", rate=0.02, counted=0.1, noise=0.1),
    "2% probes, noise, bias": Sampling("binomial", rate=0.02, noise=0.1, bias=0.7),
}
OTHER_CASES = {
    "the paper's probes": Sampling(),
    "2% probes, bias": Sampling("binomial", rate=0.02, bias=0.7),
    "10% probes, noise": TEN_CASES["10% probes, noise"],
}
NEW_DETECTORS, BROKEN = 10, (0, 0, 0.4, 2.5)


def error(model: HasFlows, data: Dataset) -> float:
    return uncounted_wape(model.flows().links, data.true_flows, data.counts)


def compare(data: Dataset) -> dict[str, float]:
    model = fit_method(Fusion(), data)
    return {
        "scaled": error(fit_method(Scaled(), data), data),
        "ipf": error(fit_method(Ipf(), data), data),
        "fusion": error(model, data),
        "coverage": model.assess(data.true_flows).metrics["interval_coverage"],
        "suspects": model.posterior.suspect.sum(),
    }


def placement(data: Dataset) -> dict[str, float]:
    """The error over all links, after adding exact counts that are placed in three ways."""
    network, counts, truth = data.network, data.counts, data.true_flows
    model = fit_method(Fusion(intervals=False), data)
    free, flows = np.flatnonzero(~counts.counted_links()), model.flows().links
    choices = {
        "before": free[:0],
        "random": np.random.default_rng(int(counts.values.sum())).permutation(free),
        "busiest": free[np.argsort(-flows[free])],
        "recommended": model.recommend(NEW_DETECTORS).index.to_numpy(),
    }
    errors = {}
    for name, new in choices.items():
        links = np.concatenate([counts.links.indices, new[:NEW_DETECTORS]])
        refitted = model.refit(Counts.on_links(network, links, truth[links]))
        errors[name] = wape(refitted.flows().links, truth)
    return errors


def broken_detectors(data: Dataset) -> dict[str, float]:
    """Some of the busier half of the detectors count too little or too much."""
    values = data.counts.values.copy()
    rng = np.random.default_rng(int(values.sum()))
    broken = rng.choice(np.flatnonzero(values > np.median(values)), len(BROKEN), replace=False)
    values[broken] *= BROKEN
    faulty = replace(data, counts=replace(data.counts, values=values))
    model = fit_method(Fusion(intervals=False), faulty)
    return {
        "named": model.posterior.suspect[broken].sum(),
        "wrongly named": np.delete(model.posterior.suspect, broken).sum(),
        "fusion, none broken": error(model.refit(data.counts), data),
        "fusion": error(model, data),
        "scaled": error(fit_method(Scaled(), faulty), data),
        "ipf": error(fit_method(Ipf(), faulty), data),
    }


def old_matrix(population: Population, seed: int) -> dict[str, float]:
    """A prior demand with lognormal errors: sigma 0.3 for each zone, and 0.4 for each pair."""
    network, trips = population
    data = observe(network, trips, Sampling("binomial", rate=0.02), seed)
    true = pd.Series(trips.weights).groupby(list(end_nodes(network, trips))).sum()
    origins, destinations = np.array(true.index.tolist()).T
    rng = np.random.default_rng(seed)
    leaving, entering = rng.lognormal(0, 0.3, (2, len(network.nodes)))
    volumes = true.to_numpy() * leaving[origins] * entering[destinations]
    data = replace(
        data, demand=Demand(origins, destinations, volumes * rng.lognormal(0, 0.4, len(true)))
    )
    model = fit_method(Fusion(detectors=0), replace(data, trips=None))
    matrix = model.diagnostics().tables["demand"]
    assigned = model.candidates.routes.select(model.candidates.are(Kind.ASSIGNED))
    return {
        "scaled matrix": error(Scaled().fit(network, assigned, data.counts), data),
        "ipf on it": error(Ipf().fit(network, assigned, data.counts), data),
        "matrix": error(model, data),
        "coverage": model.assess(data.true_flows).metrics["interval_coverage"],
        "probes": error(fit_method(Fusion(intervals=False), replace(data, demand=None)), data),
        "both": error(fit_method(Fusion(intervals=False), data), data),
        "prior's cells": wape(matrix["prior"].to_numpy(), true.to_numpy()),
        "corrected cells": wape(matrix["volume"].to_numpy(), true.to_numpy()),
    }


def means(
    measure: Callable[[Dataset], dict[str, float]],
    cities: dict[str, Population],
    cases: dict[str, Sampling],
    seeds: int,
) -> pd.DataFrame:
    rows = {
        (city, case): pd.DataFrame(
            measure(observe(*population, sampling, seed)) for seed in range(seeds)
        ).mean()
        for city, population in cities.items()
        for case, sampling in cases.items()
    }
    return pd.DataFrame(rows).T


def show(title: str, table: pd.DataFrame) -> None:
    print(f"\n{title}\n{table.round(2).to_string()}", flush=True)


def show_ratios(title: str, table: pd.DataFrame) -> None:
    ratio = table["fusion"] / table[["scaled", "ipf"]].min(axis=1)
    show(title, table.assign(ratio=ratio))
    print(f"fusion over the better baseline: mean {ratio.mean():.3f}, worst {ratio.max():.3f}")


def main() -> None:
    logging.disable(logging.WARNING)  # the tables count the suspects
    cities = {"Berlin": Zhong().population(), "Shanghai": Shanghai().population()}
    show_ratios("WAPE in the ten cases, 10 seeds", means(compare, cities, TEN_CASES, 10))
    authors = {name: compare(Zhong(name).load(0)) for name in SCENARIOS}
    show_ratios("The IRL-F authors' samples", pd.DataFrame(authors).T)
    others = {
        "generated city": GeneratedCity(size=12, layout=5).population(),
        "Sioux Falls": Equilibrium("sioux_falls").population(),
        "Anaheim": Equilibrium("anaheim", gap=1e-6).population(),
        "Friedrichshain": Equilibrium("berlin_friedrichshain").population(),
    }
    show_ratios("Other cities, 5 seeds", means(compare, others, OTHER_CASES, 5))
    few = {"2% probes, 10% counted": Sampling("binomial", rate=0.02, counted=0.1)}
    show(f"{NEW_DETECTORS} new detectors, 5 seeds", means(placement, cities | others, few, 5))
    two = {name: TEN_CASES[name] for name in ("10% probes", "10% probes, noise")}
    show(f"{len(BROKEN)} broken detectors, 5 seeds", means(broken_detectors, cities, two, 5))
    rows = {
        city: pd.DataFrame(old_matrix(population, seed) for seed in range(3)).mean()
        for city, population in others.items()
    }
    show("A prior matrix, 2% probes or both, 3 seeds", pd.DataFrame(rows).T)
