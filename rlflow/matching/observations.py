"""Cuts tracks into runs at long stops and gaps, and merges near points into observations."""

import logging
import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from rlflow.core.arrays import Bools, Floats, Ints
from rlflow.core.kernels import njit
from rlflow.core.points import Points
from rlflow.matching.segments import Segments, distances_to_links
from rlflow.matching.settings import Matching

logger = logging.getLogger(__name__)

STOP_RADIUS = 50.0  # metres within which a vehicle counts as standing
STOP_CORE = 15.0  # metres from a stop's centre at which the vehicle has arrived
BRIEF = 5.0  # seconds in which a vehicle's path is nearly straight
USUAL_SPEED = 10.0  # m/s, to guess the time between points that have none
SAMPLE = 5  # every so many observations show how far a track is from the links


class Observations(NamedTuple):
    """Observation ``i`` is the mean of the points from ``first[i]`` to ``last[i]``."""

    first: Ints
    last: Ints
    xy: Floats
    times: Floats  # NaN if unknown
    unseen: Floats  # seconds since the observation before; guessed if there are no times
    noise: Floats  # the standard deviation of the position
    top_speed: Floats  # m/s; infinite if the times say nothing

    def part(self, begin: int, end: int) -> "Observations":
        return Observations._make(column[begin:end] for column in self)


class Stretches(NamedTuple):
    """Stretches of driving. Run ``i`` has the observations ``ptr[i]`` to ``ptr[i + 1]``."""

    ptr: Ints
    endings: list[str]  # what ends each: "end", "break", "gap" or "stop"
    standing: Bools  # (num_points,) the points inside long stops, which are in no run


def observe(
    points: Points, segments: Segments, settings: Matching
) -> tuple[Observations, Stretches]:
    """``points`` are in metres."""
    xy, times, track = points.xy.copy(), points.times.copy(), points.track_of_point
    new_track = np.append(True, np.diff(track) > 0)
    after_gap = np.append(False, np.diff(times) > settings.max_gap) & ~new_track
    after_break = _breaks(points, settings.max_break)
    resumes = new_track | after_gap | after_break
    jitter = _jitter(points)[track]
    stays = _groups(xy, times, resumes, np.maximum(STOP_RADIUS, 4 * jitter))
    standing, departs = _stops(xy, times, stays, settings.max_stop)
    starts = resumes | departs

    # The ends of a run stay single points, since a mean would shorten the trip.
    ends = np.append(starts[1:] | standing[1:], True)
    alone = starts | ends | np.append(False, starts[:-1] | ends[:-1])
    first = _groups(xy, times, alone, np.maximum(settings.spacing, 2.5 * jitter))
    sizes = np.diff(first, append=len(xy))
    means = np.add.reduceat(np.column_stack([xy, times]), first) / sizes[:, None]
    driving = ~standing[first]
    first, last, means = first[driving], (first + sizes - 1)[driving], means[driving]

    centres, moments, owner = means[:, :2].copy(), means[:, 2].copy(), track[first]
    steps = np.append(0, np.hypot(*np.diff(centres, axis=0).T))
    unseen = np.append(0, times[first[1:]] - times[last[:-1]])
    steps[new_track[first]] = unseen[new_track[first]] = 0  # another vehicle came before
    noise = np.maximum(_offset(centres, owner, segments), jitter[first])
    observations = Observations(
        first,
        last,
        centres,
        moments,
        np.where(np.isnan(unseen), np.minimum(steps / USUAL_SPEED, settings.max_gap), unseen),
        np.maximum(settings.noise, np.minimum(noise, settings.radius / 3)),
        _top_speed(steps, moments, owner, settings.max_speed / 3.6),
    )
    begins = np.flatnonzero(starts[first])
    following = first[begins[1:]]
    reasons = [marks[following] for marks in (new_track, after_break, after_gap)]
    endings = np.select(reasons, ["end", "break", "gap"], "stop")
    return observations, Stretches(
        np.append(begins, len(first)), [*endings.tolist(), "end"], standing
    )


