"""What ``by=`` adds to a fit: the profiles of the links, saved beside the model."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import replace

import pandas as pd

from rlflow.core import Flows
from rlflow.core.charts import Chart
from rlflow.core.profiles import Profiles
from rlflow.core.protocols import Model
from rlflow.core.slices import By
from rlflow.core.uses import car_equivalents
from rlflow.datasets.base import Dataset
from rlflow.experiments.models import save_profiles
from rlflow.experiments.run.job import Run
from rlflow.experiments.run.outputs import write_flows_by_time
from rlflow.report.charts import chart_section
from rlflow.report.page import Section, listing


def check_by(by: Sequence[str], pce: Mapping[str, float], data: Dataset, source: object) -> None:
    """Refuse before the fit what the data cannot give."""
    from rlflow.methods.by_time.split import choose_slices  # only by= pays for its libraries

    observed = data.counts_by_time, data.trips, data.demand, getattr(source, "period", None)
    car_equivalents(choose_slices(By.parse(by), data.network.num_links, *observed).classes, pce)


def add_profiles(
    run: Run,
    by: Sequence[str],
    pce: Mapping[str, float],
    model: Model,
    flows: Flows,
    data: Dataset,
    source: object,
    seed: int,
) -> Profiles:
    """Fit them, save them, and write ``flows_by_time.csv``."""
    from rlflow.methods.by_time.split import fit_profiles

    run.due.insert(1, "flows_by_time.csv")
    run.monitor.progress("Dividing the flows among periods and classes", 0)
    began, period = time.perf_counter(), getattr(source, "period", None)
    profiles = fit_profiles(
        model, by, data.counts_by_time, data.trips, data.demand, period, pce, seed
    )
    profiles = replace(profiles, hourly=data.unit.per == "hour")
    run.metrics["seconds"] += time.perf_counter() - began
    periods, classes = profiles.slices.shape
    run.metrics |= {"periods": periods, "vehicle_classes": classes, **profiles.metrics}
    save_profiles(profiles, run.folder / "model")
    write_flows_by_time(run, flows, profiles)
    return profiles


def show_profiles(profiles: Profiles, flows: Flows) -> list[Section]:
    """The network's mean link over the day, and how well profiles are predicted."""
    slices, means = profiles.slices, profiles.flows(flows.links).mean(axis=0)
    if slices.shape[0] == 1:
        shares = {
            name: 100 * x / (means.sum() or 1)
            for name, x in zip(slices.classes, means[0], strict=True)
        }
        return [
            Section("Vehicle classes", "In percent of all links' flows.", table=listing(shares))
        ]
    rates = means / profiles.rates * (slices.hours.sum() if profiles.hourly else 1)
    table = pd.DataFrame(rates / slices.hours[:, None], columns=list(slices.classes))
    label = "vehicles per hour of the day, on the mean link"
    table = table.set_axis((slices.begin + slices.end) / 7200 % 24).sort_index()
    table = table.melt(var_name="class", value_name=label, ignore_index=False)
    text = ""
    if "cv_profile_wape" in profiles.metrics:
        ours, common = profiles.metrics["cv_profile_wape"], profiles.metrics["common_profile_wape"]
        text = (
            f"Given its total, a held-out station's periods are missed by {ours:.1f}% (WAPE). "
            f"One profile for all links misses them by {common:.1f}%."
        )
    table, series = table.reset_index(names="hour"), "class" if slices.shape[1] > 1 else ""
    return [chart_section(Chart("Over the day", "line", table, "hour", label, series, text=text))]
