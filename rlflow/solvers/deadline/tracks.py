"""Tracks, which are trips with one link for each time step: drawing, padding and cutting them."""

from collections.abc import Callable

import numpy as np
from scipy.special import softmax

from rlflow.core import InputError, Trips
from rlflow.core.arrays import Floats, Ints, Texts, offsets, ranges
from rlflow.core.mdp import TabularMDP
from rlflow.solvers.deadline.paths import MAX_ENTRIES, DeadlineSolver, groups, shortest_steps


def arrivals(tracks: Trips) -> Ints:
    """The step from which each track stays on its last link."""
    step = np.arange(len(tracks.links)) - tracks.ptr[tracks.trip_of_visit]
    away = tracks.links != tracks.last[tracks.trip_of_visit]
    return np.maximum.reduceat(np.where(away, step + 1, 0), tracks.ptr[:-1])


def with_steps(tracks: Trips, steps: Ints | int) -> Trips:
    """The tracks, cut or padded at their last links to these numbers of steps. Times are lost."""
    sizes = np.broadcast_to(steps, len(tracks)) + 1
    _check_size(int(sizes.sum()))
    visits = np.minimum(ranges(tracks.ptr[:-1], sizes), np.repeat(tracks.ptr[1:] - 1, sizes))
    links = tracks.links[visits]
    return Trips(links, offsets(sizes), tracks.weights, tracks.ids, dropped=tracks.dropped)


def draw_tracks(
    moves: TabularMDP,
    link_ids: Texts,
    turn_reward: Floats,
    origins: Ints,
    goals: Ints,
    log_prior: Callable[[Ints, Ints], Floats],
    horizon: int,
    rng: np.random.Generator,
) -> Trips:
    """For each origin and goal, draw a deadline and then a track that ends at that deadline.

    Args:
        log_prior: of a deadline, given the shortest times and the deadlines. It is restricted
            to the deadlines up to ``horizon`` that some path can meet.
    """
    _check_size(len(origins) * (horizon + 1))
    solver, steps = DeadlineSolver(moves), np.arange(1, horizon + 1)
    shortest = shortest_steps(moves, origins, goals)
    rows, deadlines = np.empty((len(origins), horizon + 1), np.int64), np.empty_like(shortest)
    for origin, walkers in groups(origins):
        distinct, goal_of = np.unique(goals[walkers], return_inverse=True)
        ends = np.repeat(distinct, horizon), np.tile(steps, len(distinct))
        paths = solver.solve(turn_reward, origin, *ends)
        can_meet = np.isfinite(paths.log_partition).reshape(len(distinct), horizon)
        for goal, members in groups(goal_of):
            alike, options = walkers[members], steps[can_meet[goal]]
            logs = log_prior(np.full(len(options), shortest[alike[0]]), options)
            if not np.isfinite(logs).any():
                start, end = link_ids[[origin, distinct[goal]]]
                raise InputError(f"no walk from {start} is at {end} after {horizon} steps")
            deadlines[alike] = rng.choice(options, len(alike), p=softmax(logs))
        rows[walkers] = paths.sample(goal_of * horizon + deadlines[walkers] - 1, rng)
    return Trips.numbered(
        rows[np.arange(horizon + 1) <= deadlines[:, None]], offsets(deadlines + 1)
    )


def _check_size(visits: int) -> None:
    if visits > MAX_ENTRIES // 4:
        raise InputError(
            f"the tracks would have {visits:,} rows: the limit is {MAX_ENTRIES // 4:,}"
        )
