"""Walkers' recorded positions, put on a grid."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj

from rlflow.core import InputError, Trips
from rlflow.core.arrays import Bools, Floats
from rlflow.core.errors import check_choice, check_setting
from rlflow.core.grid import Grid
from rlflow.core.points import Points
from rlflow.datasets.base import Dataset
from rlflow.datasets.gridding import Lattice, Resampled, as_trips, durations, note_gaps
from rlflow.io.layers import Projection, read_layers
from rlflow.io.points import read_points
from rlflow.io.trips.options import TripOptions
from rlflow.solvers.deadline.tracks import arrivals, with_steps

logger = logging.getLogger(__name__)


@dataclass
class Gridding:
    """How recorded positions become tracks on a grid. Test tracks choose none of it."""

    cell: float | None = None  # in the units of x and y, or metres; by default 20 cells across
    step: float | None = None  # seconds; by default the longest at which few tracks jump a cell
    on_jump: str = "drop"  # a track that moves further than one cell in a step: drop or error
    max_duration: float | None = None  # seconds; longer tracks are left out
    pad: bool = False  # let every track wait at its goal until the longest ends, as the paper does
    holdout: float = 0.0  # the share of the tracks that is kept for testing

    def __post_init__(self) -> None:
        for name in ("cell", "step", "max_duration"):
            value = getattr(self, name)
            check_setting(name, value, value is None or 0 < value < np.inf, "above 0")
        check_choice("on_jump", self.on_jump, ("drop", "error"))
        check_setting("holdout", self.holdout, 0 <= self.holdout < 1, "0 or more, and below 1")

    def split(self, points: Points, seed: int) -> tuple[Points, Points | None]:
        """The tracks to fit, and those held out."""
        held = np.random.default_rng(seed).permutation(len(points)) < int(
            self.holdout * len(points)
        )
        return points.select(~held), points.select(held) if held.any() else None

    def dataset(
        self,
        train: tuple[Points, str],
        test: tuple[Points, str] | None,
        layers: Callable[[Grid], pd.DataFrame | None],
    ) -> Dataset:
        """From tracks on a plane, each set with the name that messages give it."""
        points = self._timely(*train)
        lattice = Lattice.suiting(points, self.cell, self.step)
        rows, kept = self._resample(lattice, points, train[1])
        grid = lattice.grid(rows.places[kept[rows.track_of_row]])
        cells = lattice.cells(grid, rows.places)
        trips = as_trips(points, rows, cells, kept, len(train[0]) - kept.sum())
        logger.info(
            "the grid has %d by %d cells of %g, and a step takes %g s. %d of %d tracks end by "
            "waiting in their last cell, which leaves their deadline uncertain%s",
            *(grid.columns, grid.rows, grid.cell, lattice.step, _waiting(trips), len(trips)),
            ". Padding makes the shorter ones wait too" if self.pad else "",
        )
        tests = None if test is None else self._test_trips(lattice, grid, *test)
        if self.pad:
            steps = int(trips.lengths.max()) - 1
            trips = with_steps(trips, steps)
            tests = None if tests is None else _padded_tests(tests, steps)
        return Dataset(grid.network(layers(grid)), trips, test_trips=tests)

    def _timely(self, points: Points, source: str) -> Points:
        seconds = durations(points)
        if np.isnan(seconds).all():
            raise InputError("the points need a column time", source)
        timed, long = seconds > 0, seconds > (self.max_duration or np.inf)
        _leave_out(points, ~timed, source, "have no two points at different times")
        _leave_out(points, long, source, f"last longer than max_duration={self.max_duration} s")
        if not (timed & ~long).any():
            raise InputError("no track is left: each needs two times, within max_duration", source)
        return points.select(timed & ~long)

    def _resample(self, lattice: Lattice, points: Points, source: str) -> tuple[Resampled, Bools]:
        """The rows, and the tracks that do not jump."""
        note_gaps(points, lattice.step, source)
        rows = lattice.resample(points)
        jumps = rows.jumps()
        jumping = rows.tracks_with(jumps > 1)
        if jumping.any():
            row = int(np.argmax(jumps > 1))
            track = rows.track_of_row[row]
            cause = (
                f"track {points.ids[track]!r} jumps {jumps[row]} cells of {lattice.cell:g} in one "
                f"step of {lattice.step:g} s, {(row - rows.ptr[track]) * lattice.step:g} s after "
                f"its start, and a move goes only one. Tracks that jump: {jumping.sum()} of "
                f"{len(points)}. A larger data.cell or a shorter data.step allows more speed"
            )
            if self.on_jump == "error" or jumping.all():
                raise InputError(cause, source)
            logger.warning("%s: left out the tracks that jump: %s", source, cause)
        return rows, ~jumping

    def _test_trips(self, lattice: Lattice, grid: Grid, given: Points, source: str) -> Trips:
        points = self._timely(given, source)
        rows, kept = self._resample(lattice, points, source)
        cells = lattice.cells(grid, rows.places)
        outside = rows.tracks_with(cells < 0) & kept
        _leave_out(points, outside, source, "leave the grid of the fitted tracks")
        if not (kept := kept & ~outside).any():
            raise InputError("no test track lies within the grid of the fitted tracks", source)
        return as_trips(points, rows, cells, kept, len(given) - kept.sum())


@dataclass
class Tracks(Gridding):
    """The user's own tracks."""

    trips: str | None = None  # trip_id,x,y,time or trip_id,lon,lat,time; or GPX
    layers: str | None = None  # a table of x, y and a column for each layer; or GeoJSON
    test_trips: str | None = None  # only for scoring
    trip_columns: dict[str, str] = field(default_factory=dict)  # our name: the file's name
    trip_options: TripOptions = field(default_factory=TripOptions)

    def load(self, seed: int = 0) -> Dataset:
        if not self.trips:
            raise InputError("data=tracks needs data.trips=PATH")
        if self.test_trips and self.holdout:
            raise InputError("give data.test_trips or data.holdout, but not both")
        paths = {name: getattr(self, name) for name in ("trips", "layers", "test_trips")}
        files = {name: Path(path).expanduser() for name, path in paths.items() if path}
        points, tests = self.split(self._read(files["trips"]), seed)
        if self.test_trips:
            tests = self._read(files["test_trips"])
            if tests.geographic != points.geographic:
                cause = "the test tracks need the same coordinates as the tracks: x,y or lon,lat"
                raise InputError(cause, files["test_trips"])
        project = _to_plane(points)

        def on_plane(given: Points, source: str) -> tuple[Points, str]:
            return replace(given, xy=project(given.xy), geographic=False), source

        def layers(grid: Grid) -> pd.DataFrame | None:
            if "layers" not in files:
                return None
            return read_layers(files["layers"], grid.centres, grid.cell, project)

        test = (
            None
            if tests is None
            else on_plane(tests, self.test_trips or f"{self.trips} (held out)")
        )
        return replace(
            self.dataset(on_plane(points, self.trips), test, layers),
            description=f"Your own tracks, from {self.trips}.",
            files=tuple(files.values()),
        )

    def _read(self, path: Path) -> Points:
        points = read_points(path, columns=self.trip_columns, options=self.trip_options)
        if points.breaks is not None:
            logger.warning("%s: cut tracks at the %d breaks it marks", path, points.breaks.sum())
        if points.geographic and not points.labelled:
            message = "%s: took the coordinates for degrees, the first point's latitude being %g"
            logger.warning(message, path, points.xy[0, 1])
        return points.cut_at_breaks()


