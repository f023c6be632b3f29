"""Morimura, Osogami and Idé: Figure 2, with Anaheim in place of Nairobi."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import ClassVar

import numpy as np
import pandas as pd

from rlflow.baselines.class_median import ClassMedian
from rlflow.baselines.nwkr import Nwkr
from rlflow.core import Network
from rlflow.core.arrays import Floats
from rlflow.core.charts import Chart
from rlflow.core.layout import drawing
from rlflow.core.protocols import Method
from rlflow.datasets.base import Dataset
from rlflow.datasets.equilibrium import CITIES
from rlflow.datasets.random_chain import RandomChain
from rlflow.datasets.sampling import Sampling, draw_counts
from rlflow.evaluation.fitting import converged_flows
from rlflow.evaluation.metrics import rmae, uncounted_rmae, uncounted_wape, wape
from rlflow.evaluation.splits import count_folds
from rlflow.experiments.papers.cells import Cell, Outcome
from rlflow.io import read_flows, read_network
from rlflow.io.download import fetch
from rlflow.methods.inverse_chain import InverseChain

OBSERVED = (5, 10, 20, 35, 50, 70, 90)
SHARES = (0.035, 0.1, 0.3)  # of the links counted; the first is Nairobi's
SYNTHETIC, HELD_OUT, CITY = "Figure 2 (A)", "Figure 2 (C), on Anaheim", "Anaheim, uncounted links"


@dataclass
class InverseChainPaper:
    """The synthetic task, and a city with few counts."""

    description: ClassVar[str] = (
        "(A) is the paper's synthetic task. The paper does not give its graph, beta or sample "
        "size, so those are ours, and it prints no figures to compare with. The Nairobi counts of "
        "(B) and (C) are not public. The stand-in is the published equilibrium flows of Anaheim, "
        "which come from a traffic model, with links counted at random. It is not a replication."
    )

    def cells(self, profile: str) -> list[Cell]:
        return [*_synthetic_cells(profile), *_held_out_cells(profile), *_city_cells(profile)]

    def figures(self, outcomes: Mapping[Cell, Sequence[Outcome]]) -> list[Chart]:
        def outcomes_in(table: str) -> dict[str, Sequence[Outcome]]:
            return {cell.row: runs for cell, runs in outcomes.items() if cell.table == table}

        first_city = next(iter(outcomes_in(CITY).values()))[0]
        return [
            _error_curves(outcomes_in(SYNTHETIC)),
            _volume_maps(first_city),
            _agreement(outcomes_in(HELD_OUT)),
        ]


def _synthetic_cells(profile: str) -> list[Cell]:
    optimizer = "natural" if profile == "full" else "gauss_newton"
    chain = InverseChain(
        road_features=False,
        robust=False,
        intervals=False,
        smoothing=0.02,
        optimizer=optimizer,
        max_steps=50_000,
    )
    methods: dict[str, Method] = {
        "chain with reach rates": replace(chain, gamma=0.1),
        "chain, counts only": replace(chain, gamma=1.0),
        "NWKR": Nwkr(),
    }
    seeds = {"quick": 1, "default": 3, "full": 20}[profile]
    return [
        Cell(
            SYNTHETIC,
            f"{observed} observed: {name}",
            "generated",
            partial(measure_synthetic, method, observed),
            seeds,
            ran=f"optimizer={optimizer}" if isinstance(method, InverseChain) else "",
        )
        for observed in ((10, 35) if profile == "quick" else OBSERVED)
        for name, method in methods.items()
    ]


def _held_out_cells(profile: str) -> list[Cell]:
    folds, ran = (3, "3 folds") if profile == "quick" else (1000, "leave-one-out")
    methods: dict[str, Method] = {"chain": InverseChain(intervals=False), "NWKR": Nwkr()}
    methods["class median"] = ClassMedian()
    seeds = 10 if profile == "full" else 1
    return [
        Cell(HELD_OUT, name, "public", partial(measure_held_out, method, folds), seeds, ran=ran)
        for name, method in methods.items()
    ]


def _city_cells(profile: str) -> list[Cell]:
    methods: dict[str, Method] = {
        "chain": InverseChain(),
        "chain with residual": InverseChain(residual=True),
        "NWKR": Nwkr(),
        "class median": ClassMedian(),
    }
    shares, seeds = (SHARES[:1], 1) if profile == "quick" else (SHARES, 10)
    return [
        Cell(CITY, f"{100 * share:g}%: {name}", "public", partial(measure_city, one, share), seeds)
        for share in shares
        for name, one in methods.items()
    ]


@lru_cache(maxsize=1)
def _anaheim() -> tuple[Network, Floats]:
    city = CITIES["anaheim"]
    network = read_network(city.fetch_network())
    return network, read_flows(fetch(f"{city.stem}_flow.tntp"), network)


def _counted_anaheim(share: float, seed: int) -> Dataset:
    network, flows = _anaheim()
    counts = draw_counts(network, flows, Sampling(counted=share), np.random.default_rng(seed))
    return Dataset(network, counts=counts, true_flows=flows, kind="public")


def measure_synthetic(method: Method, observed: int, seed: int) -> Outcome:
    data = RandomChain(observed=observed).load(seed)
    assert data.true_flows is not None
    assert data.counts is not None
    flows = converged_flows(method, data, seed)
    return {"RMAE": uncounted_rmae(flows.links, data.true_flows, data.counts)}


def measure_city(method: Method, share: float, seed: int) -> Outcome:
    """The error on the links without a count, and the coverage of those that carry traffic."""
    data = _counted_anaheim(share, seed)
    assert data.counts is not None
    flows = converged_flows(method, data, seed)
    truth, counted = _anaheim()[1], data.counts.counted_links()
    outcome = {"WAPE": uncounted_wape(flows.links, truth, data.counts)}
    if flows.lower is not None and flows.upper is not None:
        covered = (flows.lower <= truth) & (truth <= flows.upper)
        outcome["coverage"] = 100 * float(covered[~counted & (truth > 0)].mean())
    return {**outcome, "estimate": flows.links.tolist(), "counted": counted.tolist()}


def measure_held_out(method: Method, folds: int, seed: int) -> Outcome:
    """Each count, as estimated by a fit that chose even its settings without it."""
    data = _counted_anaheim(SHARES[0], seed)
    counts = data.counts
    assert counts is not None
    estimate = np.zeros(len(counts))
    for held_out in count_folds(counts, folds, np.random.default_rng(seed)):
        flows = converged_flows(method, replace(data, counts=counts.select(~held_out)), seed)
        estimate[held_out] = flows.at(counts)[held_out]
    errors = {"WAPE": wape(estimate, counts.values), "RMAE": rmae(estimate, counts.values)}
    return {**errors, "estimate": estimate.tolist(), "count": counts.values.tolist()}


def _error_curves(outcomes: Mapping[str, Sequence[Outcome]]) -> Chart:
    rows = []
    for row, runs in outcomes.items():
        observed, name = row.split(" observed: ")
        errors = [run["RMAE"] for run in runs]
        rows.append((int(observed), name, np.mean(errors), pd.Series(errors).std()))
    table = pd.DataFrame(rows, columns=["observed states", "method", "RMAE", "spread"])
    text = "Generated chains of 100 states: the mean and standard deviation over seeds."
    return Chart(
        "Figure 2A", "line", table, "observed states", "RMAE", "method", spread="spread", text=text
    )


def _volume_maps(outcome: Outcome) -> Chart:
    network, truth = _anaheim()
    middles = np.array([line.mean(axis=0) for line in drawing(network).lines()])
    links = pd.DataFrame(middles - middles.min(axis=0), columns=["east", "north"])
    table = pd.concat(
        [
            links.assign(flow=truth, panel="I: counted")[np.array(outcome["counted"])],
            links.assign(flow=outcome["estimate"], panel="II: estimated"),
            links.assign(flow=truth, panel="published"),
        ]
    )
    bands = ["under 1,000 vehicles", "1,000 to 4,000", "over 4,000"]
    table["volume"] = pd.cut(table["flow"], [-1, 1000, 4000, np.inf], labels=bands).astype(str)
    text = "Anaheim in place of Nairobi, with 3.5% of the links counted. A dot is a link's middle."
    return Chart("Figure 2B", "scatter", table, "east", "north", "volume", "panel", text=text)


def _agreement(outcomes: Mapping[str, Sequence[Outcome]]) -> Chart:
    table = pd.concat(
        pd.DataFrame({"count": runs[0]["count"], "estimate": runs[0]["estimate"], "method": name})
        for name, runs in outcomes.items()
    )
    text = "Anaheim in place of Nairobi. Each count is estimated by a fit that did not see it."
    return Chart("Figure 2C", "agreement", table, "count", "estimate", panel="method", text=text)
