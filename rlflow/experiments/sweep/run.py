"""Many runs of one command: a grid, or a search."""

import json
import logging
import shlex
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd

from rlflow.core import InputError
from rlflow.experiments.run.executor import Executor, Failure, attempt, write_failures
from rlflow.experiments.run.job import Job, Result
from rlflow.experiments.run.notes import collected_notes
from rlflow.experiments.sweep.folder import SweepFolder
from rlflow.experiments.sweep.gather import read_runs
from rlflow.experiments.sweep.plan import GOALS, Point, SweepPlan
from rlflow.experiments.sweep.search import propose
from rlflow.io import write_table
from rlflow.report.page import Page, Section, write_report

BEST_SHOWN = 5

# From settings to a job, and the config that was chosen in each group.
Compose = Callable[[Point], tuple[Job, Mapping[str, str]]]

logger = logging.getLogger(__name__)


@dataclass
class Sweep:
    """Runs the jobs of a plan that its folder does not yet hold."""

    plan: SweepPlan
    folder: SweepFolder
    compose: Compose
    executor: Executor
    say: Callable[[str], None]  # gets a line as each job ends
    failures: dict[int, Failure] = field(default_factory=dict)  # by the job's number

    def execute(self) -> Result:
        if self.plan.method == "grid":
            self._run(self.plan.grid())
        else:
            self._search()
        return self._finish()

    def _search(self) -> None:
        plan, trials = self.plan, self.folder.trials
        repeats, done = plan.grid(with_tuned=False), 0
        if not trials:
            trials.append({})
        while done < max(plan.trials, len(trials)):
            end = min(done + plan.batch, max(plan.trials, len(trials)))
            if end > len(trials):
                scores = [*self._scores(trials[:done]), *[np.nan] * (len(trials) - done)]
                trials += propose(plan, trials, scores, end - len(trials))
            self._run([repeat | trial for trial in trials[done:end] for repeat in repeats])
            done = end

    def _run(self, points: Sequence[Point]) -> None:
        """If no job at all has finished by the end, the sweep stops with the first cause."""
        folder = self.folder
        numbered = {folder.number(self._varied(point)): point for point in points}
        due = [number for number in numbered if not folder.finished(number)]
        if len(due) < len(numbered):
            self.say(f"skipping {len(numbered) - len(due)} finished jobs")
        jobs = {number: attempt(partial(self._task, number, numbered[number])) for number in due}
        tasks = {number: job for number, job in jobs.items() if not isinstance(job, Failure)}
        if not tasks and len(due) == len(folder.jobs) and jobs[due[0]].refused:
            raise InputError(jobs[due[0]].message)
        folder.save()
        for number in jobs.keys() - tasks.keys():
            self._ended(number, jobs[number])
        numbers = list(tasks)
        for index, result in self.executor.run(list(tasks.values()), folder.path / "logs"):
            self._ended(numbers[index], result)
        if not any(map(folder.finished, range(len(folder.jobs)))):
            first = self.failures[min(self.failures)]
            if first.refused:
                raise InputError(f"no job finished. {first.message}")

    def _varied(self, point: Point) -> Point:
        return {key: point[key] for key in self.plan.varied if key in point}

    def _task(self, number: int, point: Point) -> Callable[[], Failure | list[str]]:
        job, choices = self.compose(point)
        tracking = replace(job.wandb, group=job.wandb.group or self.folder.path.name)
        job = replace(job, out=str(self.folder.run(number).absolute()), wandb=tracking)
        return partial(_run_job, job, choices)

    def _ended(self, number: int, result: Failure | list[str]) -> None:
        settings = _command_line(self.folder.jobs[number])
        name = f"job {number} ({settings})" if settings else f"job {number}"
        if isinstance(result, Failure):
            self.failures[number] = result.named(name)
            self.say(f"{name} failed: {result.message}")
            return
        self.say(f"{name} finished")
        for warning in result:
            logger.warning("%s", warning)

    def _scores(self, trials: Sequence[Point]) -> list[float]:
        """The mean objective of each. NaN if one of its jobs failed.

        Impossible trips are not in a likelihood, so a trial with more of them than another has no
        score either.
        """
        if not trials:
            return []
        objective, impossible = self.plan.objective, "validation_trips_impossible"
        repeats, rows = self.plan.grid(with_tuned=False), []
        for trial in trials:
            runs = [self._metrics(self._varied(repeat | trial)) for repeat in repeats]
            table = pd.DataFrame(runs).reindex(columns=[objective, impossible]).astype(float)
            rows.append(table.fillna({impossible: 0}).mean(skipna=False))
        means = pd.DataFrame(rows)
        fewest = means[impossible][means[objective].notna()].min()
        if np.isnan(fewest) and not self.failures:
            raise InputError(
                f"no job reports {objective}. The cv_ figures need a model of flows and counts to "
                "hold out, and the validation_ figures a model of trips or of a fleet",
                self.folder.path,
            )
        return means[objective].where(means[impossible] <= fewest).tolist()

    def _metrics(self, varied: Point) -> dict[str, float]:
        number = self.folder.number(varied)
        if not self.folder.finished(number):
            return {}
        return json.loads((self.folder.run(number) / "metrics.json").read_text("utf-8"))

    def _finish(self) -> Result:
        folder, objective = self.folder, self.plan.objective
        failures = [self.failures[number] for number in sorted(self.failures)]
        write_failures(folder.path, failures)
        finished = [folder.run(n) for n in range(len(folder.jobs)) if folder.finished(n)]
        summary = []
        if finished:
            runs = read_runs(finished, folder.path)
            write_table(folder.path / "runs.csv", runs.table)
            write_table(folder.path / "table.csv", runs.means())
            summary = [runs.section()]
        details: list[Section] = []
        if finished and objective and self.plan.tuned:
            summary, details = [self._ranking(objective)], summary
        page = Page(
            "A sweep",
            f"{len(finished)} of {len(folder.jobs)} jobs finished.",
            summary,
            details,
            f"{len(failures)} failed: see failures.txt. The first: {failures[0].message}"
            if failures
            else "",
        )
        write_report(folder.path / "report.html", page)
        return Result(folder.path, {"jobs": len(folder.jobs)}, page, failures)

    def _ranking(self, objective: str) -> Section:
        """Write ``trials.csv``, the best first."""
        trials, tuned = self.folder.trials, self.plan.tuned
        if self.plan.method == "grid":
            trials = replace(self.plan, axes={key: self.plan.axes[key] for key in tuned}).grid()
        table = pd.DataFrame(trials, columns=tuned).fillna("default")
        table[objective] = self._scores(trials)
        repeats = self.plan.grid(with_tuned=False)
        points = [[self._varied(repeat | trial) for repeat in repeats] for trial in trials]
        runs = [[self._metrics(point) for point in some] for some in points]
        table["converged"] = [all(run.get("converged") for run in some) for some in runs]
        table["jobs"] = [" ".join(str(self.folder.number(one)) for one in some) for some in points]
        table = table.sort_values(
            objective, ascending=GOALS[objective] == "minimize", kind="stable"
        )
        write_table(self.folder.path / "trials.csv", table)
        best = _command_line(trials[table.index[0]]) or "the defaults"
        text = f"Best: {best}. Its {objective} is optimistic, since it chose these settings."
        if not table["converged"].iloc[0]:
            text += " Its fit did not converge."
        if table[objective].isna().all():
            text = "No trial has a score."
        shown = (np.arange(len(table)) < BEST_SHOWN) | [not trials[row] for row in table.index]
        return Section(f"The best by {objective}", text, table=table[shown])


def _run_job(job: Job, choices: Mapping[str, str]) -> Failure | list[str]:
    """Returns its warnings. The other notes are in the job's own report."""
    with collected_notes(quiet=True) as notes:
        result = job.execute(choices)
    if result.failures:
        return result.failures[0]
    warnings = [note for note, level in notes.items() if level >= logging.WARNING]
    return [*warnings, *filter(None, [result.page.warning])]


def _command_line(point: Point) -> str:
    return shlex.join(f"{key}={value}" for key, value in point.items())
