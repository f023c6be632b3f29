"""The network as the route search sees it. A cost is a negative log-probability."""

import logging
from typing import NamedTuple

import numpy as np

from rlflow.core import Network, Shapes
from rlflow.core.arrays import Bools, Floats, Ints
from rlflow.matching.segments import Segments

logger = logging.getLogger(__name__)

# Between distant points these choose the route. Between near ones the points outweigh them.
JUNCTION = 0.01
RIGHT_ANGLE = 0.4
U_TURN = 4.0
SLOW_METRE = 0.004  # on a link with half the speed of the fast ones
SPEED_COLUMNS = ("free_speed", "speed", "speed_kph", "maxspeed")


class RoadGraph(NamedTuple):
    length: Floats  # (num_links,) along the shape; NaN where that is unknown
    start: Floats  # (num_links, 2)
    slowness: Floats  # (num_links,) a cost for each metre
    reverse: Ints  # (num_links,) the link that an allowed U-turn leads to, else -1
    turn_ptr: Ints  # (num_links + 1,)
    turn_to: Ints  # (num_turns,)
    turn_length: Floats  # (num_turns,) across the junction; NaN if a link's shape is unknown
    turn_cost: Floats  # (num_turns,)
    turn_detour: Floats  # (num_turns,) the extra length that it counts for
    u_turn: float  # that length for a U-turn


def build_roads(
    network: Network, shapes: Shapes, segments: Segments, lengths: Floats, u_turn: float
) -> RoadGraph:
    if (unknown := np.flatnonzero(np.isnan(lengths))).size:
        message = "links without coordinates cannot be matched (%d in all, first %s)"
        logger.warning(message, len(unknown), network.link_name(unknown[0]))
    before, after = network.turn_from, network.turn_to
    start, end = shapes.points[shapes.ptr[:-1]], shapes.points[shapes.ptr[1:] - 1]
    gaps = np.hypot(*(start[after] - end[before]).T)
    back = _u_turns(network, start, end, lengths)
    reverse = np.full(network.num_links, -1)
    reverse[before[back]] = after[back]
    bends = RIGHT_ANGLE * np.minimum(1 - _turn_cosines(network, segments), 1.5)
    return RoadGraph(
        lengths,
        start,
        _slowness(network),
        reverse,
        network.turn_ptr.copy(),  # numba would compile a second time for a read-only array
        after.copy(),
        np.where(np.isnan(lengths[after]), np.nan, gaps),
        np.where(back, U_TURN, JUNCTION + bends),
        np.where(back, u_turn, 0.0),
        u_turn,
    )


def _u_turns(network: Network, start: Floats, end: Floats, lengths: Floats) -> Bools:
    """The turns that lead back along the same street."""
    before, after = network.turn_from, network.turn_to
    if network.nodes is None:
        returns = (start[before] == end[after]).all(axis=1)
    else:
        returns = network.nodes.leads_back(before, after)
    alike = np.isclose(lengths[before], lengths[after], rtol=0.1, atol=5)
    return returns & alike & (before != after)


def _turn_cosines(network: Network, segments: Segments) -> Floats:
    """The cosine of each turn's angle, which is 1 straight ahead."""
    headings = segments.step / np.hypot(*segments.step.T)[:, None]
    links, first, sizes = np.unique(segments.link, return_index=True, return_counts=True)
    entering, leaving = np.full((2, network.num_links, 2), np.nan)
    entering[links], leaving[links] = headings[first], headings[first + sizes - 1]
    cosines = (leaving[network.turn_from] * entering[network.turn_to]).sum(axis=1)
    return np.nan_to_num(np.minimum(cosines, 1), nan=1)


def _slowness(network: Network) -> Floats:
    """Drivers prefer fast roads. Only ratios of speeds count, so their unit does not."""
    table = network.link_attributes.select_dtypes("number")
    for name in SPEED_COLUMNS:
        speeds = table[name].to_numpy() if name in table else np.zeros(0)
        if (known := np.isfinite(speeds) & (speeds > 0)).any():
            speeds = np.where(known, speeds, np.median(speeds[known]))
            return SLOW_METRE * np.clip(np.quantile(speeds, 0.95) / speeds - 1, 0, 1.5)
    return np.zeros(network.num_links)
