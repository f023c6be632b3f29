"""The tables, figures and metrics of a fit."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from rlflow.core import Trips
from rlflow.core.arrays import Floats
from rlflow.core.charts import Chart, Diagnostics
from rlflow.solvers.deadline.tracks import arrivals


def by_iteration(
    names: Sequence[str], estimates: Floats, log_likelihoods: Floats, num_rewards: int
) -> Diagnostics:
    """The estimates and the likelihood by iteration. The rewards come first in ``names``."""
    wide = pd.DataFrame(estimates, columns=list(names))
    wide.index = pd.RangeIndex(1, len(wide) + 1, name="iteration")
    long = wide.stack().rename_axis(["iteration", "name"]).reset_index(name="estimate")
    long["panel"] = np.where(long["name"].isin(names[num_rewards:]), long["name"], "rewards")
    curve = pd.DataFrame({"iteration": wide.index, "log_likelihood": log_likelihoods})
    text = "The first iteration is the baseline, plain maximum-entropy IRL."
    charts = [
        Chart(
            "Estimates by iteration",
            "line",
            long,
            "iteration",
            "estimate",
            "name",
            "panel",
            text=text,
        ),
        Chart("Log-likelihood by iteration", "line", curve, "iteration", "log_likelihood"),
    ]
    table = pd.concat([curve, wide.reset_index(drop=True)], axis=1)
    return Diagnostics({"iterations": len(wide)}, {"iterations": table}, charts)


def summarise(posterior: pd.DataFrame, trips: Trips) -> pd.DataFrame:
    """For each track its most likely deadline, that deadline's probability, and the mean."""
    best = posterior.sort_values("probability", kind="stable").groupby(level=0).last()
    columns = {
        "trip_id": best["trip_id"],
        "steps": trips.lengths[best.index] - 1,
        "arrival": arrivals(trips)[best.index],
        "most_likely": best["deadline"],
        "probability": best["probability"],
        "mean": (posterior["deadline"] * posterior["probability"]).groupby(level=0).sum(),
    }
    return pd.DataFrame(columns)


def deadline_chart(title: str, tracks: pd.DataFrame) -> Chart:
    """``most_likely`` against ``true_deadline``."""
    x, y = "true deadline", "most likely deadline"
    shake = np.random.default_rng(0).uniform(-0.3, 0.3, (len(tracks), 2))
    table = pd.DataFrame(
        tracks[["true_deadline", "most_likely"]].to_numpy() + shake, columns=[x, y]
    )
    text = "One dot a track, in steps. The dots are moved a little, so that equal ones show."
    return Chart(title, "agreement", table, x, y, text=text)


def beside_baseline(
    names: Sequence[str], estimates: Floats, truth: Mapping[str, float] | None
) -> Chart:
    fits = {"plain baseline": estimates[0], "EM": estimates[-1]}
    if truth is not None:
        fits["true"] = np.array([truth.get(name, np.nan) for name in names])
    rows = [(name, fit, of[i]) for fit, of in fits.items() for i, name in enumerate(names)]
    table = pd.DataFrame(rows, columns=["feature", "fit", "reward"])
    return Chart("Rewards, beside the baseline's", "bar", table, "feature", "reward", "fit")
