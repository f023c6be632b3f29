"""Algorithm 1 of Pitombeira-Neto et al.: soft value iteration to each destination in turn.

It has the engine's interface, so a fit can use either. It is far slower, but allows a discount.
"""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import dijkstra

from rlflow.core import Network, Status
from rlflow.core.arrays import Floats, Ints, offsets, sum_by
from rlflow.core.errors import check_setting
from rlflow.core.mdp import TabularMDP
from rlflow.solvers.elimination import Queries, Solution, Solver
from rlflow.solvers.elimination.cycles import open_arcs
from rlflow.solvers.soft_vi.iteration import SoftPolicy, soft_value_iteration

MAX_KEPT_PROBABILITIES = 20_000_000  # beyond this, the gradient iterates again to save memory


class ValueIteration(Solver):
    r"""The fixed point of Eq. 10, with the conventions of `Solver`.

    .. math:: v_d(s) = \log \sum_{s'} \exp\big(r(s, s') + \gamma v_d(s')\big)

    The "log-partition" of a query is :math:`v_d` at its origin. For ``gamma < 1`` a trip's
    probability does not telescope: it needs a query from each of its links to its destination.
    Unlike the paper we start from -inf, so that links without a route keep that value.

    Args:
        tolerance, max_steps: as in `soft_value_iteration`. Running out of steps raises a
            `SolverError`. A solution's ``status`` is that of its slowest destination so far.
    """

    def __init__(
        self,
        network: Network,
        origin: str = "link",
        destination: str = "node",
        *,
        gamma: float = 1.0,
        tolerance: float = 1e-12,
        max_steps: int = 10_000,
    ) -> None:
        super().__init__(network, origin, destination)
        check_setting("gamma", gamma, 0 < gamma <= 1, "above 0 and at most 1")
        self.gamma, self.tolerance, self.max_steps = gamma, tolerance, max_steps
        self.arc_order = np.argsort(self.graph.tail, kind="stable")  # of the MDP's actions

    def solve(self, turn_reward: Floats, first_reward: Floats | None = None) -> Solution:
        return _Iterated(self, self.graph.arc_rewards(turn_reward, first_reward))

    def policy(
        self, arc_rewards: Floats, origins: Ints, destination: int, first_passage: bool
    ) -> SoftPolicy:
        """Algorithm 1 for one destination, on the vertices that ``origins`` can reach."""
        graph = self.graph
        if first_passage:
            arc_rewards = graph.absorbing(arc_rewards, destination)
        reached = dijkstra(open_arcs(graph, arc_rewards), indices=origins, min_only=True) < np.inf
        mdp = TabularMDP(
            ptr=offsets(np.bincount(graph.tail, minlength=graph.size)),
            successor=graph.head[self.arc_order],
            start=reached / reached.sum(),
            can_stop=np.arange(graph.size) == destination,
        )
        rewards = np.where(reached[graph.tail], arc_rewards, -np.inf)[self.arc_order]
        return soft_value_iteration(
            mdp,
            rewards,
            gamma=self.gamma,
            tolerance=self.tolerance,
            max_steps=self.max_steps,
            raise_if_failed=False,
        )


class _Iterated(Solution):
    def __init__(self, solver: ValueIteration, arc_rewards: Floats) -> None:
        super().__init__(solver)
        self._iteration, self._rewards = solver, arc_rewards
        self._values: dict[Queries, Floats] = {}
        self._kept: dict[Queries, list[tuple[Ints, SoftPolicy]]] = {}

    def _policy(self, origins: Ints, destination: int, first_passage: bool) -> SoftPolicy:
        policy = self._iteration.policy(self._rewards, origins, destination, first_passage)
        self.status: Status = max(
            self.status, policy.status, key=lambda s: (not s.converged, s.steps)
        )
        policy.status.raise_if_failed()
        return policy

    def _policies(self, queries: Queries) -> Iterable[tuple[Ints, SoftPolicy]]:
        """The pairs that go to each destination, and their policy."""
        if queries in self._kept:
            return self._kept[queries]
        groups = pd.Series(queries.destinations).groupby(queries.destinations).indices
        policies: Iterator[tuple[Ints, SoftPolicy]] = (
            (pairs, self._policy(queries.origins[pairs], destination, queries.first_passage))
            for destination, pairs in groups.items()
        )
        if len(groups) * len(self._rewards) > MAX_KEPT_PROBABILITIES:
            return policies
        return self._kept.setdefault(queries, list(policies))

    def _log_partition(self, queries: Queries) -> Floats:
        if queries not in self._values:
            values = np.empty(len(queries.origins))
            for pairs, policy in self._policies(queries):
                values[pairs] = policy.values[0, queries.origins[pairs]]
            self._values[queries] = values
        return self._values[queries]

    def _gradient(self, queries: Queries, upstream: Floats) -> Floats:
        return self._visits(queries, upstream, self._iteration.gamma)

    def _arc_flows(self, queries: Queries, volumes: Floats) -> Floats:
        return self._visits(queries, volumes, 1.0)

    def _visits(self, queries: Queries, weights: Floats, discount: float) -> Floats:
        visits = np.zeros(len(self._rewards))
        for pairs, policy in self._policies(queries):
            start = sum_by(queries.origins[pairs], weights[pairs], self.solver.graph.size)
            visits[self._iteration.arc_order] += policy.visitation(start, discount).turns
        return visits

    def _table(
        self, origins: Ints, destinations: Ints, first_passage: bool, strict: bool
    ) -> Floats:
        policies = (self._policy(origins, end, first_passage) for end in destinations)
        return np.stack([policy.values[0, origins] for policy in policies], axis=1)
