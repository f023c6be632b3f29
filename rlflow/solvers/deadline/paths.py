r"""Maximum-entropy paths that are at a goal at a deadline, after Hidaka et al., Eq. 30.

.. math:: Z_\tau(o, g) = \sum_{s_0 = o, \dots, s_\tau = g} \exp \sum_{t=1}^\tau r(s_{t-1}, s_t)

One forward pass from an origin gives :math:`\log Z` for every goal and deadline.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rlflow.core import InputError
from rlflow.core.arrays import Floats, Ints, offsets
from rlflow.core.mdp import TabularMDP
from rlflow.solvers.deadline import kernels
from rlflow.solvers.deadline.kernels import NEVER

MAX_ENTRIES = 500_000_000  # 4 GB; 10,000 links, 200 steps and 3 features need a fiftieth of it


def groups(keys: Ints) -> Iterator[tuple[int, Ints]]:
    """Each distinct key, with the places that hold it."""
    order = np.argsort(keys, kind="stable")
    distinct, first = np.unique(keys[order], return_index=True)
    return zip(distinct.tolist(), np.split(order, first[1:]), strict=False)


def shortest_steps(moves: TabularMDP, origins: Ints, goals: Ints) -> Ints:
    """The fewest steps for each pair, or ``NEVER``. A round trip takes at least one."""
    steps = np.empty(len(origins), dtype=np.int64)
    for origin, pairs in groups(origins):
        reached = np.full(moves.num_links, NEVER)
        reached[moves.successor[moves.ptr[origin] : moves.ptr[origin + 1]]] = 1
        kernels.spread(moves.ptr, moves.successor, reached, moves.num_links)
        steps[pairs] = reached[goals[pairs]]
    return steps


@dataclass(frozen=True, eq=False)
class DeadlinePaths:
    """The paths from one origin to some ends. An end is a goal with a deadline."""

    log_partition: Floats  # (num_ends,) -inf where there is no path
    mean: Floats  # (num_ends, num_features) the expected features of a path
    _graph: kernels.ReachableGraph
    _links: Ints  # the network's index of each link of the graph
    _features: Floats
    _tables: tuple[Floats, Floats]  # the forward pass
    _ends: tuple[Ints, Ints]  # deadlines, and goals as links of the graph

    def covariance(self, weights: Floats) -> Floats:
        """The covariance of a path's features, summed over the ends with these weights.

        The square of a sum over steps is each step's own square, and twice its product with
        the steps before it. So one backward pass serves, at a cost linear in the features.
        """
        ending = np.zeros_like(self._tables[0])
        np.add.at(ending, self._ends, weights)
        use, collected = kernels.backward(self._graph, *self._tables, ending)
        cross = collected @ self._features
        squares = (self._features.T * use) @ self._features + cross + cross.T
        return squares - (self.mean.T * weights) @ self.mean

    def sample(self, ends: Ints, rng: np.random.Generator) -> Ints:
        """One path to each of these ends, as a row that stays at its goal after its deadline."""
        deadlines, goals = (column[ends] for column in self._ends)
        return self._links[kernels.walk_back(self._graph, self._tables[0], goals, deadlines, rng)]


class DeadlineSolver:
    """Solves for paths on one network. ``features`` has a row for each turn."""

    def __init__(self, moves: TabularMDP, features: Floats | None = None) -> None:
        self.moves = moves
        self.features = np.zeros((moves.num_turns, 0)) if features is None else features
        self._order = np.argsort(moves.successor, kind="stable")
        self._source, self._target = moves.predecessor[self._order], moves.successor[self._order]
        self._ptr = offsets(np.bincount(moves.successor, minlength=moves.num_links))

    def solve(
        self, turn_reward: Floats, origin: int, goals: Ints, deadlines: Ints
    ) -> DeadlinePaths:
        """The paths from ``origin`` that are at ``goals[i]`` after ``deadlines[i]`` steps."""
        horizon = int(deadlines.max())
        earliest, latest = self._prism(origin, goals, deadlines)
        usable = earliest <= latest
        usable[goals] = usable[origin] = True
        links, place = np.flatnonzero(usable), np.cumsum(usable) - 1
        self._check_size(horizon, len(links))
        kept = earliest[self._source] < latest[self._target]
        turns = self._order[kept]
        best = turn_reward[turns].max() if len(turns) else 0.0
        reward, features = turn_reward[turns] - best, self.features[turns]
        ptr = offsets(np.bincount(place[self._target[kept]], minlength=len(links)))
        graph = kernels.ReachableGraph(
            ptr, place[self._source[kept]], reward, np.exp(reward), earliest[links], latest[links]
        )
        log_partition, mean = tables = kernels.forward(graph, features, place[origin], horizon)
        ends = deadlines, place[goals]
        found = log_partition[ends] + best * deadlines, mean[deadlines, :, place[goals]]
        return DeadlinePaths(*found, graph, links, features, tables, ends)

    def _prism(self, origin: int, goals: Ints, deadlines: Ints) -> tuple[Ints, Ints]:
        """The first and the last step at which a path to any of the ends can be on each link."""
        horizon = int(deadlines.max())
        earliest, before_end = np.full((2, self.moves.num_links), NEVER)
        earliest[origin] = 0
        kernels.spread(self.moves.ptr, self.moves.successor, earliest, horizon)
        np.minimum.at(before_end, goals, horizon - deadlines)
        kernels.spread(self._ptr, self._source, before_end, horizon)
        return earliest, horizon - before_end

    def _check_size(self, horizon: int, links: int) -> None:
        count = self.features.shape[1]
        if horizon * links * (count + 2) > MAX_ENTRIES:
            raise InputError(
                f"{horizon:,} steps on {links:,} links with {count:,} features need more than "
                f"{8 * MAX_ENTRIES / 1e9:.0f} GB. Use longer steps, larger cells or fewer features"
            )
