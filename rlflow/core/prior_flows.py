"""Link flows from elsewhere: a vendor's probe totals, or a planning model's volumes."""

from dataclasses import dataclass

import numpy as np

from rlflow.core.arrays import Floats, check_non_negative, freeze
from rlflow.core.errors import InputError


@dataclass(frozen=True, eq=False)
class PriorFlows:
    """A column of flows for each source, at any scale."""

    names: tuple[str, ...]  # (num_sources,)
    values: Floats  # (num_links, num_sources) NaN if unknown

    def __post_init__(self) -> None:
        freeze(self, "values", np.float64, (None, len(self.names)))
        if len(set(self.names)) < len(self.names):
            raise InputError(f"the sources of prior flows need distinct names, got {self.names}")
        for name, flows in zip(self.names, self.values.T, strict=True):
            check_non_negative(f"the prior flows {name}", np.where(np.isnan(flows), 0, flows))
