"""What a sweep varies, and the figure by which it chooses."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from math import prod

from rlflow.core import InputError
from rlflow.core.errors import check_choice, check_setting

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
MAX_JOBS = 10_000

Point = dict[str, str]  # settings, as they are written on the command line


@dataclass(frozen=True)
class Interval:
    """The numbers that a search may try."""

    low: float
    high: float
    log: bool = False
    whole: bool = False


@dataclass(frozen=True)
class SweepPlan:
    """Only a method's settings are chosen. The objective is a mean over the other axes, since
    choosing the seed or the data would only find the easiest validation set."""

    axes: Mapping[str, Sequence[str] | Interval]
    method: str = "grid"  # or random or bayes, which search with Optuna
    objective: str | None = None
    trials: int = 20  # of a search; the first has the method's defaults
    batch: int = 4  # the trials that a search proposes at once, which may run in parallel
    seed: int = 0  # of the search

    def __post_init__(self) -> None:
        check_choice("sweep.method", self.method, ("grid", "random", "bayes"))
        for name in ("trials", "batch"):
            check_setting(f"sweep.{name}", getattr(self, name), getattr(self, name) > 0, "above 0")
        check_setting("sweep.seed", self.seed, self.seed >= 0, "0 or more")
        self._check_objective()
        for key, axis in self.axes.items():
            if isinstance(axis, Interval):
                self._check_interval(key, axis)
            elif not axis:
                raise InputError(f"{key} has no values to sweep over")
        if self.method != "grid" and not self.tuned:
            raise InputError("a search needs a method's setting with an interval or several values")
        sizes = [len(axis) for axis in self._listed(self.method == "grid").values()]
        jobs = prod(sizes) * (1 if self.method == "grid" else self.trials)
        check_setting("the number of jobs", jobs, jobs <= MAX_JOBS, f"at most {MAX_JOBS:,}")

    @property
    def varied(self) -> list[str]:
        axes = self.axes.items()
        return [key for key, axis in axes if isinstance(axis, Interval) or len(axis) > 1]

    @property
    def tuned(self) -> list[str]:
        return [key for key in self.varied if _of_method(key)]

    def grid(self, with_tuned: bool = True) -> list[Point]:
        """Every combination. The last axis changes fastest."""
        axes = self._listed(with_tuned)
        return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]

    def _listed(self, with_tuned: bool) -> dict[str, Sequence[str]]:
        skipped = () if with_tuned else self.tuned
        axes = {key: axis for key, axis in self.axes.items() if key not in skipped}
        return {key: axis for key, axis in axes.items() if not isinstance(axis, Interval)}

    def _check_objective(self) -> None:
        choices = ", ".join(GOALS)
        if self.objective is None and self.method != "grid":
            raise InputError(f"a search needs sweep.objective=NAME, one of: {choices}")
        if self.objective is not None and self.objective not in GOALS:
            raise InputError(
                f"the objective {self.objective} is not a validation figure. True flows, test data "
                f"and the fit to the training data may not choose a setting. Use one of: {choices}"
            )

    def _check_interval(self, key: str, axis: Interval) -> None:
        if self.method == "grid":
            raise InputError(f"{key} is an interval, which needs sweep.method=bayes or random")
        if not _of_method(key):
            raise InputError(f"only a method's settings are searched, so list the values of {key}")
        valid = (0 if axis.log else -float("inf")) < axis.low < axis.high < float("inf")
        expected = "rising and finite, and above 0 on a log scale"
        check_setting(f"the interval of {key}", (axis.low, axis.high), valid, expected)


def _of_method(key: str) -> bool:
    return key.lstrip("+").partition(".")[0] == "method"
