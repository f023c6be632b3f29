"""The default solver: match the probes, then change that model as little as the counts allow."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy.special import softmax

from rlflow.core import Counts, Status
from rlflow.core.arrays import Bools, Floats
from rlflow.core.monitor import SILENT, Monitor, StagedCheckpoint
from rlflow.evaluation.metrics import wape
from rlflow.evaluation.splits import ENOUGH_HELD_OUT, FOLDS, count_folds
from rlflow.methods.irl_f.matching import FeatureMatching
from rlflow.methods.irl_f.paths import MaxEntPaths
from rlflow.methods.irl_f.problem import FittedWeights, Problem, count_features
from rlflow.solvers.quasi_newton import stationary_status

PROBE_PENALTY = 0.05  # the precision of a probe weight's prior, in probes: nearly flat
NOISE_LEVELS = (0.3, 0.1, 0.03, 0.01, 0.003)
NOISE_FLOOR = 0.2  # of the mean count, added to each, so that a count of 0 is not infinitely sure
WEIGHT_LIMITS = (-10.0, 2.0)
FALLBACK_NOISE = 0.03  # with too few detectors to hold any out
VALIDATION_STEPS = 40


@dataclass(eq=False)
class StagedSolver:
    """Each stage is a ``FeatureMatching``. A checkpoint holds the answers of the finished ones."""

    problem: Problem
    move_starts: bool
    tolerance: float
    max_steps: int
    monitor: Monitor
    _answers: StagedCheckpoint = field(default_factory=lambda: StagedCheckpoint(SILENT))
    _steps: int = 0

    def match_probes(self, centre: Floats) -> FittedWeights:
        """The first stage, which starts the probes' weights at ``centre``."""
        problem, self._answers = self.problem, StagedCheckpoint(self.monitor)
        penalty = np.full(len(centre), PROBE_PENALTY / problem.probes)
        probes = FeatureMatching(
            problem.unrewarded, problem.features, problem.probe_target, penalty, centre, False
        )
        weights, status = self._run("probes", probes, centre, self.max_steps)
        return FittedWeights(probes.outcome(weights)[0], weights, np.empty(0), status)

    def match_counts(
        self, probes: FittedWeights, noise: float | None, rng: np.random.Generator
    ) -> FittedWeights:
        """The second stage. Choose the counts' noise if it is not given."""
        problem, base, validation = self.problem, probes.paths, pd.DataFrame()
        if noise is None:
            noise, validation = self._choose_noise(base, rng)
        counts = self._count_matching(base, problem.counts, noise)
        count_weights, status = self._run("counts", counts, counts.centre, self.max_steps)
        status = replace(status if probes.status.converged else probes.status, steps=self._steps)
        paths, _ = counts.outcome(count_weights)
        return FittedWeights(paths, probes.probe_weights, count_weights, status, noise, validation)

    def _count_matching(self, base: MaxEntPaths, counts: Counts, noise: float) -> FeatureMatching:
        """The dual of: probes × KL(new model, probes' model) + Σ (count error / its sd)² / 2."""
        problem = self.problem
        deviation = noise * (counts.values + NOISE_FLOOR * problem.counts.values.mean())
        if counts.noise is not None:
            deviation = np.fmax(deviation, counts.noise)
        penalty = problem.probes * (deviation / problem.population) ** 2
        target, centre = counts.values / problem.population, np.zeros(len(counts))
        # Where hardly a probe passes a busy detector, the model could meet its count only by
        # driving in circles. This keeps a count's weight within about WEIGHT_LIMITS.
        misfit = target - counts.predict(base.visits.links, base.visits.turns)
        penalty = np.maximum(penalty, misfit / np.where(misfit < 0, *WEIGHT_LIMITS))
        return FeatureMatching(
            base, count_features(counts), target, penalty, centre, self.move_starts
        )

    def _choose_noise(
        self, base: MaxEntPaths, rng: np.random.Generator
    ) -> tuple[float, pd.DataFrame]:
        """Trust the counts more and more, while that helps to predict held-out counts."""
        counts = self.problem.counts
        folds = count_folds(counts, FOLDS, rng, ENOUGH_HELD_OUT)
        held = folds.any(axis=0)
        if len(folds) == 0 or not counts.values[held].any():
            return FALLBACK_NOISE, pd.DataFrame()
        weights = [np.zeros((~fold).sum()) for fold in folds]
        predicted, errors = np.zeros(len(counts)), []
        for noise in NOISE_LEVELS:
            for index, fold in enumerate(folds):
                matching = self._count_matching(base, counts.select(~fold), noise)
                stage = f"validation at noise {noise:g}, fold {index + 1}"
                weights[index], _ = self._run(stage, matching, weights[index], VALIDATION_STEPS)
                predicted[fold] = self._predict(matching, weights[index], fold)
            errors.append(wape(predicted[held], counts.values[held]))
            if errors[-1] > 1.05 * min(errors):
                break
        # A few detectors cannot tell near levels apart, so average the levels by their
        # likelihood under Laplace errors, instead of trusting the best one.
        levels = np.array(NOISE_LEVELS[: len(errors)])
        shares = softmax(-held.sum() * np.log(np.add(errors, 1e-9)))
        table = pd.DataFrame({"count_noise": levels, "held_out_wape": errors})
        return float(np.exp(shares @ np.log(levels))), table

    def _predict(self, matching: FeatureMatching, weights: Floats, held: Bools) -> Floats:
        counts, (_, visits) = self.problem.counts, matching.outcome(weights)
        loads = counts.predict(visits.links, visits.turns)
        seen = loads[~held].sum()
        return loads[held] * (counts.values[~held].sum() / seen if seen > 0 else 0.0)

    def _run(
        self, stage: str, matching: FeatureMatching, start: Floats, max_steps: int
    ) -> tuple[Floats, Status]:
        def report(step: int, error: float) -> None:
            self.monitor.log(self._steps + step, {f"irl_f/{stage.split()[0]}_gradient": error})
            self.monitor.progress(f"Matching: {stage}", step)

        if known := self._answers.solved(stage):
            weights, status = known[0], stationary_status(*known[1:], self.tolerance)
        else:
            weights, status = matching.solve(start, self.tolerance, max_steps, report)
            self._answers.keep_solved(stage, weights, status)
        self._steps += status.steps
        return weights, status
