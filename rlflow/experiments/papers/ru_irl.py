"""Pitombeira-Neto et al.: Table 1 and Figures 3 to 5."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import ClassVar

import numpy as np
import pandas as pd

from rlflow.core.charts import Chart
from rlflow.core.protocols import PredictsNextLink, require
from rlflow.datasets.base import Dataset
from rlflow.datasets.shanghai import ShanghaiSensors
from rlflow.evaluation.fitting import fit_method
from rlflow.experiments.fit.trip_results import BASELINES, accuracies
from rlflow.experiments.papers.cells import Cell, Outcome
from rlflow.methods.ru_irl import RuIrl, RuIrlModel
from rlflow.methods.ru_irl.objective import Prior
from rlflow.methods.ru_irl.posterior import Sampler

METRICS = ("Acc", "Acc<0.5", "Acc<1.0")
# Each row's destination prior or baseline, and its three figures in the paper.
ROWS = {
    "RU-IRL (inf.)": ("informed", 69.57, 74.70, 77.83),
    "RU-IRL (uninf.)": ("uninformed", 64.52, 69.45, 72.53),
    "NN (distance)": ("nearest_distance", 20.74, 29.59, 39.28),
    "NN (time)": ("nearest_time", 58.70, 62.73, 65.21),
    "Markov": ("markov", 74.10, 78.81, 81.51),
    "Random": ("random", 8.07, 12.98, 20.65),
}
# Seeds, and the warm-up and draws of each of two chains.
PROFILES = {"quick": (1, 20, 30), "default": (5, 300, 1000), "full": (5, 5000, 5000)}


@dataclass
class RuIrlPaper:
    description: ClassVar[str] = (
        "The paper's Fortaleza data is not public, so this is no replication. Real taxi routes in "
        "Shanghai stand in, seen by generated sensors at generated times. The paper's figures are "
        "from its own data. Coefficients are rewards, so they are the negatives of the paper's."
    )

    def cells(self, profile: str) -> list[Cell]:
        seeds, _, draws = PROFILES[profile]
        return [
            Cell(
                "Table 1",
                row,
                "generated",
                partial(_measure, kind, profile),
                seeds,
                dict(zip(METRICS, printed, strict=True)),
                "" if kind in BASELINES else f"2 chains of {draws:,} draws",
            )
            for row, (kind, *printed) in ROWS.items()
        ]

    def figures(self, outcomes: Mapping[Cell, Sequence[Outcome]]) -> list[Chart]:
        chain = pd.DataFrame(next(iter(outcomes.values()))[0]["chain"])
        draws = chain.reset_index(names="draw").melt("draw", var_name="coefficient")
        rows = [
            (cell.row, metric, np.mean([outcome[metric] for outcome in runs]))
            for cell, runs in outcomes.items()
            for metric in METRICS
        ]
        table = pd.DataFrame(rows, columns=["method", "measure", "accuracy, %"])
        text = "The first chain of the first seed, after its warm-up."
        return [
            Chart("Figure 3", "line", draws, "draw", "value", panel="coefficient", text=text),
            Chart("Figure 4", "histogram", draws, "value", panel="coefficient", text=text),
            Chart("Figure 5", "bar", table, "method", "accuracy, %", series="measure"),
        ]


@lru_cache(5)
def _data(seed: int) -> Dataset:
    return ShanghaiSensors().load(seed)


@lru_cache(5)
def _model(profile: str, seed: int) -> RuIrlModel:
    """The paper's two costs, its flat priors on them, and its way of ending a trip."""
    data, (_, warmup, draws) = _data(seed), PROFILES[profile]
    assert data.trips is not None
    method = RuIrl(features=["distance", "time"], destination="link", inference="bayes")
    method = replace(method, prior=Prior(upper=0), mcmc=Sampler(2, warmup, draws))
    model = method.fit(data.network, data.trips, seed=seed)
    if profile != "quick":
        model.status.raise_if_failed()
    return model


def _measure(kind: str, profile: str, seed: int) -> Outcome:
    data, extra = _data(seed), {}
    assert data.test_trips is not None
    if kind in BASELINES:
        predictor = require(fit_method(BASELINES[kind], data), PredictsNextLink)
    else:
        predictor = model = _model(profile, seed).with_destination_prior(kind)
        assert model.posterior is not None
        chain = model.posterior.draws[0].T.tolist()
        extra = {"chain": dict(zip(model.posterior.names, chain, strict=True))}
    values = accuracies(data.network, data.test_trips, predictor.next_turns).values()
    return {**dict(zip(METRICS, values, strict=True)), **extra}
