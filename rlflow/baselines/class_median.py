"""The median count of each class of road."""

import logging
from dataclasses import dataclass
from typing import ClassVar

import pandas as pd

from rlflow.core import Counts, Network, Status
from rlflow.core.errors import checked_fit
from rlflow.features.road_classes import class_columns, nested_classes
from rlflow.models.link_flows import LinkFlows, link_counts

logger = logging.getLogger(__name__)


@dataclass
class ClassMedian:
    """Give each link the median count of the links that agree with it in some columns.

    For a class without a count, the last column is ignored, then the one before, and so on.
    """

    name: ClassVar[str] = "class_median"

    columns: list[str] | None = None  # by default type, speed and lanes, or what the network has

    @checked_fit
    def fit(self, network: Network, counts: Counts) -> LinkFlows:
        """Take link counts, and return each link's flow as the median count of its class."""
        columns = class_columns(network) if self.columns is None else self.columns
        logger.info("class_median's classes: %s", ", ".join(columns) or "all links are one")
        values = pd.Series(link_counts(network, counts))
        flows = pd.Series(values.median(), index=values.index)
        for classes in nested_classes(network, columns):
            flows = values.groupby(classes).transform("median").fillna(flows)
        return LinkFlows(network, flows.to_numpy(), Status(True))
