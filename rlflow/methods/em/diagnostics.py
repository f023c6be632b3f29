"""The tables, figures and metrics of a fit."""

import logging
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from rlflow.core import Trips
from rlflow.core.arrays import Ints
from rlflow.core.charts import Chart, Diagnostics
from rlflow.methods.em.surface import reward_surface
from rlflow.solvers.deadline.tracks import arrivals

if TYPE_CHECKING:
    from rlflow.methods.em.model import EmModel

SURE = 0.9  # the posterior probability from which a deadline counts as settled

logger = logging.getLogger(__name__)


def diagnose(model: "EmModel") -> Diagnostics:
    """The estimates and the likelihood by iteration."""
    wide = pd.DataFrame(model.estimates, columns=list(model.names))
    wide.index = pd.RangeIndex(1, len(wide) + 1, name="iteration")
    long = wide.stack().rename_axis(["iteration", "name"]).reset_index(name="estimate")
    long["panel"] = np.where(
        long["name"].isin(model.names[-len(model.raw) :]), long["name"], "rewards"
    )
    curve = pd.DataFrame({"iteration": wide.index, "log_likelihood": model.log_likelihoods})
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


def assess(
    model: "EmModel",
    trips: Trips,
    test_trips: Trips | None,
    true_deadlines: Ints | None,
    true_coefficients: Mapping[str, float] | None,
) -> Diagnostics:
    posterior = model.deadlines(trips)
    tracks = summarise(posterior, trips)
    weights = trips.weights[tracks.index]
    metrics = {
        "tracks_uncertain": float(weights @ (tracks["arrival"].clip(1) < tracks["steps"])),
        "tracks_unsettled": float(weights @ (tracks["probability"] < SURE)),
    }
    charts = [reward_surface(model.network, model.turn_reward(), trips)]
    charts.append(_beside_baseline(model, true_coefficients))
    if true_deadlines is not None:
        tracks["true_deadline"] = true_deadlines[tracks.index]
        errors = (tracks["most_likely"] - tracks["true_deadline"]).abs()
        metrics["deadline_error"] = float(np.average(errors, weights=weights))
        charts.append(deadline_chart("Estimated against true deadlines", tracks))
    if test_trips is not None:
        metrics |= _test_baseline(model, test_trips)
    return Diagnostics(metrics, {"track_deadlines": tracks, "deadlines": posterior}, charts)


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


def _beside_baseline(model: "EmModel", truth: Mapping[str, float] | None) -> Chart:
    names = model.names[: -len(model.raw)]
    fits = {"plain baseline": model.estimates[0], "EM": model.estimates[-1]}
    if truth is not None:
        fits["true"] = np.array([truth.get(name, np.nan) for name in names])
    rows = [(name, fit, of[i]) for fit, of in fits.items() for i, name in enumerate(names)]
    table = pd.DataFrame(rows, columns=["feature", "fit", "reward"])
    return Chart("Rewards, beside the baseline's", "bar", table, "feature", "reward", "fit")


def _test_baseline(model: "EmModel", tests: Trips) -> dict[str, float]:
    """The baseline is told each track's length, which is only fair if all have the same."""
    tests = tests.select((tests.lengths > 1) & (tests.weights > 0))
    if not len(tests):
        return {}
    if not model.padded or (tests.lengths != model.horizon + 1).any():
        logger.info(
            "the baseline's test log-likelihood is left out, since it compares with EM's only "
            "when all tracks are padded at their goals to one length (data.pad=true)"
        )
        return {}
    scores = model.baseline_log_likelihood(tests)
    return {"baseline_test_log_likelihood": float(np.average(scores, weights=tests.weights))}
