"""Traffic zones."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rlflow.core.arrays import Ints, Texts, check_indices, freeze
from rlflow.core.errors import InputError


@dataclass(frozen=True, eq=False)
class Zones:
    """Groups of nodes, each with an id of its own and figures such as its population."""

    ids: Texts  # (num_zones,)
    zone_of_node: Ints  # (num_nodes,) -1 outside any zone
    attributes: pd.DataFrame  # a row for each zone

    def __post_init__(self) -> None:
        freeze(self, "ids", object, (None,))
        freeze(self, "zone_of_node", np.int64, (None,))
        if (again := pd.Index(self.ids).duplicated()).any():
            raise InputError(f"two zones have the id {self.ids[again][0]!r}")
        zones = np.where(self.zone_of_node == -1, 0, self.zone_of_node)
        check_indices("Zones.zone_of_node", zones, len(self))
        if len(self.attributes.columns) and len(self.attributes) != len(self):
            rows = len(self.attributes)
            raise InputError(f"Zones.attributes has {rows} rows for {len(self)} zones")

    def __len__(self) -> int:
        return len(self.ids)