def _breaks(points: Points, max_break: float) -> Bools:
    """The marked breaks that end a trip."""
    if points.breaks is None:
        return np.zeros(len(points.xy), dtype=bool)
    short = np.append(np.inf, np.hypot(*np.diff(points.xy, axis=0).T)) < max_break
    if (bridged := np.flatnonzero(points.breaks & short)).size:
        message = "bridged breaks that are shorter than max_break (%d in all, first before %s)"
        logger.warning(message, len(bridged), points.place(bridged[0]))
    return points.breaks & ~short


def _medians(values: Floats, track: Ints, size: int) -> Floats:
    """The median of each track's values that are not NaN, or else 0."""
    return pd.Series(values).groupby(track).median().reindex(range(size)).fillna(0).to_numpy()


def _jitter(points: Points) -> Floats:
    """Each track's independent noise, from how far points lie off their neighbours' line."""
    xy, track, gaps = points.xy, points.track_of_point, np.diff(points.times)
    brief = (gaps > 0) & (gaps <= BRIEF) & (np.diff(track) == 0)
    i = np.flatnonzero(brief[:-1] & brief[1:]) + 1
    share = gaps[i - 1] / (gaps[i - 1] + gaps[i])
    misses = xy[i] - xy[i - 1] - share[:, None] * (xy[i + 1] - xy[i - 1])
    scaled = np.hypot(*misses.T) / np.sqrt(1 + share**2 + (1 - share) ** 2)
    enough = np.bincount(track[i], minlength=len(points)) >= 10
    return enough * _medians(scaled, track[i], len(points)) / math.sqrt(2 * math.log(2))  # Rayleigh


def _offset(xy: Floats, track: Ints, segments: Segments) -> Floats:
    """For each observation, the noise that its track's distances to the links imply."""
    sampled = (np.arange(len(track)) - np.searchsorted(track, track)) % SAMPLE == 0
    distances = distances_to_links(segments, xy[sampled])
    distances[np.isinf(distances)] = np.nan
    enough = np.bincount(track[sampled], minlength=track[-1] + 1) >= 3
    return 1.4826 * (enough * _medians(distances, track[sampled], track[-1] + 1))[track]


def _top_speed(steps: Floats, times: Floats, track: Ints, least: float) -> Floats:
    """The limit rises for a track that mostly breaks it, such as one whose times are ranks."""
    gaps = np.diff(times, prepend=np.nan)
    speeds = np.divide(steps, gaps, out=np.full(len(steps), np.inf), where=gaps > 0)
    speeds[np.diff(track, prepend=-1) > 0] = np.nan
    return np.maximum(least, 2 * _medians(speeds, track, track[-1] + 1))[track]


@njit(cache=True)
def _groups(xy: Floats, times: Floats, forced: Bools, radius: Floats) -> Ints:
    """The first point of each group of successive points that stay near their mean."""
    begins = np.zeros(len(xy), dtype=np.bool_)
    x, y, size = 0.0, 0.0, 0
    for i in range(len(xy)):
        away = math.hypot(xy[i, 0] - x, xy[i, 1] - y)
        if away > radius[i] and away < 3 * radius[i] and i + 1 < len(xy) and not forced[i + 1]:
            returns = math.hypot(xy[i + 1, 0] - x, xy[i + 1, 1] - y) <= radius[i]
            if returns and times[i + 1] - times[i] <= BRIEF:
                away = 0.0  # one stray point does not end a wait
        if forced[i] or away > radius[i]:
            begins[i], size, x, y = True, 0, 0.0, 0.0
        size += 1
        x, y = x + (xy[i, 0] - x) / size, y + (xy[i, 1] - y) / size
    return np.flatnonzero(begins)


def _stops(xy: Floats, times: Floats, first: Ints, max_stop: float) -> tuple[Bools, Bools]:
    """The points between arriving at a long stop and leaving it, and the points of leaving."""
    standing, departs = np.zeros((2, len(xy)), dtype=bool)
    ends = np.append(first[1:], len(xy))
    long = times[ends - 1] - times[first] > max_stop
    for begin, end in zip(first[long], ends[long], strict=True):
        away = np.hypot(*(xy[begin:end] - np.median(xy[begin:end], axis=0)).T)
        arrival, departure = begin + np.flatnonzero(away <= away.min() + STOP_CORE)[[0, -1]]
        if departure > arrival:
            standing[arrival + 1 : departure], departs[departure] = True, True
    return standing, departs
