"""What a sweep varies, and the figure by which it chooses."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from math import prod

from rlflow.core import InputError
from rlflow.core.errors import check_choice, check_setting
from rlflow.experiments.sweep.distributions import Distribution

# Every figure that may choose a setting. Each comes from held-out training data alone.
GOALS = {
    "cv_wape": "minimize",
    "cv_rmse": "minimize",
    "cv_geh_under_5": "maximize",
    "validation_log_likelihood": "maximize",
    "validation_next_link_accuracy": "maximize",
    "validation_unknown_destination_accuracy": "maximize",
    "validation_mismatch": "minimize",
}
METHODS = ("grid", "random", "bayes")
MAX_JOBS = 10_000

Point = dict[str, str]  # settings, as they are written on the command line


@dataclass(frozen=True)
class Interval:
    """The numbers that a search may try."""

    low: float
    high: float
    log: bool = False
    whole: bool = False


Axis = Sequence[str] | Interval | Distribution


@dataclass(frozen=True)
class SweepPlan:
    """Only a method's settings are chosen. The objective is a mean over the other axes, since
    choosing the seed or the data would only find the easiest validation set."""

    axes: Mapping[str, Axis]
    method: str = "grid"  # or random or bayes, which search with Optuna
    objective: str | None = None
    trials: int = 20  # of a search
    batch: int = 4  # the trials that a search proposes at once, which may run in parallel
    seed: int = 0  # of the search
    defaults: bool = True  # whether a search's first trial has the method's defaults
    target: float | None = None  # no batch follows one in which a trial reaches this score
    run_cap: int | None = None  # the most jobs of a grid; of a search, it sets the trials

    def __post_init__(self) -> None:
        check_choice("sweep.method", self.method, METHODS)
        for name in ("trials", "batch"):
            check_setting(f"sweep.{name}", getattr(self, name), getattr(self, name) > 0, "above 0")
        check_setting("sweep.seed", self.seed, self.seed >= 0, "0 or more")
        cap = self.run_cap
        check_setting("sweep.run_cap", cap, cap is None or cap > 0, "above 0")
        self._check_objective()
        for key, axis in self.axes.items():
            if not isinstance(axis, Sequence):
                self._check_interval(key, axis)
            elif not axis:
                raise InputError(f"{key} has no values to sweep over")
        if self.method != "grid" and not self.tuned:
            raise InputError("a search needs a method's setting with an interval or several values")
        jobs = self.size(self.method == "grid") * (1 if self.method == "grid" else self.trials)
        check_setting("the number of jobs", jobs, jobs <= MAX_JOBS, f"at most {MAX_JOBS:,}")

    @property
    def varied(self) -> list[str]:
        axes = self.axes.items()
        return [key for key, axis in axes if not isinstance(axis, Sequence) or len(axis) > 1]

    @property
    def tuned(self) -> list[str]:
        return [key for key in self.varied if _of_method(key) or self._draws(key)]

    def varied_in(self, point: Point) -> Point:
        return {key: point[key] for key in self.varied if key in point}

    def size(self, with_tuned: bool = True) -> int:
        """The length of ``grid``."""
        return prod(len(axis) for axis in self._listed(with_tuned).values())

    def combinations(self) -> list[Point]:
        """The trials of a grid."""
        axes = {key: axis for key, axis in self._listed(True).items() if key in self.tuned}
        return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]

    def grid(self, with_tuned: bool = True) -> list[Point]:
        """Every combination. The last axis changes fastest."""
        axes = self._listed(with_tuned)
        return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]

    def _listed(self, with_tuned: bool) -> dict[str, Sequence[str]]:
        skipped = () if with_tuned else self.tuned
        axes = {key: axis for key, axis in self.axes.items() if key not in skipped}
        return {key: axis for key, axis in axes.items() if isinstance(axis, Sequence)}

    def _draws(self, key: str) -> bool:
        return is_drawn(key, self.method, self.objective)

    def _check_objective(self) -> None:
        choices = ", ".join(GOALS)
        if self.objective is None and (self.method == "bayes" or self.target is not None):
            raise InputError(f"a search needs sweep.objective=NAME, one of: {choices}")
        if self.objective is not None and self.objective not in GOALS:
            raise InputError(
                f"the objective {self.objective} is not a validation figure. True flows, test data "
                f"and the fit to the training data may not choose a setting. Use one of: {choices}"
            )

    def _check_interval(self, key: str, axis: Interval | Distribution) -> None:
        if self.method == "grid":
            raise InputError(f"{key} is an interval, which needs sweep.method=bayes or random")
        if not self._draws(key):
            raise InputError(f"only a method's settings are searched, so list the values of {key}")
        if not isinstance(axis, Interval):
            return
        valid = (0 if axis.log else -float("inf")) < axis.low < axis.high < float("inf")
        expected = "rising and finite, and above 0 on a log scale"
        check_setting(f"the interval of {key}", (axis.low, axis.high), valid, expected)


def is_drawn(key: str, method: str, objective: str | None) -> bool:
    """Whether a search draws the setting. One with no objective chooses nothing, so it may."""
    return method != "grid" and (_of_method(key) or (method, objective) == ("random", None))


def _of_method(key: str) -> bool:
    return key.lstrip("+").partition(".")[0] == "method"
