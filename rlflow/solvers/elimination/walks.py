"""``log G`` for any rewards: in plain weights where that is provably right, else in logarithms.

Elimination only adds and multiplies non-negative numbers, so underflow is its one way to lose
an answer. A lost term is below 1e-308, and it enters an answer multiplied by at most two sums
of walks. If no row of ``G`` adds up to more than M, an entry above ``1e-280 M²`` is thus right.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from rlflow.core.arrays import Bools, Floats, Ints
from rlflow.solvers.elimination.batches import Batch, plan_batches
from rlflow.solvers.elimination.cycles import (
    Divergence,
    NoValueFunctionError,
    explain,
    find_divergences,
    open_arcs,
)
from rlflow.solvers.elimination.factor import Factor, FactorPlan
from rlflow.solvers.elimination.graph import RouteGraph
from rlflow.solvers.elimination.ordering import BACKWARD, FORWARD

SMALLEST_TRUSTED = 1e-280
MAX_PLAIN_REWARD = 150.0
MAX_PLAIN_SUM = 1e60
ROWS_AT_ONCE = 16  # for each thread, in a solve over all vertices


@dataclass(eq=False)
class Pairs:
    """Pairs of vertices, in batches."""

    plan: FactorPlan
    origins: Ints
    destinations: Ints
    # The pairs found to have no walk, by the arcs and vertices that were left out. Their sum
    # of 0 looks like underflow, and would otherwise call for logarithms every time.
    unreachable: dict[tuple[bytes, bytes], Bools] = field(default_factory=dict)

    @cached_property
    def batches(self) -> list[Batch]:
        return plan_batches(self.plan.tree, self.origins, self.destinations, self.plan.threads)

    def only(self, chosen: Bools) -> "Pairs":
        return (
            self
            if chosen.all()
            else Pairs(self.plan, self.origins[chosen], self.destinations[chosen])
        )


@dataclass(frozen=True, eq=False)
class _Answer:
    logs: Floats  # (num_pairs,)
    doubtful: Bools  # (num_pairs,) true where plain weights were not enough
    redone: Pairs  # those pairs


class Walks:
    """The sums over all walks of a graph. Entries that a divergence affects are meaningless."""

    def __init__(self, graph: RouteGraph, plan: FactorPlan, rewards: Floats) -> None:
        self.rewards, self._graph, self._plan = rewards, graph, plan
        # Lower weights diverge only if the true ones do, so the cap keeps that proof.
        self._weights = np.exp(np.minimum(rewards, MAX_PLAIN_REWARD))
        self._plain = Factor(plan, self._weights, log=None)
        self._answers: dict[Pairs, _Answer] = {}

    @cached_property
    def _logs(self) -> Factor:
        return Factor(self._plan, self.rewards, log=True)

    @cached_property
    def _arcs(self) -> sp.csr_array:
        return open_arcs(self._graph, self.rewards)

    @cached_property
    def _floor(self) -> float:
        """The least plain sum that can be trusted: inf if none can."""
        largest = self._plain.solve(BACKWARD, np.ones((1, self._graph.size))).max()
        if largest < MAX_PLAIN_SUM and not (self.rewards > MAX_PLAIN_REWARD).any():
            return SMALLEST_TRUSTED * max(largest, 1.0) ** 2
        return np.inf

    def divergences(self) -> Iterator[Divergence]:
        """Every divergence, the cheap ones first, since a caller may stop at any."""
        if len(self._plain.diverged):
            yield from find_divergences(self._arcs, self._plain.diverged)
        if self._floor == np.inf and len(self._logs.diverged):
            yield from find_divergences(self._arcs, self._logs.diverged)

    def error(self, divergence: Divergence) -> NoValueFunctionError:
        return explain(self._graph.network, self._arcs, self.rewards, divergence.link)

    def log_entries(self, pairs: Pairs) -> Floats:
        """``log G[origin, destination]`` for each pair."""
        return self._answer(pairs).logs

    def gradient(self, pairs: Pairs, upstream: Floats) -> Floats:
        """Of ``upstream @ log_entries(pairs)`` by each arc's reward. Pairs at -inf add nothing."""
        answer, total = self._answer(pairs), np.zeros(len(self.rewards))
        if not np.isfinite(upstream).all():
            return total + np.nan
        used = (answer.logs > -np.inf) & (upstream != 0)
        if (plain := used & ~answer.doubtful).any():
            scale, d_sums = np.abs(upstream[plain]).max(), np.zeros(len(upstream))
            d_sums[plain] = upstream[plain] / scale * np.exp(-answer.logs[plain])
            total += self._plain.derivative(pairs.batches, d_sums) * self._weights * scale
        for sign in (1, -1):  # logarithms hold no sign, so each has its own pass
            if (signed := used & answer.doubtful & (sign * upstream > 0)).any():
                d_sums = np.full(len(upstream), -np.inf)
                d_sums[signed] = np.log(sign * upstream[signed]) - answer.logs[signed]
                d_weights = self._logs.derivative(answer.redone.batches, d_sums[answer.doubtful])
                total += sign * np.exp(d_weights + self.rewards)
        return total

    def log_table(self, origins: Ints, destinations: Ints) -> Floats:
        """``log G[origins][:, destinations]``, by one solve for each end on the shorter side."""
        side = FORWARD if len(origins) < len(destinations) else BACKWARD
        ends, others = (origins, destinations) if side == FORWARD else (destinations, origins)
        table, step = np.empty((len(ends), len(others))), ROWS_AT_ONCE * self._plan.threads
        for start in range(0, len(ends), step):
            table[start : start + step] = self._log_rows(side, ends[start : start + step])[
                :, others
            ]
        return table if side == FORWARD else table.T

    def _answer(self, pairs: Pairs) -> _Answer:
        if pairs in self._answers:
            return self._answers[pairs]
        left_out = np.flatnonzero(self.rewards == -np.inf).tobytes(), self._plain.diverged.tobytes()
        trusted = self._floor < np.inf
        sums = self._plain.entries(pairs.batches) if trusted else np.zeros(len(pairs.origins))
        logs, doubtful = _log(sums), sums < self._floor
        if trusted and left_out in pairs.unreachable:
            doubtful &= ~pairs.unreachable[left_out]
        redone = pairs.only(doubtful)
        if doubtful.any():
            logs[doubtful] = self._logs.entries(redone.batches)
            if trusted:
                pairs.unreachable = {left_out: logs == -np.inf}
        return self._answers.setdefault(pairs, _Answer(logs, doubtful, redone))

    def _log_rows(self, side: int, ends: Ints) -> Floats:
        units = np.zeros((len(ends), self._graph.size))
        units[np.arange(len(ends)), ends] = 1
        if self._floor == np.inf:
            return self._logs.solve(side, _log(units))
        sums = self._plain.solve(side, units)
        # A small sum is a true 0 only if no open arc joins its vertex to one that is reached.
        arcs = self._arcs.T if side == FORWARD else self._arcs
        joined = (arcs @ (sums > 0).T).T > 0
        logs, doubtful = _log(sums), (joined & (sums < self._floor)).any(axis=1)
        if doubtful.any():
            logs[doubtful] = self._logs.solve(side, _log(units[doubtful]))
        return logs


def _log(sums: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.log(sums)
