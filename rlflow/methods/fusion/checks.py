"""Tables that show whether the counts and the probes can be trusted."""

import numpy as np
import pandas as pd

from rlflow.core import Counts, Network, Trips
from rlflow.core.arrays import sum_by
from rlflow.evaluation.balance import node_imbalance
from rlflow.methods.fusion.candidates import CandidateRoutes, Kind
from rlflow.methods.fusion.posterior import FlowPosterior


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
    seen, trips = (sum_by(of.first, of.weights, network.num_links) for of in (probes, routes))
    table = network.link_keys().assign(probes=seen, trips=trips)[seen > 0]
    table = table.assign(probe_share=table["probes"] / table["trips"])
    return table.sort_values("probes", ascending=False, kind="stable", ignore_index=True)


def origin_bias(origins: pd.DataFrame) -> float:
    """The standard deviation of the logarithm of the origins' probe shares, over all trips."""
    origins = origins[origins["trips"] >= 1]
    logs, weights = np.log(origins["probe_share"]), origins["trips"] / origins["trips"].sum()
    return float(np.sqrt(weights @ (logs - weights @ logs) ** 2))
