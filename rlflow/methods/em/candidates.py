"""The deadlines that each track leaves possible."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rlflow.core import InputError, Network, Trips
from rlflow.core.arrays import Floats, Ints, offsets, ranges, sum_by
from rlflow.core.mdp import TabularMDP
from rlflow.solvers.deadline.paths import DeadlinePaths, DeadlineSolver, shortest_steps
from rlflow.solvers.deadline.tracks import arrivals


@dataclass(frozen=True, eq=False)
class CandidateDeadlines:
    """A deadline is possible from a track's arrival, after which it stays put, to its end.

    Tracks of one *kind* share an origin, a goal, an arrival and a length. Their walks before the
    arrival cancel in Eq. 37, so they share a posterior. Each kind has one *candidate* for each of
    its deadlines. Kinds are sorted by origin, and candidates by kind and deadline.
    """

    kind_of_track: Ints  # (num_tracks,)
    walked: Floats  # (num_tracks, num_features) summed over the steps up to the arrival
    weights: Floats  # (num_kinds,)
    ptr: Ints  # (num_kinds + 1,)
    origin: Ints  # (num_candidates,) and so are the rest
    goal: Ints
    shortest: Ints
    deadline: Ints
    waited: Floats  # (num_candidates, num_features) from the arrival to the deadline

    @classmethod
    def of(
        cls, tracks: Trips, network: Network, moves: TabularMDP, features: Floats
    ) -> "CandidateDeadlines":
        """For tracks of one step or more. ``features`` has a row for each turn."""
        if tracks.gaps is not None and tracks.gaps.any():
            track = tracks.ids[tracks.trip_of_visit[tracks.gaps.argmax()]]
            raise InputError(
                f"track {track!r} jumps further than one move allows, and em needs a row for "
                "every time step. Split or drop the broken tracks"
            )
        arrival, steps = np.maximum(arrivals(tracks), 1), tracks.lengths - 1
        stay = network.find_turns(tracks.last, tracks.last)  # -1 only where nobody waits
        walked = tracks.turn_incidence(network) @ features
        walked -= (steps - arrival)[:, None] * features[stay]
        keys = np.stack([tracks.first, tracks.last, arrival, steps, stay], axis=1)
        kinds, kind_of_track = np.unique(keys, axis=0, return_inverse=True)
        origin, goal, arrival, steps, stay = kinds.T
        sizes = steps - arrival + 1
        kind, deadline = np.repeat(np.arange(len(kinds)), sizes), ranges(arrival, sizes)
        return cls(
            kind_of_track.ravel(),
            walked,
            sum_by(kind_of_track.ravel(), tracks.weights, len(kinds)),
            offsets(sizes),
            origin[kind],
            goal[kind],
            shortest_steps(moves, origin, goal)[kind],
            deadline,
            (deadline - arrival[kind])[:, None] * features[stay[kind]],
        )

    @cached_property
    def kind(self) -> Ints:
        """The kind of each candidate."""
        return np.repeat(np.arange(len(self.weights)), np.diff(self.ptr))

    @cached_property
    def blocks(self) -> list[slice]:
        """The candidates of each origin."""
        bounds = [0, *(np.flatnonzero(np.diff(self.origin)) + 1), len(self.origin)]
        return list(map(slice, bounds[:-1], bounds[1:]))

    def paths(self, solver: DeadlineSolver, turn_reward: Floats, block: slice) -> DeadlinePaths:
        """The paths that meet the deadlines of one origin's candidates."""
        origin = int(self.origin[block.start])
        return solver.solve(turn_reward, origin, self.goal[block], self.deadline[block])


def normalise(logs: Floats, kind: Ints) -> tuple[Floats, Floats]:
    """Each kind's log-sum-exp, and each candidate's share of it (Eq. 37)."""
    first = np.flatnonzero(np.diff(kind, prepend=-1))
    totals = np.logaddexp.reduceat(logs, first)
    return totals, np.exp(logs - totals[kind - kind[0]])
