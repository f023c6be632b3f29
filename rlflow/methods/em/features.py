"""The features of one time step, and the check that their rewards can be told apart."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from rlflow.core import InputError, Network
from rlflow.core.arrays import Floats
from rlflow.features.build import build_features
from rlflow.solvers.deadline.paths import MAX_ENTRIES

POSITIONS = (("x", "y"), ("x_coord", "y_coord"), ("lon", "lat"), ("col", "row"), ("column", "row"))
LABELS = ("id", "name", "osmid", "geometry")
MAX_FEATURES, MAX_DEFAULT_LEVELS = 500, 12

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class StepFeatures:
    """For each turn, its own features and those of the link that it enters."""

    names: tuple[str, ...]
    values: Floats  # (num_turns, num_features)

    def without(self, index: int) -> "StepFeatures":
        names = self.names[:index] + self.names[index + 1 :]
        return StepFeatures(names, np.delete(self.values, index, axis=1))

    def standardised(self) -> tuple[Floats, Floats]:
        """The values around their medians in units of their usual size, and those units.

        All paths to one deadline have the same number of steps, so a shift changes nothing.
        """
        centred = self.values - np.median(self.values, axis=0)
        sizes = np.abs(centred).sum(axis=0)
        units = np.divide((centred**2).sum(axis=0), sizes, np.ones(len(sizes)), where=sizes > 0)
        return centred / units, units


def step_features(network: Network, names: Sequence[str]) -> StepFeatures:
    """As ``build_features``, with ``stay`` built in."""
    if "stay" not in network.turn_attributes:
        stay = network.turn_from == network.turn_to
        network = replace(network, turn_attributes=network.turn_attributes.assign(stay=stay))
    features = build_features(network, names)
    if len(features) > MAX_FEATURES or len(features) * network.num_turns > MAX_ENTRIES // 4:
        raise InputError(
            f"{len(features):,} features on {network.num_turns:,} turns are too many for em. "
            "Name fewer in method.features"
        )
    return StepFeatures(features.names, features.of_steps(network).toarray())


def choose_features(network: Network, names: Sequence[str] | None) -> StepFeatures:
    """The named features, or else the network's columns, with no set that sums to a constant.

    Of a text column's values, and of the defaults, the one on most turns is the reference.
    """
    features = step_features(network, _default_names(network) if names is None else names)
    while (weights := _constant_sum(features)) is not None:
        members, finding = np.flatnonzero(weights), _describe(features, weights)
        spare = [i for i in members[::-1] if names is None or features.names[i] not in names]
        if not spare or len(features.names) == 1:
            advice = "Leave one of them out" if len(members) > 1 else "Name a feature that varies"
            raise InputError(f"{finding}. {advice} in method.features")
        reference = max(spare, key=lambda i: np.count_nonzero(features.values[:, i]))
        logger.warning("%s. %s is left out, with the reward 0", finding, features.names[reference])
        features = features.without(reference)
    return features


def _default_names(network: Network) -> list[str]:
    columns = dict(network.turn_attributes.items()) | dict(network.link_attributes.items())
    names = [name for name, column in columns.items() if _describes_ground(name, column)]
    others = ", ".join(name for name in columns if name not in names)
    if not names and not (network.turn_from == network.turn_to).any():
        raise InputError("no column of the network can serve as a feature. Set method.features")
    names = names or ["stay"]
    unused = f". Not used: {others}" if others else ""
    logger.info("method.features is not set, so it is [%s]%s", ", ".join(names), unused)
    return names


def _describes_ground(name: str, column: pd.Series) -> bool:
    """Whether a column varies, is complete, and is neither a position nor a label."""
    if name in LABELS or name.endswith("_id") or any(name in pair for pair in POSITIONS):
        return False
    if column.dtype == np.float64:
        return bool(np.isfinite(column).all()) and column.nunique() > 1
    return 1 < column.nunique() <= MAX_DEFAULT_LEVELS


def _constant_sum(features: StepFeatures) -> Floats | None:
    """The weights of the first set of features whose weighted sum is the same on every step."""
    values, units = features.standardised()
    values -= values.mean(axis=0)
    products = values.T @ values
    for last in range(len(units)):
        earlier = np.linalg.solve(products[:last, :last], products[:last, last])
        if products[last, last] - products[last, :last] @ earlier <= 1e-10 * products[last, last]:
            weights = np.zeros(len(units))
            weights[:last], weights[last] = np.where(np.abs(earlier) > 1e-5, -earlier, 0), 1
            weights /= units
            return weights / weights[np.flatnonzero(weights)[0]]
    return None


def _describe(features: StepFeatures, weights: Floats) -> str:
    terms = [
        f"{'-' if weight < 0 else '+'} {abs(weight):.4g} * {name}".replace(" 1 * ", " ", 1)
        for name, weight in zip(features.names, weights, strict=True)
        if weight
    ]
    total = round(float(features.values[0] @ weights), 6) + 0.0
    effect = "their rewards cannot be told apart" if len(terms) > 1 else "it has no effect"
    return f"{' '.join(terms)[2:]} is constant: it is {total:.4g} on every step, so {effect}"