def _to_plane(points: Points) -> Projection:
    """Longitude and latitude become metres east and north of the tracks' middle."""
    if not points.geographic:
        return lambda xy: xy
    lon, lat = np.percentile(points.xy, 50, axis=0, method="nearest")
    logger.info("x and y are metres east and north of longitude %.6f, latitude %.6f", lon, lat)
    plane = pyproj.Proj(proj="aeqd", lon_0=lon, lat_0=lat, ellps="WGS84")

    def project(xy: Floats) -> Floats:
        return np.array(plane(xy[:, 0].tolist(), xy[:, 1].tolist())).T

    return project


def _leave_out(points: Points, marked: Bools, source: str, why: str) -> None:
    if marked.any():
        message = "%s: left out %d tracks, such as %r, that %s"
        logger.warning(message, source, marked.sum(), points.ids[marked][0], why)


def _waiting(trips: Trips) -> int:
    return int((np.maximum(arrivals(trips), 1) < trips.lengths - 1).sum())


def _padded_tests(tests: Trips, steps: int) -> Trips:
    """Only tracks of one length compare, so one that is still under way by then is left out."""
    if (late := arrivals(tests) > steps).any():
        message = "left out %d test tracks, such as %r, that arrive after the longest fitted track"
        logger.warning(message, late.sum(), tests.ids[late][0])
    if late.all():
        raise InputError(
            "every test track arrives after the longest fitted one. Set data.pad=false"
        )
    return with_steps(replace(tests.select(~late), dropped=tests.dropped + late.sum()), steps)
