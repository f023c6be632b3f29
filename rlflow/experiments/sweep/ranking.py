"""The trials of a sweep, by the mean of their objective over the seeds."""

import json
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from rlflow.core import InputError
from rlflow.experiments.sweep.folder import SweepFolder
from rlflow.experiments.sweep.plan import GOALS, Point, SweepPlan
from rlflow.io import write_table
from rlflow.report.page import Section

BEST_SHOWN = 5
IMPOSSIBLE = "validation_trips_impossible"


@dataclass(frozen=True, eq=False)
class Ranking:
    """Trials are rows, in the order in which they were tried."""

    objective: str
    trials: Sequence[Point]
    by_seed: pd.DataFrame  # a column for each seed: the mean over that seed's jobs
    converged: list[bool]
    jobs: list[list[int]]

    @property
    def scores(self) -> list[float]:
        """NaN for a trial without a score."""
        return self.by_seed.mean(axis=1, skipna=False).tolist()

    def reaches(self, target: float) -> bool:
        sign = 1 if GOALS[self.objective] == "minimize" else -1
        return any(sign * score <= sign * target for score in self.scores)

    def report(self, tuned: Sequence[str], path: Path) -> Section:
        """Write the trials, the best first."""
        objective, seeds = self.objective, self.by_seed.shape[1]
        table = pd.DataFrame(self.trials, columns=list(tuned)).fillna("default")
        table[objective] = self.scores
        if seeds > 1:
            table[f"{objective}_spread"] = self.by_seed.std(axis=1, skipna=False)
        table["converged"] = self.converged
        table["jobs"] = [" ".join(map(str, numbers)) for numbers in self.jobs]
        table = table.sort_values(
            objective, ascending=GOALS[objective] == "minimize", kind="stable"
        )
        write_table(path, table)
        table = table.drop_duplicates("jobs")  # a search may draw the same settings again
        scored = table.index[table[objective].notna()].tolist()
        shown = (np.arange(len(table)) < BEST_SHOWN) | [not self.trials[i] for i in table.index]
        return Section(f"The best by {objective}", self._verdict(scored), table=table[shown])

    def _verdict(self, ranked: Sequence[int]) -> str:
        if not ranked:
            return "No trial has a score."
        best, seeds = ranked[0], self.by_seed.shape[1]
        text = f"Best: {command_line(self.trials[best]) or 'the defaults'}. "
        text += f"Its {self.objective} is optimistic, since it chose these settings."
        if not self.converged[best]:
            text += " Its fit did not converge."
        if seeds > 1:
            text += f" Each score is a mean over {seeds} seeds, and its spread their deviation."
        if seeds > 1 and len(ranked) > 1:
            # A seed fixes the split, so its two scores are a pair.
            lead = self.by_seed.iloc[best] - self.by_seed.iloc[ranked[1]]
            won = int((lead < 0 if GOALS[self.objective] == "minimize" else lead > 0).sum())
            text += f" It beats the second best with {won} of the {seeds} seeds."
        return text


def rank(plan: SweepPlan, folder: SweepFolder, trials: Sequence[Point], failed: bool) -> Ranking:
    """A trial has no score unless all of its jobs have finished. ``failed`` says that some did not.

    Impossible trips are not in a likelihood, so a trial with more of them than another has no
    score either.
    """
    objective, repeats = str(plan.objective), plan.grid(with_tuned=False)
    rows, jobs = [], []
    for index, trial in enumerate(trials):
        points = [plan.varied_in(repeat | trial) for repeat in repeats]
        jobs.append([folder.jobs.index(point) for point in points if point in folder.jobs])
        rows += [
            _metrics(folder, one) | {"trial": index, "seed": one.get("seed", "")} for one in points
        ]
    runs = pd.DataFrame(rows).reindex(columns=["trial", "seed", objective, IMPOSSIBLE, "converged"])
    if runs[objective].isna().all() and not failed and runs["converged"].notna().any():
        raise InputError(
            f"no job reports {objective}. The cv_ figures need a model of flows and counts to "
            "hold out, and the validation_ figures a model of trips or of a fleet",
            folder.path,
        )
    trial_of = runs["trial"]
    whole = runs[objective].notna().groupby(trial_of).all()
    impossible = runs[IMPOSSIBLE].astype(float).fillna(0).groupby(trial_of).mean()
    by_seed = runs[objective].astype(float).groupby([trial_of, runs["seed"]]).mean().unstack()
    by_seed.loc[~(whole & (impossible <= impossible[whole].min()))] = np.nan
    converged = runs["converged"].eq(True).groupby(trial_of).all().tolist()
    return Ranking(objective, trials, by_seed, converged, jobs)


def command_line(point: Point) -> str:
    return shlex.join(f"{key}={value}" for key, value in point.items())


def _metrics(folder: SweepFolder, varied: Point) -> dict[str, object]:
    if varied not in folder.jobs or not folder.finished(folder.number(varied)):
        return {}
    return json.loads((folder.run(folder.number(varied)) / "metrics.json").read_text("utf-8"))
