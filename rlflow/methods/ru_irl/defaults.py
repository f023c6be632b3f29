"""The features to use when none are named."""

import logging
from itertools import islice

import numpy as np

from rlflow.core import Network, Trips
from rlflow.core.layout import has_map
from rlflow.core.link_quantities import LENGTHS, TIMES
from rlflow.features.build import build_features

NEVER = -20.0  # the coefficient of a kind of turn that no trip makes

logger = logging.getLogger(__name__)


def default_features(network: Network, trips: Trips) -> tuple[list[str], dict[str, float]]:
    """A time, else a length, and the built-in features that vary. Also those to hold fixed."""
    columns = {**network.turn_attributes, **network.link_attributes}

    def usable(name: str) -> bool:
        if name not in columns or columns[name].dtype != np.float64:
            return False
        if unknown := int((~np.isfinite(columns[name])).sum()):
            logger.warning("%s is no default feature: %d of its values are missing", name, unknown)
        return not unknown and columns[name].nunique() > 1

    names = [*islice(filter(usable, (*TIMES, *LENGTHS)), 1), "link_constant"]
    derived = {"left_turn": has_map(network), "u_turn": True}
    fixed, loads = {}, trips.turn_loads(network)
    for name, possible in derived.items():
        if usable(name) or (name not in columns and possible and network.nodes is not None):
            made = build_features(network, [name]).turns
            if made.nnz:
                names.append(name)
                if not trips.has_gaps and not (made.T @ loads).any():
                    fixed[name] = NEVER
                    logger.info("no trip makes a %s, so its coefficient is held at %g", name, NEVER)
    logger.info("the features are %s. method.features=[...] chooses others", ", ".join(names))
    return names, fixed
