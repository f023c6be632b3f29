"""Tree ensembles on the links' attributes and places, which know nothing of routes."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from rlflow.core import Counts, Network, PriorFlows, Status, Trips
from rlflow.core.errors import check_choice, checked_fit
from rlflow.features import profile
from rlflow.models.link_flows import LinkFlows, link_counts

OFFSET = 0.3  # of the mean count, added before the logarithm


@dataclass
class Trees:
    """Extra trees on log(count + offset), Poisson boosting, or the mean of the two."""

    name: ClassVar[str] = "trees"

    ensemble: str = "extra"  # or boosting or both; on real counts extra trees were mostly best

    def __post_init__(self) -> None:
        check_choice("ensemble", self.ensemble, ("both", "extra", "boosting"))

    @checked_fit
    def fit(
        self,
        network: Network,
        counts: Counts,
        trips: Trips | None = None,
        prior_flows: PriorFlows | None = None,
    ) -> LinkFlows:
        """Take counts, and return each link's flow. Probes' loads and prior flows are features."""
        from sklearn.ensemble import ExtraTreesRegressor, HistGradientBoostingRegressor

        values = link_counts(network, counts)
        columns = [profile.road_attributes(network), profile.type_indicators(network)]
        xy = profile.midpoints(network)
        columns += [xy, xy @ [[1, 1], [1, -1]]]
        columns += [] if trips is None else [trips.link_loads(network)]
        columns += [] if prior_flows is None else [np.nan_to_num(prior_flows.values, nan=-1)]
        features, counted = np.column_stack(columns), ~np.isnan(values)
        known, values, estimates = features[counted], values[counted], []
        offset = OFFSET * values.mean() + 1e-9
        if self.ensemble != "boosting":
            extra = ExtraTreesRegressor(100, min_samples_leaf=2, max_features=0.5, random_state=0)
            logs = extra.fit(known, np.log(values + offset)).predict(features)
            estimates.append(np.exp(logs) - offset)
        if self.ensemble != "extra":
            boosting = HistGradientBoostingRegressor(
                "poisson", learning_rate=0.05, min_samples_leaf=8, random_state=0
            )
            estimates.append(boosting.fit(known, values + 1e-9).predict(features))
        return LinkFlows(network, np.mean(estimates, axis=0).clip(0), Status(True))
