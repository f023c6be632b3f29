"""A fitted fusion model, and tables that show whether its counts and probes can be trusted."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from rlflow.core import Counts, Demand, Flows, Network, Status, Trips
from rlflow.core.arrays import Floats, sum_by
from rlflow.core.charts import Chart, Diagnostics
from rlflow.core.errors import check_setting
from rlflow.core.monitor import SILENT
from rlflow.core.stored import stored
from rlflow.evaluation.balance import node_imbalance
from rlflow.evaluation.metrics import interval_coverage
from rlflow.methods.fusion.candidates import CandidateRoutes, Kind
from rlflow.methods.fusion.posterior import FlowPosterior, condition
from rlflow.methods.fusion.uncertainty import (
    LinkCovariance,
    calibrated_width,
    choose_detectors,
    interval,
)
from rlflow.models.matrix_estimation import matrix_estimates
from rlflow.models.route_flows import RouteFlows


def detector_table(
    network: Network, counts: Counts, posterior: FlowPosterior, probes: Trips | None
) -> pd.DataFrame:
    """Each count beside what the other counts predict for it, and its share of probes."""
    misses = counts.values - posterior.predictions
    columns = {
        "detector": counts.names,
        "count": counts.values,
        "predicted_by_others": np.maximum(posterior.predictions, 0),
        "deviations": misses / np.sqrt(posterior.miss_variances),
        "suspect": posterior.suspect,
    }
    if probes is not None:
        seen = counts.predict(probes.link_loads(network), probes.turn_loads(network))
        share = seen / np.where(counts.values > 0, counts.values, np.nan)
        columns |= {"probes": seen, "probe_share": share}
    return pd.DataFrame(columns)


def imbalance_table(candidates: CandidateRoutes, counts: Counts) -> pd.DataFrame:
    """Only the routes that were observed or assigned excuse a node, by ending there."""
    known = candidates.routes.select(candidates.are(Kind.PROBED, Kind.ASSIGNED))
    return node_imbalance(candidates.network, counts, known)


def origin_table(network: Network, probes: Trips, routes: Trips) -> pd.DataFrame:
    """The share of the trips from each first link that are probes."""
    seen, trips = (sum_by(x.first, x.weights, network.num_links) for x in (probes, routes))
    table = network.link_keys().assign(probes=seen, trips=trips)[seen > 0]
    table = table.assign(probe_share=table["probes"] / table["trips"])
    return table.sort_values("probes", ascending=False, kind="stable", ignore_index=True)


def origin_bias(origins: pd.DataFrame) -> float:
    """The standard deviation of the logarithm of the origins' probe shares, over all trips."""
    origins = origins[origins["trips"] >= 1]
    logs, weights = np.log(origins["probe_share"]), origins["trips"] / origins["trips"].sum()
    return float(np.sqrt(weights @ (logs - weights @ logs) ** 2))


@stored("fusion")
@dataclass(frozen=True, eq=False)
class FusionModel:
    """A flow on each candidate route, and the uncertainty of the link flows."""

    candidates: CandidateRoutes
    counts: Counts
    probes: Trips | None
    demand: Demand | None
    posterior: FlowPosterior
    count_noise: float | None  # these three are the method's settings
    suspect_limit: float | None
    detectors: int
    link_variances: Floats | None = None  # these three come from `with_intervals`
    lower: Floats | None = None
    upper: Floats | None = None

    @property
    def network(self) -> Network:
        return self.candidates.network

    @property
    def status(self) -> Status:
        return self.posterior.status

    @property
    def routes(self) -> Trips:
        """The candidate routes, weighted by their estimated flows."""
        return replace(self.candidates.routes, weights=self.posterior.flows)

    @cached_property
    def imbalance(self) -> pd.DataFrame:
        """The nodes at which the counts in and out differ, the worst first."""
        return imbalance_table(self.candidates, self.counts)

    def flows(self) -> Flows:
        flows = RouteFlows(self.network, self.routes, self.status).flows()
        return replace(flows, lower=self.lower, upper=self.upper)

    def sample(self, size: int, rng: np.random.Generator) -> Trips:
        return RouteFlows(self.network, self.routes, self.status).sample(size, rng)

    def refit(self, counts: Counts) -> "FusionModel":
        """The fit to other counts, with no intervals and no notes.

        Only the candidate routes are reused, and no count shaped them, so it suits validation.
        """
        posterior = condition(self.candidates, counts, self.count_noise, self.suspect_limit, SILENT)
        return replace(
            self, counts=counts, posterior=posterior, link_variances=None, lower=None, upper=None
        )

    def with_intervals(self) -> "FusionModel":
        """The same model, with a 90% interval for every link."""
        covariance = LinkCovariance(self.candidates, self.counts, self.posterior)
        variances, flows = covariance.diagonal(), self.routes.link_loads(self.network)
        width = calibrated_width(self.counts, self.posterior, covariance.unit)
        lower, upper = interval(flows, variances, covariance.unit, width)
        return replace(self, link_variances=variances, lower=lower, upper=upper)

    def recommend(self, size: int) -> pd.DataFrame:
        """The links for the next detectors, in order, indexed by their place in the network.

        ``uncertainty_cut_percent`` is the expected cut by a detector and those before it.
        """
        check_setting("the number of detectors", size, size >= 1, "1 or more")
        covariance = LinkCovariance(self.candidates, self.counts, self.posterior)
        variances = covariance.diagonal() if self.link_variances is None else self.link_variances
        flows = self.routes.link_loads(self.network)
        free = np.isnan(self.counts.select(~self.posterior.suspect).by_link())
        noise = (self.relative_noise() * flows) ** 2 + 1
        chosen = choose_detectors(covariance, variances, noise, free, size).set_index("link")
        return self.network.link_keys().assign(flow=flows).iloc[chosen.index].join(chosen)

    def diagnostics(self) -> Diagnostics:
        network, routes = self.network, self.routes
        detectors = detector_table(network, self.counts, self.posterior, self.probes)
        metrics = {
            "population": routes.total,
            "count_noise": self.relative_noise(),
            "suspect_counts": int(self.posterior.suspect.sum()),
        }
        tables = {
            "suspect_counts": detectors[self.posterior.suspect].drop(columns="suspect"),
            "node_imbalance": self.imbalance,
            "detectors": detectors,
        }
        title = "Each count against what the other counts predict"
        charts = [Chart(title, "agreement", detectors, "count", "predicted_by_others")]
        if self.detectors and self.link_variances is not None:
            tables["next_detectors"] = self.recommend(self.detectors)
        if self.probes is not None:
            metrics["probe_share"] = self.probes.total / routes.total
            tables["origins"] = origins = origin_table(network, self.probes, routes)
            metrics["origin_bias"] = origin_bias(origins)
            title, shares = "The share of probes at each detector", detectors.dropna()
            charts.append(Chart(title, "scatter", shares, "count", "probe_share"))
        own = Diagnostics(
            metrics, {name: table for name, table in tables.items() if len(table)}, charts
        )
        return own if self.demand is None else own + matrix_estimates(network, self.demand, routes)

    def assess(self, true_flows: Floats) -> Diagnostics:
        """How often the intervals hold the truth, on the uncounted links that carry traffic."""
        return Diagnostics(interval_coverage(self.flows(), true_flows, self.counts))

    def relative_noise(self) -> float:
        """The standard deviation of the counts that were used, as a share of their size."""
        used = ~self.posterior.suspect
        deviation = np.sqrt(self.posterior.noise[used]).sum()
        return float(deviation / max(self.counts.values[used].sum(), 1))
