"""Choosing gamma and the penalty by cross-validation over the detectors."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from rlflow.core.arrays import Bools, Floats
from rlflow.core.monitor import Monitor
from rlflow.evaluation.metrics import wape
from rlflow.evaluation.splits import count_folds
from rlflow.methods.inverse_chain.descent import Descent
from rlflow.methods.inverse_chain.objective import ChainObjective, ObjectiveValue

GRIDS = {"penalty": (0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0), "gamma": (0.1, 0.5, 0.9, 1.0)}
FIRST_PENALTY, FIRST_GAMMA = 0.03, 0.5
ENOUGH_HELD_OUT = 400  # counts; further folds are skipped
LEAST_GAIN = 0.01  # a neighbour on the grid must cut the error by this share, or it is chance


@dataclass(frozen=True, eq=False)
class Trial:
    """One pair of settings, fitted without each fold."""

    objective: ChainObjective  # with all the counts
    folds: Bools  # (num_folds, num_counts) true where held out
    thetas: list[Floats]
    estimates: Floats  # of the held-out counts, fold after fold

    @property
    def held_out(self) -> Floats:
        return self.objective.counts.values[np.nonzero(self.folds)[1]]

    @property
    def log_errors(self) -> Floats:
        floor = self.objective.floor
        return np.abs(np.log((self.estimates + floor) / (self.held_out + floor)))

    @property
    def error(self) -> float:
        return float(self.log_errors.mean())

    def point(self, fold: int) -> ObjectiveValue:
        return ObjectiveValue(self.objective.without(self.folds[fold]), self.thetas[fold])


def choose_folds(objective: ChainObjective, folds: int, rng: np.random.Generator) -> Bools:
    held_out = count_folds(objective.counts, folds, rng)
    sizes = held_out.sum(axis=1)
    return held_out[np.cumsum(sizes) - sizes < ENOUGH_HELD_OUT]


@dataclass
class Search:
    """Walks downhill on the grids, one setting at a time. Each fit starts from its neighbour."""

    descent: Descent
    folds: Bools
    monitor: Monitor
    trials: dict[tuple[float, float], Trial] = field(default_factory=dict)

    def best(self, start: ChainObjective, settings: list[str]) -> Trial:
        best = self._trial(start, [np.zeros(start.design.size)] * len(self.folds))
        for setting in settings:
            best = self._walk(self._walk(best, setting, -1), setting, +1)
        return best

    def table(self) -> pd.DataFrame:
        rows = [(*key, t.error, wape(t.estimates, t.held_out)) for key, t in self.trials.items()]
        columns = ["gamma", "penalty", "held_out_log_error", "held_out_wape"]
        return pd.DataFrame(sorted(rows), columns=columns, dtype=np.float64)

    def _walk(self, best: Trial, setting: str, way: int) -> Trial:
        grid = GRIDS[setting][::way]
        for value in grid[grid.index(getattr(best.objective, setting)) + 1 :]:
            change: dict[str, Any] = {setting: value}
            trial = self._trial(replace(best.objective, **change), best.thetas)
            if trial.error >= (1 - LEAST_GAIN) * best.error:
                break
            best = trial
        return best

    def _trial(self, objective: ChainObjective, starts: list[Floats]) -> Trial:
        key = objective.gamma, objective.penalty
        if key not in self.trials:
            thetas, estimates = [], []
            for index, (held_out, start) in enumerate(zip(self.folds, starts, strict=True)):
                task = f"Validating gamma {key[0]:g}, penalty {key[1]:g}"
                self.monitor.progress(task, index, len(self.folds))
                point = self.descent.minimise(objective.without(held_out), start)[0]
                thetas.append(point.theta)
                estimates.append(point.flows().at(objective.counts)[held_out])
            self.trials[key] = Trial(objective, self.folds, thetas, np.concatenate(estimates))
        return self.trials[key]
