"""From recorded positions to one cell for each time step."""

import logging
from dataclasses import dataclass

import numpy as np

from rlflow.core import InputError, Trips
from rlflow.core.arrays import Bools, Floats, Ints, offsets, ranges
from rlflow.core.grid import Grid
from rlflow.core.points import Points

CELLS_ACROSS, MAX_LATTICE = 20, 300
JUMPING_SHARE = 0.02  # of the tracks, which the default time step may lose
LONG_GAP = 10  # steps
MAX_ROWS = 50_000_000

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Resampled:
    """Tracks on an endless lattice. Track ``i`` is ``places[ptr[i] : ptr[i + 1]]``."""

    places: Ints  # (num_rows, 2) column and row
    ptr: Ints
    track_of_row: Ints

    def tracks_with(self, rows: Bools) -> Bools:
        return np.logical_or.reduceat(rows, self.ptr[:-1])

    def jumps(self) -> Ints:
        """For each row, how many cells it lies from the one before it."""
        cells = np.abs(np.diff(self.places, axis=0, prepend=self.places[:1])).max(axis=1)
        cells[self.ptr[:-1]] = 0
        return cells


@dataclass(frozen=True, eq=False)
class Lattice:
    """Cells and time steps, before the grid's bounds are known."""

    anchor: Floats  # (2,) the centre of cell (0, 0)
    cell: float
    step: float  # seconds

    @classmethod
    def suiting(cls, points: Points, cell: float | None, step: float | None) -> "Lattice":
        """Choose whichever of the cell and the step is not given."""
        spacing = _spacing(points.xy)
        if spacing is not None and (cell is None or np.isclose(cell, spacing)):
            anchor, cell, on_cells = points.xy.min(axis=0), spacing, True
        else:
            extent = np.ptp(np.percentile(points.xy, [0.5, 99.5], axis=0), axis=0).max()
            cell = cell or _rounded(extent / CELLS_ACROSS or 1.0)
            anchor, on_cells = np.full(2, cell / 2), False
        return cls(anchor, cell, step or _longest_step(points, anchor, cell, on_cells))

    def resample(self, points: Points) -> Resampled:
        """Interpolate each track from its first point, until a step at or after its last."""
        counts = np.ceil(durations(points) / self.step - 1e-6) + 1
        if counts.sum() > MAX_ROWS:
            raise InputError(
                f"steps of {self.step:g} s give {counts.sum():,.0f} rows, and the limit is "
                f"{MAX_ROWS:,}. Set a longer data.step, or data.max_duration"
            )
        sizes = counts.astype(np.int64)
        ptr, xy = offsets(sizes), np.empty((sizes.sum(), 2))
        for track in range(len(points)):
            seen = slice(*points.ptr[track : track + 2])
            times = points.times[seen] - points.times[seen.start]
            for axis in (0, 1):
                at = np.interp(self.step * np.arange(sizes[track]), times, points.xy[seen, axis])
                xy[ptr[track] : ptr[track + 1], axis] = at
        places = np.floor((xy - self.anchor) / self.cell + 0.5).astype(np.int64)
        return Resampled(places, ptr, np.repeat(np.arange(len(sizes)), sizes))

    def grid(self, places: Ints) -> Grid:
        """The smallest that holds these places."""
        low, (columns, rows) = places.min(axis=0), np.ptp(places, axis=0) + 1
        x, y = self.anchor + self.cell * low
        return Grid(int(rows), int(columns), self.cell, (float(x), float(y)))

    def cells(self, grid: Grid, places: Ints) -> Ints:
        """The grid's index of each place, or -1."""
        return grid.index(
            places - np.round((grid.first - self.anchor) / self.cell).astype(np.int64)
        )


def durations(points: Points) -> Floats:
    return points.times[points.ptr[1:] - 1] - points.times[points.ptr[:-1]]


def as_trips(points: Points, rows: Resampled, cells: Ints, kept: Bools, dropped: int) -> Trips:
    """The kept tracks, given the cell of each row."""
    sizes = np.diff(rows.ptr)[kept]
    links = cells[ranges(rows.ptr[:-1][kept], sizes)]
    return Trips(links, offsets(sizes), np.ones(len(sizes)), points.ids[kept], dropped=dropped)


def note_gaps(points: Points, step: float, source: str) -> None:
    """Say where a straight walk stands in for a long time without a position."""
    inside = np.diff(points.track_of_point) == 0
    if (late := np.flatnonzero(inside & (np.diff(points.times) > LONG_GAP * step))).size:
        message = "%s: filled %d gaps of more than %d steps with straight lines, first before %s"
        logger.warning(message, source, len(late), LONG_GAP, points.place(late[0] + 1))


def _spacing(xy: Floats) -> float | None:
    """The size of the cells, if the points are already the centres of a grid's cells."""
    axes = [np.unique(axis) for axis in xy.T]
    gaps = np.concatenate([np.diff(axis) for axis in axes])
    if not len(gaps):
        return None
    places = (xy - xy.min(axis=0)) / gaps.min()
    regular = np.abs(places - places.round()).max() < 1e-3 and places.max() <= MAX_LATTICE
    return float(gaps.min()) if regular else None


def _longest_step(points: Points, anchor: Floats, cell: float, on_cells: bool) -> float:
    """The longest step at which hardly more tracks jump than at a very short one."""
    inside = (np.diff(points.track_of_point) == 0) & (np.diff(points.times) > 0)
    seconds = np.diff(points.times)[inside]
    moved = np.abs(np.diff(points.xy, axis=0)).max(axis=1)[inside]
    if not moved.any():
        raise InputError("no track ever moves")
    if on_cells and np.percentile(moved[moved > 0], 90) < 1.5 * cell:
        return float(np.median(seconds))
    brisk = np.percentile((moved / seconds)[moved > 0], 90)
    steps = [_rounded(step) for step in cell / brisk * np.geomspace(1.5, 1 / 3, 12)]
    tried = (Lattice(anchor, cell, step).resample(points) for step in steps)
    shares = np.array([rows.tracks_with(rows.jumps() > 1).mean() for rows in tried])
    return steps[int(np.argmax(shares <= shares.min() + JUMPING_SHARE))]


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")
