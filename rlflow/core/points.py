"""Positions recorded along trips, such as GPS fixes."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rlflow.core.arrays import Bools, Floats, Ints, Texts, freeze, offsets, piece_ids
from rlflow.core.errors import InputError


@dataclass(frozen=True, eq=False)
class Points:
    """Tracks in CSR form. Track ``i`` is ``xy[ptr[i] : ptr[i + 1]]``, in the order of time.

    A track is one trip, or all that one vehicle recorded.
    """

    xy: Floats  # (num_points, 2)
    times: Floats  # (num_points,) seconds; NaN throughout a track that has none
    ptr: Ints  # (num_tracks + 1,)
    ids: Texts  # (num_tracks,)
    geographic: bool = False  # longitude and latitude, or else the network's own x and y
    in_period: Bools | None = None  # (num_points,) where a wanted trip may start; by default all
    breaks: Bools | None = None  # (num_points,) where a track resumes after a marked break
    labelled: bool = True  # false if the file does not say which coordinate is which, or their unit
    ahead: Floats | None = None  # (num_points,) seconds by which the local clock leads `times`

    def __post_init__(self) -> None:
        freeze(self, "xy", np.float64, (None, 2))
        freeze(self, "times", np.float64, (len(self.xy),))
        freeze(self, "in_period", np.bool_, (len(self.xy),))
        freeze(self, "breaks", np.bool_, (len(self.xy),))
        freeze(self, "ptr", np.int64, (None,))
        if self.ptr[:1].tolist() != [0] or self.ptr[-1] != len(self.xy):
            raise InputError(f"Points.ptr must span 0 to {len(self.xy)}, got {self.ptr}")
        freeze(self, "ids", object, (len(self),))
        if (empty := np.flatnonzero(self.lengths <= 0)).size:
            raise InputError(f"track {self.ids[empty[0]]!r} has no points")
        track, untimed = self.track_of_point, np.isnan(self.times)
        backwards = np.append(False, self.times[1:] < self.times[:-1])
        backwards[self.ptr[:-1]] = False
        faults = {
            "a coordinate is missing or infinite": ~np.isfinite(self.xy).all(axis=1),
            "the time is infinite": np.isinf(self.times),
            "only some points have a time": untimed != untimed[self.ptr[track]],
            "the time runs backwards": backwards,
        }
        for cause, bad in faults.items():
            if bad.any():
                raise InputError(f"{self.place(int(bad.argmax()))}: {cause}")

    def __len__(self) -> int:
        return len(self.ptr) - 1

    @property
    def lengths(self) -> Ints:
        return np.diff(self.ptr)

    @cached_property
    def track_of_point(self) -> Ints:
        return np.repeat(np.arange(len(self)), self.lengths)

    def place(self, point: int) -> str:
        """A point for a message."""
        track = self.track_of_point[point]
        return f"track {self.ids[track]!r}, point {point - self.ptr[track] + 1}"

    def keep(self, chosen: Bools) -> "Points":
        """The points that a mask marks, without the tracks that have none left."""
        sizes = np.bincount(self.track_of_point[chosen], minlength=len(self))
        left = sizes > 0
        breaks = self.breaks
        if breaks is not None:  # a break at a point that is left out passes to the next
            breaks = np.diff(np.cumsum(breaks)[chosen], prepend=0) > 0
            breaks[offsets(sizes[left])[:-1]] = False
        return Points(
            self.xy[chosen],
            self.times[chosen],
            offsets(sizes[left]),
            self.ids[left],
            self.geographic,
            None if self.in_period is None else self.in_period[chosen],
            breaks,
            self.labelled,
            None if self.ahead is None else self.ahead[chosen],
        )

    def local(self, times: Floats) -> Floats:
        """What the local clock shows at these times, judged by the points nearest in time."""
        if self.ahead is None or not (known := ~np.isnan(self.times + self.ahead)).any():
            return times
        order = np.argsort(self.times[known])
        place = np.searchsorted(self.times[known][order], times).clip(max=len(order) - 1)
        return times + self.ahead[known][order[place]]

    def cut_at_breaks(self) -> "Points":
        """A track for each unbroken piece. Those of track ``t`` are ``t#1``, ``t#2`` and so on."""
        if self.breaks is None:
            return self
        ptr = np.union1d(self.ptr, np.flatnonzero(self.breaks))
        ids = piece_ids(self.ids, self.track_of_point[ptr[:-1]])
        return replace(self, ptr=ptr, ids=ids, breaks=None)

    def select(self, chosen: Ints | Bools) -> "Points":
        """The chosen tracks, by index or by mask, in their present order."""
        wanted = np.zeros(len(self), dtype=bool)
        wanted[chosen] = True
        return self.keep(wanted[self.track_of_point])
