"""What a fit reports of a model that has flows."""

import logging
from collections.abc import Sequence

import numpy as np
import pandas as pd

from rlflow.baselines import Ipf, Scaled
from rlflow.baselines.class_median import ClassMedian
from rlflow.baselines.nwkr import Nwkr
from rlflow.baselines.trees import Trees
from rlflow.core import Flows, RlflowError
from rlflow.core.arrays import Bools, Floats
from rlflow.core.calls import parameters
from rlflow.core.charts import Chart
from rlflow.core.layout import has_map
from rlflow.core.profiles import Profiles
from rlflow.core.protocols import HasFlows, Method, Model, require
from rlflow.datasets.base import Dataset
from rlflow.evaluation.balance import describe_imbalance, node_imbalance
from rlflow.evaluation.comparison import compare_methods
from rlflow.evaluation.fitting import fit_method, missing_inputs
from rlflow.evaluation.metrics import geh
from rlflow.evaluation.validation import choose_folds
from rlflow.experiments.run.job import Run
from rlflow.report.charts import chart_section
from rlflow.report.maps import flow_map
from rlflow.report.page import Section

WITH_PROBES: tuple[Method, ...] = (Scaled(), Ipf())
COUNTS_ALONE: tuple[Method, ...] = (Nwkr(), ClassMedian())
COLUMNS = {
    "wape": "true WAPE, %",
    "cv_wape": "held-out WAPE, %",
    "cv_coverage": "held-out counts in their 90% interval, %",
    "cv_rmse": "held-out RMSE",
    "cv_geh_under_5": "held-out GEH < 5, %",
}

logger = logging.getLogger(__name__)


class Comparison:
    """The errors of a method and of its baselines, on the same held-out counts."""

    def __init__(self, run: Run, data: Dataset, folds: int | None, seed: int) -> None:
        self._run, self._data, self._folds, self._seed = run, data, folds, seed
        self._errors: dict[str, dict[str, float]] = {}

    def add(self, method: Method, model: Model, flows: Flows, prefix: str = "") -> Floats | None:
        """Record a model's errors. Returns its estimates of the held-out counts."""
        run, data, name = self._run, self._data, method.name
        fitted = {name: (model, flows)}
        found = compare_methods([method], data, self._folds, self._seed, run.monitor, fitted)
        self._errors |= found.errors
        run.metrics |= {prefix + key: value for key, value in found.errors[name].items()}
        if data.counts is not None and "cv_wape" in found.errors[name]:
            run.metrics["cv_counts"] = int(choose_folds(data.counts, self._folds, self._seed).sum())
        return found.estimates.get(name)

    def add_baselines(self, method: Method, more: Sequence[Method] = ()) -> None:
        """Those that see the same kinds of observation as the method, and any of ``more``."""
        data = self._data
        if data.counts is None:
            return
        baselines = () if data.trips is None else WITH_PROBES
        if data.trips is None or "trips" not in parameters(method.fit):
            baselines += COUNTS_ALONE
        baselines += (Trees(),)
        baselines += tuple(other for other in more if not missing_inputs(other, data))
        for baseline in baselines:
            if baseline.name in (method.name, *self._errors):
                continue
            self._run.monitor.progress(f"Fitting the baseline {baseline.name}", 0)
            try:
                model = fit_method(baseline, data)
            except RlflowError as error:
                logger.warning("the baseline %s has no answer: %s", baseline.name, error)
                continue
            if not model.status.converged:
                logger.info(
                    "the baseline %s did not settle: %s", baseline.name, model.status.message
                )
            self.add(baseline, model, require(model, HasFlows).flows(), f"{baseline.name}_")

    def sections(self) -> list[Section]:
        table = pd.DataFrame(self._errors).T
        table = table[[name for name in COLUMNS if name in table]].rename(columns=COLUMNS)
        if table.empty:
            return []
        text = "True WAPE is on the links without a count. " if COLUMNS["wape"] in table else ""
        if COLUMNS["cv_wape"] in table:
            held = self._run.metrics["cv_counts"]
            text += f"Each of {held:,} counts was estimated by a fit that did not see it."
            text += f" RMSE is in {self._run.unit}."
        return [
            Section("Error, beside the baselines", text, table=table.reset_index(names="method"))
        ]


def show_flows(
    run: Run,
    flows: Flows,
    data: Dataset,
    held_out: Floats | None,
    profiles: Profiles | None = None,
    unlike: Bools | None = None,
) -> list[Section]:
    """The flows on a map, and against what is known."""
    counts = data.counts
    text = "" if has_map(flows.network) else "The network has no coordinates: this is a schematic."
    if unlike is not None and unlike.any():
        text += f" {unlike.sum():,} links are unlike any counted one. A layer shows them: "
        text += "the held-out error says little of them, and their intervals are wider."
    sections = [
        Section(
            "Estimated flows",
            f"{run.unit.sentence()} {text}".strip(),
            flow_map(flows, counts, run.unit, profiles, unlike),
        )
    ]
    if counts is not None:
        if len(nodes := node_imbalance(data.network, counts, data.trips)):
            logger.warning("%s", describe_imbalance(nodes))
        estimate = flows.at(counts)
        columns = {"detector": counts.names, "count": counts.values, "estimate": estimate}
        fit = pd.DataFrame(columns).assign(geh=geh(estimate, counts.values))
        fit["held_out_estimate"] = np.nan if held_out is None else held_out
        run.write_table("count_fit", run.unit.stated(fit))
        kinds = {"estimate": "with the count", "held_out_estimate": "without it"}
        points = fit.rename(columns=kinds).melt("count", kinds.values(), "fit", "estimate").dropna()
        chart = Chart(
            "Estimate against count", "agreement", points, "count", "estimate", panel="fit"
        )
        # A fit may meet every count that it sees, so the held-out estimates say more.
        misses = geh(fit["held_out_estimate"].fillna(fit["estimate"]).to_numpy(), counts.values)
        worst = Section(
            "The counts that fit worst", f"In {run.unit}.", table=fit.iloc[np.argsort(-misses)[:10]]
        )
        sections += [chart_section(chart), worst]
    if data.true_flows is not None:
        table = pd.DataFrame({"true flow": data.true_flows, "estimate": flows.links})
        table = (table if counts is None else table[~counts.counted_links()]).dropna()
        title = "Estimate against true flow, on links without a count"
        sections.append(chart_section(Chart(title, "agreement", table, "true flow", "estimate")))
    return sections
