"""Left turns, right turns and U-turns, from the shapes of the links."""

import logging

import numpy as np

from rlflow.core import InputError, Network
from rlflow.core.angles import REVERSE, STRAIGHT, turn_angles, u_turns
from rlflow.core.arrays import Bools
from rlflow.core.layout import has_map

logger = logging.getLogger(__name__)


def side_turns(network: Network, side: str) -> Bools:
    """Turns of more than 30 degrees to the ``left`` or ``right``, U-turns aside."""
    if not has_map(network):
        raise InputError(
            f"the feature {side}_turn needs coordinates, and the network has none. "
            f"Give the nodes coordinates, or the movements a column {side}_turn"
        )
    angles = turn_angles(network)
    if (unknown := np.flatnonzero(np.isnan(angles))).size:
        logger.warning(
            "%s_turn: %d turns, such as %s, have a link with no heading and count as straight",
            *(side, unknown.size, network.turn_name(unknown[0])),
        )
    back = np.abs(angles) > REVERSE if network.nodes is None else u_turns(network)
    return ((angles if side == "left" else -angles) > STRAIGHT) & ~back
