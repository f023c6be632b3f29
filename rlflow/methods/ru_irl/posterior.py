"""Bayesian inference on the coefficients (Algorithm 2)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rlflow.core import SolverError, Status
from rlflow.core.arrays import Floats
from rlflow.core.charts import Chart, Diagnostics
from rlflow.core.errors import check_setting
from rlflow.core.monitor import Monitor
from rlflow.core.stored import stored
from rlflow.methods.ru_irl.maximum import Maximum
from rlflow.methods.ru_irl.objective import RouteObjective
from rlflow.solvers.metropolis import metropolis

MAX_R_HAT, MIN_ESS = 1.05, 100


@dataclass
class Sampler:
    """The settings of the Markov chains."""

    chains: int = 4
    warmup: int = 300  # steps of each chain that tune its proposal, and are not kept
    draws: int = 1500  # steps of each chain that are kept

    def __post_init__(self) -> None:
        check_setting("mcmc.chains", self.chains, self.chains >= 2, "2 or more, for R-hat")
        check_setting("mcmc.warmup", self.warmup, self.warmup >= 0, "0 or more")
        check_setting("mcmc.draws", self.draws, self.draws >= 10, "10 or more")

    def sample(
        self,
        objective: RouteObjective,
        maximum: Maximum,
        rng: np.random.Generator,
        monitor: Monitor,
    ) -> tuple[Floats, Floats]:
        """The draws (chains, draws, coefficients), and each chain's acceptance rate."""

        def log_density(point: Floats) -> float:
            return objective.value(point) if objective.priors.allow(point) else -np.inf

        def progress(step: int) -> None:
            monitor.progress("Sampling the posterior", chain * steps + step, self.chains * steps)

        state, steps = dict(monitor.load_checkpoint() or {}), self.warmup + self.draws
        for chain, stream in enumerate(rng.spawn(self.chains)):
            if f"draws {chain}" in state:
                continue
            start = _scattered_start(objective, maximum, stream)
            draws, rate = metropolis(
                log_density, start, maximum.covariance, self.warmup, self.draws, stream, progress
            )
            state |= {f"draws {chain}": draws, f"rate {chain}": np.array([rate])}
            monitor.log(chain, {"ru_irl/acceptance_rate": rate})
            if monitor.checkpoint_due():
                monitor.save_checkpoint(state)
        chains = range(self.chains)
        rates = np.concatenate([state[f"rate {chain}"] for chain in chains])
        return np.stack([state[f"draws {chain}"] for chain in chains]), rates


def _scattered_start(
    objective: RouteObjective, maximum: Maximum, rng: np.random.Generator
) -> Floats:
    """Around the optimum, but more widely than the posterior, so that R-hat can fail."""
    priors = objective.priors
    for _ in range(100):
        near = rng.multivariate_normal(maximum.point, 4 * maximum.covariance)
        point = np.clip(near, priors.lower, priors.upper)
        if objective.value(point) > -np.inf:
            return point
    raise SolverError("no value function exists near the optimum within the priors' bounds")


@stored("posterior")
@dataclass(frozen=True, eq=False)
class CoefficientPosterior:
    """Draws of the free coefficients, in their features' own units."""

    names: tuple[str, ...]
    draws: Floats  # (chains, draws, coefficients)
    acceptance: Floats  # (chains,)
    summary: pd.DataFrame

    @classmethod
    def of(cls, names: Sequence[str], draws: Floats, acceptance: Floats) -> "CoefficientPosterior":
        from arviz_stats.base import array_stats  # slow to import

        pooled, axes = draws.reshape(-1, len(names)), {"chain_axis": 0, "draw_axis": 1}
        lower, upper = np.quantile(pooled, [0.05, 0.95], axis=0)
        columns = {"name": names, "mean": pooled.mean(axis=0), "sd": pooled.std(axis=0, ddof=1)}
        with np.errstate(all="ignore"):  # a chain that never moved gives NaN, which is a failure
            checks = {
                "r_hat": array_stats.rhat(draws, **axes),
                "ess": array_stats.ess(draws, **axes),
            }
        summary = pd.DataFrame(columns | {"lower": lower, "upper": upper} | checks)
        return cls(tuple(names), draws, acceptance, summary)

    @property
    def status(self) -> Status:
        r_hat, ess = self.summary["r_hat"].max(skipna=False), self.summary["ess"].min(skipna=False)
        mixed = bool(r_hat <= MAX_R_HAT and ess >= MIN_ESS)
        message = (
            f"the chains have not mixed: R-hat is {r_hat:.3f} and the effective sample size "
            f"{ess:.0f}, against {MAX_R_HAT} and {MIN_ESS}. Raise mcmc.draws."
        )
        return Status(mixed, self.draws.shape[1], float(r_hat), "" if mixed else message)

    def thinned(self, size: int) -> Floats:
        """Evenly spaced draws: (size, coefficients)."""
        pooled = self.draws.reshape(-1, len(self.names))
        return pooled[np.linspace(0, len(pooled) - 1, size).astype(int)]

    def findings(self) -> Diagnostics:
        chains, draws, _ = self.draws.shape
        labels = [f"chain {chain + 1}" for chain in range(chains)]
        index = pd.MultiIndex.from_product([labels, range(draws), self.names])
        table = pd.Series(self.draws.ravel(), index.set_names(["chain", "draw", "name"]))
        table = table.reset_index(name="value")
        metrics = {
            "r_hat": self.status.residual,
            "effective_sample_size": self.summary["ess"].min(),
            "acceptance_rate": self.acceptance.mean(),
        }
        charts = [
            Chart("The chains", "line", table, "draw", "value", series="chain", panel="name"),
            Chart("The posterior", "histogram", table, "value", panel="name"),
        ]
        return Diagnostics(metrics, {"posterior": self.summary, "draws": table}, charts)
