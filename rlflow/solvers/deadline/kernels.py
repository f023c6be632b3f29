"""The compiled loops of paths with a deadline. ``deadline_paths`` is their interface.

Turns are grouped by the link that they enter: those into link ``i`` are
``range(ptr[i], ptr[i + 1])``, and leave the links ``source``.
"""

from typing import NamedTuple

import numpy as np

from rlflow.core.arrays import Floats, Ints
from rlflow.core.kernels import njit

NEVER = 2**40  # the step at which an unreachable link is reached
LOG_TINY, SAFE_SUM = -600.0, 1e-200  # a term below the first is lost in a sum above the second
NEGLIGIBLE = 1e-30  # as a share of all paths


class ReachableGraph(NamedTuple):
    """The part of a network that paths from one origin can use."""

    ptr: Ints  # (num_links + 1,)
    source: Ints  # (num_turns,)
    reward: Floats  # (num_turns,) at most 0
    weight: Floats  # (num_turns,) exp(reward)
    earliest: Ints  # (num_links,) the first step at which a path can be on the link
    latest: Ints  # (num_links,) the last step from which it still meets some deadline


@njit(cache=True, nogil=True)
def spread(ptr: Ints, neighbour: Ints, reached: Ints, horizon: int) -> None:
    """Breadth-first search, in place, from links that are ``reached`` at different steps."""
    for step in range(horizon):
        pending = False
        for link in range(len(reached)):
            pending |= step <= reached[link] < NEVER
            if reached[link] == step:
                for other in neighbour[ptr[link] : ptr[link + 1]]:
                    reached[other] = min(reached[other], step + 1)
        if not pending:
            return


@njit(cache=True, nogil=True)
def _advance(
    graph: ReachableGraph, step: int, before: Floats, after: Floats, share: Floats
) -> None:
    """Eq. 13 in logs, and each turn's share of the paths that enter its link at this step.

    Most links can share one shift, which saves an exponential for each turn. A link whose sum
    would underflow takes its own.
    """
    ptr, source, reward, weight, earliest, latest = graph
    top, scaled = before.max(), np.zeros(len(before))
    for link in range(len(before)):
        if before[link] > top + LOG_TINY:
            scaled[link] = np.exp(before[link] - top)
    for link in range(len(before)):
        after[link] = -np.inf
        if not earliest[link] <= step <= latest[link]:
            continue
        first, end = np.uint64(ptr[link]), np.uint64(ptr[link + 1])  # unsigned: no wrap-around
        total, shift = 0.0, top
        for turn in range(first, end):
            share[turn] = scaled[np.uint64(source[turn])] * weight[turn]
            total += share[turn]
        if total < SAFE_SUM:
            total, shift = 0.0, -np.inf
            for turn in range(first, end):
                shift = max(shift, before[source[turn]] + reward[turn])
            if shift == -np.inf:
                continue
            for turn in range(first, end):
                share[turn] = np.exp(before[source[turn]] + reward[turn] - shift)
                total += share[turn]
        after[link], scale = shift + np.log(total), 1 / total
        for turn in range(first, end):
            share[turn] *= scale


@njit(cache=True, nogil=True)
def forward(
    graph: ReachableGraph, features: Floats, origin: int, horizon: int
) -> tuple[Floats, Floats]:
    """The log-partition and the mean features of the paths that are on each link at each step."""
    ptr, source, size = graph.ptr, graph.source, len(graph.earliest)
    log_partition = np.full((horizon + 1, size), -np.inf)
    log_partition[0, origin] = 0.0
    mean, share = np.zeros((horizon + 1, features.shape[1], size)), np.zeros(len(source))
    for step in range(1, horizon + 1):
        _advance(graph, step, log_partition[step - 1], log_partition[step], share)
        for link in range(size):
            if log_partition[step, link] == -np.inf:
                continue
            for k in range(features.shape[1]):
                total = 0.0
                for turn in range(np.uint64(ptr[link]), np.uint64(ptr[link + 1])):
                    so_far = mean[step - 1, k, np.uint64(source[turn])]
                    total += share[turn] * (so_far + features[turn, k])
                mean[step, k, link] = total
    return log_partition, mean


@njit(cache=True, nogil=True)
def backward(
    graph: ReachableGraph, log_partition: Floats, mean: Floats, ending: Floats
) -> tuple[Floats, Floats]:
    """Trace back the paths of which ``ending[step, link]`` end there and then (Eq. 49).

    Returns the use of each turn, and that use times the features collected before the turn.
    """
    ptr, source, size = graph.ptr, graph.source, len(graph.earliest)
    use, share, unused = np.zeros(len(source)), np.zeros(len(source)), np.zeros(size)
    collected, floor = np.zeros((mean.shape[1], len(source))), NEGLIGIBLE * ending.sum()
    for step in range(len(ending) - 1, 0, -1):
        _advance(graph, step, log_partition[step - 1], unused, share)
        for link in range(size):
            mass = ending[step, link]
            if mass <= floor:
                continue
            first, end = np.uint64(ptr[link]), np.uint64(ptr[link + 1])
            for turn in range(first, end):
                share[turn] *= mass
                use[turn] += share[turn]
                ending[step - 1, np.uint64(source[turn])] += share[turn]
            for k in range(mean.shape[1]):
                for turn in range(first, end):
                    collected[k, turn] += share[turn] * mean[step - 1, k, np.uint64(source[turn])]
    return use, collected


@njit(cache=True, nogil=True)
def walk_back(
    graph: ReachableGraph,
    log_partition: Floats,
    goals: Ints,
    deadlines: Ints,
    rng: np.random.Generator,
) -> Ints:
    """Draw paths from their goals backwards. Each row stays at its goal after its deadline."""
    ptr, source = graph.ptr, graph.source
    paths = np.empty((len(goals), len(log_partition)), dtype=np.int64)
    paths[:, -1] = goals
    share, unused = np.zeros(len(source)), np.zeros(len(graph.earliest))
    for step in range(len(log_partition) - 1, 0, -1):
        _advance(graph, step, log_partition[step - 1], unused, share)
        for path in range(len(goals)):
            link = paths[path, step - 1] = paths[path, step]
            if step <= deadlines[path]:
                left = rng.random()
                for turn in range(ptr[link], ptr[link + 1]):
                    if left >= 0 and share[turn] > 0:
                        left, paths[path, step - 1] = left - share[turn], source[turn]
    return paths
