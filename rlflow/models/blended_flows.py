"""A model whose link flows need not balance, beside the routes that come nearest to them."""

from dataclasses import dataclass, replace

import numpy as np

from rlflow.core import Counts, Demand, Flows, Network, Status, Trips, Zones
from rlflow.core.arrays import Bools, Floats
from rlflow.core.charts import Diagnostics
from rlflow.core.stored import stored
from rlflow.evaluation.metrics import interval_coverage, uncounted_rmae
from rlflow.models.route_flows import RouteFlows

ROUTE_STEPS = 60


@stored("blended_flows")
@dataclass(frozen=True, eq=False)
class BlendedFlows:
    """What ``Kriging`` returns. Its intervals are for what a detector on a link would count."""

    estimate: Flows
    unlike: Bools  # (num_links,) true where no similar link is counted
    routes: Trips  # weighted by flow
    counts: Counts
    probes: Trips | None  # only if the counts bore them out
    demand: Demand | None  # always, since a scenario needs the trips' ends
    zones: Zones | None  # unless the counts spoke against their figures
    findings: Diagnostics
    status: Status

    @property
    def network(self) -> Network:
        return self.estimate.network

    def flows(self) -> Flows:
        return self.estimate

    def unlike_links(self) -> Bools:
        return self.unlike

    def sample(self, size: int, rng: np.random.Generator) -> Trips:
        """From the routes. The metric ``route_flow_gap`` says how far they are from the flows."""
        return RouteFlows(self.network, self.routes, self.status).sample(size, rng)

    def diagnostics(self) -> Diagnostics:
        return self.findings

    def assess(self, true_flows: Floats) -> Diagnostics:
        """The errors on the links without a count."""
        metrics = interval_coverage(self.estimate, true_flows, self.counts)
        return Diagnostics(
            metrics | {"rmae": uncounted_rmae(self.estimate.links, true_flows, self.counts)}
        )


def fit_routes(network: Network, routes: Trips, flows: Floats) -> Trips:
    """Reweight routes until their loads are near these flows.

    Each step is that of Richardson and Lucy, which lowers the Kullback-Leibler divergence.
    """
    passes = routes.link_incidence(network)
    on_links, weights = passes.T.tocsr(), routes.weights
    for _ in range(ROUTE_STEPS):
        weights = weights * (passes @ (flows / (on_links @ weights + 1e-100))) / routes.lengths
    return replace(routes, weights=weights).select(weights > 1e-9 * weights.max())
