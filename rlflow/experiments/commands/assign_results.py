"""The figures and tables of an assignment."""

import logging
from typing import Any

import numpy as np
import pandas as pd

from rlflow.core import Demand, Flows, Network
from rlflow.core.arrays import Floats, sum_by
from rlflow.core.demand import places_of
from rlflow.core.link_quantities import METRES, SECONDS, link_lengths, size_of
from rlflow.datasets.base import Dataset
from rlflow.evaluation.metrics import wape
from rlflow.solvers.assignment.costs import GeneralisedCosts
from rlflow.solvers.assignment.deterministic import Assignment
from rlflow.solvers.assignment.skims import skim

MAX_SKIMS = 2000**2
OVERLOAD = 3.0  # the typical vehicle's volume over capacity, above which a period looks too short

logger = logging.getLogger(__name__)


def totals(
    data: Dataset,
    demand: Demand,
    start: Assignment,
    flows: Flows,
    times: Floats,
    costs: GeneralisedCosts,
) -> dict[str, float]:
    units = flows.network.units
    seconds, metres = (
        size_of(units.get("free_flow_time"), SECONDS),
        size_of(units.get("length"), METRES),
    )
    turning = flows.turns @ np.where(flows.turns > 0, costs.penalties, 0)
    found: dict[str, Any] = {
        "links": data.network.num_links,
        "demand": demand.total,
        "trips_unserved": start.unrouted.total,
        "trips_intrazonal": start.intrazonal.total,
        "vehicle_time": flows.links @ times + turning,
        "vehicle_delay": flows.links @ (times - costs.bpr.free),
        "vehicle_distance": flows.links @ link_lengths(data.network),
    }
    found |= {"vehicle_hours": found["vehicle_time"] * seconds / 3600} if seconds else {}
    found |= {"vehicle_km": found["vehicle_distance"] * metres / 1000} if metres else {}
    if data.counts is not None:
        found["count_wape"] = wape(flows.at(data.counts), data.counts.values)
    if data.true_flows is not None:
        known = ~np.isnan(data.true_flows)
        found["wape"] = wape(flows.links[known], data.true_flows[known])
    return found


def link_table(flows: Flows, times: Floats, costs: GeneralisedCosts) -> pd.DataFrame:
    bpr = costs.bpr
    load = np.where(bpr.delay > 0, flows.links / bpr.capacity, np.nan)
    if flows.links[load > OVERLOAD].sum() > flows.links[load <= OVERLOAD].sum():
        logger.warning(
            "most traffic is on links with over %g times their capacity, which is for an hour. "
            "If the demand is for longer, say so: hours=10 suits a day's matrix",
            OVERLOAD,
        )
    columns = {"flow": flows.links, "time": times, "free_flow_time": bpr.free}
    return flows.network.link_keys().assign(**columns, volume_capacity_ratio=load)


def travel_times(
    network: Network, demand: Demand, costs: GeneralisedCosts, times: Floats
) -> pd.DataFrame:
    zones, kind = places_of(network, demand)
    keys = zones.zone_of_node[demand.origins] * len(zones) + zones.zone_of_node[demand.destinations]
    some = np.flatnonzero(zones.sizes)
    if len(some) ** 2 <= MAX_SKIMS:
        cells = (some[:, None] * len(zones) + some).ravel()
    else:
        logger.warning("with %d %ss, only pairs that have trips get travel times", len(some), kind)
        cells = np.unique(keys)
    origins, destinations = np.divmod(cells, len(zones))
    values = skim(network, costs, times, link_lengths(network), zones, origins, destinations)
    ends = {f"o_{kind}_id": zones.ids[origins], f"d_{kind}_id": zones.ids[destinations]}
    trips = sum_by(np.searchsorted(cells, keys), demand.volumes, len(cells))
    return pd.DataFrame(ends).join(values.round(6)).assign(volume=trips)
