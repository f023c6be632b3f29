"""Traffic zones."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rlflow.core.arrays import Ints, Texts, check_indices, freeze
from rlflow.core.errors import InputError
from rlflow.core.network import Network
from rlflow.core.stored import stored


@stored("zones")
@dataclass(frozen=True, eq=False)
class Zones:
    """Groups of nodes, each with an id of its own and figures such as its population.

    A zone may have no node. ``core.connectors`` says where a zone's trips start and end.
    """

    ids: Texts  # (num_zones,)
    zone_of_node: Ints  # (num_nodes,) -1 outside any zone
    attributes: pd.DataFrame  # a row for each zone; NaN where a figure is unknown

    def __post_init__(self) -> None:
        freeze(self, "ids", object, (None,))
        freeze(self, "zone_of_node", np.int64, (None,))
        if (again := pd.Index(self.ids).duplicated()).any():
            raise InputError(f"two zones have the id {self.ids[again][0]!r}")
        if (self.zone_of_node != -1).any():
            zones = np.where(self.zone_of_node == -1, 0, self.zone_of_node)
            check_indices("Zones.zone_of_node", zones, len(self))
        if len(self.attributes.columns) and len(self.attributes) != len(self):
            rows = len(self.attributes)
            raise InputError(f"Zones.attributes has {rows} rows for {len(self)} zones")

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def sizes(self) -> Ints:
        """The number of nodes in each zone."""
        return np.bincount(self.zone_of_node[self.zone_of_node >= 0], minlength=len(self))


def zones_of(network: Network) -> Zones:
    """The zones that a network names itself, without attributes. There may be none.

    Nodes with one ``zone_id`` are a zone. So is a centroid without one, under its node's id.

    >>> zones_of(Network.from_links({"a": ("Y", "A"), "b": ("A", "Z")}, centroids="YZ")).ids
    array(['Y', 'Z'], dtype=object)
    """
    nodes = network.nodes
    if nodes is None:
        return Zones(np.empty(0, object), np.empty(0, np.int64), pd.DataFrame())
    named = np.full(len(nodes), "", object) if nodes.zone_ids is None else nodes.zone_ids
    taken = pd.Index(nodes.ids).isin(named)
    own = np.where(taken, "node " + nodes.ids, nodes.ids)
    named = np.where(nodes.centroid & (named == ""), own, named)
    zone_of_node, ids = pd.factorize(np.where(named == "", None, named))  # type: ignore[call-overload]
    return Zones(ids, zone_of_node, pd.DataFrame())
