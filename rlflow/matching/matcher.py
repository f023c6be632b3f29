"""Matches all tracks, run by run."""

import logging
from dataclasses import replace

import numpy as np

from rlflow.core import InputError, Network
from rlflow.core.arrays import Floats, Ints, ranges
from rlflow.core.monitor import SILENT, Monitor
from rlflow.core.points import Points
from rlflow.matching.observations import Observations, observe
from rlflow.matching.plane import Plane, common_plane, oriented
from rlflow.matching.results import (
    FAR,
    MATCHED,
    OTHER_PERIOD,
    OUTLIER,
    SHORT,
    STANDING,
    Matched,
    Piece,
    collect,
    pieces_of,
)
from rlflow.matching.roads import build_roads
from rlflow.matching.routes import blank_labels
from rlflow.matching.segments import Segments, distances_to_links, index_segments
from rlflow.matching.settings import Matching
from rlflow.matching.viterbi import decode

logger = logging.getLogger(__name__)

TASK = "Matching points"
PROBES = 1000  # the points that test whether swapped coordinates would fit


def match(
    network: Network, points: Points, settings: Matching | None = None, monitor: Monitor = SILENT
) -> Matched:
    """The trips that the points made, cut at long stops and gaps and where no route fits.

    Raises:
        InputError: if the points give no trip at all.
    """
    settings = settings or Matching()
    if not len(points):
        raise InputError("there are no points")
    monitor.progress(TASK, 0, len(points.xy))
    points = oriented(network, points)
    plane = common_plane(network, points.geographic)
    segments, lengths = index_segments(plane.shapes, float(settings.radius))
    roads = build_roads(network, plane.shapes, segments, lengths, float(settings.u_turn))
    placed = replace(points, xy=plane.place(points.xy), geographic=False)
    observations, runs = observe(placed, segments, settings)

    labels = blank_labels(network.num_links)
    fates = np.full(len(observations.xy), OUTLIER)
    wanted = np.ones(len(points.xy), bool) if points.in_period is None else points.in_period
    wanted = wanted[observations.first]
    pieces: list[Piece] = []
    endings: list[str] = []
    poor = 0
    for begin, end, ending in zip(runs.ptr, runs.ptr[1:], runs.endings, strict=False):
        run = observations.part(begin, end)
        monitor.progress(TASK, int(run.first[0]), len(points.xy))
        if not wanted[begin:end].any():
            fates[begin:end] = OTHER_PERIOD
            continue
        decoded = decode(roads, segments, labels, run, float(settings.detour))
        for piece in pieces_of(decoded, run, roads, placed):
            seen = begin + piece.observations
            if len(seen) < 2 or piece.figures["length"] < settings.min_length:
                fates[seen] = SHORT
            elif not wanted[seen[0]]:
                fates[seen] = OTHER_PERIOD
            elif piece.figures["quality"] < settings.min_quality:
                poor += 1  # its points stay outliers
            else:
                fates[seen] = MATCHED
                pieces.append(piece)
                endings.append(ending if seen[-1] == end - 1 else "no route")
    monitor.progress(TASK, len(points.xy), len(points.xy))
    if poor and not pieces:
        raise InputError(f"all {poor} trips are below min_quality ({settings.min_quality:g})")
    if poor:
        logger.warning("left out trips below min_quality (%d in all)", poor)
    if not pieces:
        raise InputError(_why_nothing(points, plane, segments, settings))
    return collect(pieces, endings, placed, _point_fates(fates, observations, segments, placed))


def _point_fates(
    fates: Ints, observations: Observations, segments: Segments, points: Points
) -> Ints:
    skipped = np.flatnonzero(fates == OUTLIER)
    fates[skipped[np.isinf(distances_to_links(segments, observations.xy[skipped]))]] = FAR
    sizes = observations.last - observations.first + 1
    by_point = np.full(len(points.xy), STANDING)
    by_point[ranges(observations.first, sizes)] = np.repeat(fates, sizes)
    return by_point


def _why_nothing(points: Points, plane: Plane, segments: Segments, settings: Matching) -> str:
    def near(xy: Floats) -> int:
        placed = np.ascontiguousarray(plane.place(xy))
        return int(np.isfinite(distances_to_links(segments, placed)).sum())

    if found := near(points.xy):
        when = "" if points.in_period is None else " from a start in the period"
        return (
            f"the points give no trip. {found:,} of {len(points.xy):,} are near the network, but "
            f"no track follows it for min_length ({settings.min_length:g} m){when}, "
            f"with at most max_gap ({settings.max_gap:g} s) between points"
        )
    x, y = points.xy[0]
    cause = f"no point is near the network (within {settings.radius:g} m). The first is {x}, {y}. "
    if near(points.xy[:: len(points.xy) // PROBES + 1, ::-1]):
        names = "lon and lat" if points.geographic else "x and y"
        return cause + f"With the columns {names} swapped, they would fit"
    if points.geographic:
        return cause + "Do the points and the network cover the same area?"
    return cause + "x and y must be in the network's coordinates. Name degrees lon and lat"
