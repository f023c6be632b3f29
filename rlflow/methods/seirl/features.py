"""The features of a driver's costs (Section 5.2)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from rlflow.core import Network
from rlflow.core.arrays import Floats
from rlflow.core.layout import has_map
from rlflow.core.ride_mdp import RideMDP
from rlflow.features.build import build_features

RARITY = "rarity"
RARE = 0.05  # of the mean passes: fewer than this count as equally rare


@dataclass(frozen=True, eq=False)
class CostFeatures:
    """A vector of weights holds the cost of a minute, one for each name, and one for each turn.

    With ``neutral``, each link also costs the log-sum of its turns' rewards. Features and effects
    then rank the turns at a junction, but make no area pay: only passengers do. Without it, a
    liking for an area and its demand explain the same traces, and the two cannot be told apart.
    """

    network: Network
    names: tuple[str, ...]
    table: sp.csr_array  # (num_turns, num_names), with those of the link that a turn enters
    neutral: bool

    @property
    def num_shared(self) -> int:
        """The weights that are not the effect of a single turn."""
        return 1 + len(self.names)

    def matrix(self, mdp: RideMDP) -> sp.csr_array:
        """f: (num_turns, num_weights)."""
        minutes = sp.csr_array(mdp.minutes[self.network.turn_from, None])
        return sp.hstack([minutes, self.table, sp.eye_array(self.network.num_turns)], format="csr")

    def per_turn(self, weights: Floats) -> Floats:
        """The cost of each turn, without its time."""
        costs = self.table @ weights[1 : self.num_shared] + weights[self.num_shared :]
        if not self.neutral:
            return costs
        log_sums = np.logaddexp.reduceat(-costs, self.network.turn_ptr[:-1])
        return costs + log_sums[self.network.turn_from]

    def costs(self, mdp: RideMDP, weights: Floats) -> Floats:
        return weights[0] * mdp.minutes[self.network.turn_from] + self.per_turn(weights)

    def gradient(self, mdp: RideMDP, weights: Floats, turns: Floats) -> Floats:
        """Of ``turns @ costs``, by the weights."""
        leaves = self.network.turn_from
        time = turns @ mdp.minutes[leaves]
        if self.neutral:
            turns = turns - np.exp(-self.per_turn(weights)) * np.bincount(leaves, turns)[leaves]
        return np.concatenate([[time], self.table.T @ turns, turns])


def map_features(network: Network) -> list[str]:
    """The types of turn and the road classes that this network can give."""
    names, links = list[str](), network.link_attributes
    for side in ("left_turn", "right_turn"):
        if has_map(network) or side in network.turn_attributes:
            names.append(side)
    if network.nodes is not None or "u_turn" in network.turn_attributes:
        names.append("u_turn")
    if "facility_type" in links and links["facility_type"].dtype != np.float64:
        names.append("facility_type")
    elif (links.filter(["capacity", "length", "free_speed"]).select_dtypes(float) > 0).any(
        axis=None
    ):
        names.append("road_class")
    return names


def cost_features(
    network: Network, names: Sequence[str], profile: Floats | None, neutral: bool
) -> CostFeatures:
    """The named features, and ``rarity``: how seldom a link was passed in the profile period."""
    table, labels = sp.csr_array((network.num_turns, 0)), tuple[str, ...]()
    if names:
        found = build_features(network, names)
        table, labels = found.of_steps(network), found.names
    if profile is not None and profile.any():
        rarity = -np.log(profile + RARE * profile.mean())
        centred = (rarity - np.average(rarity, weights=profile))[network.turn_to, None]
        table, labels = sp.hstack([table, sp.csr_array(centred)], format="csr"), (*labels, RARITY)
    return CostFeatures(network, labels, table, neutral)
