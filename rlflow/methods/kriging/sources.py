"""What the user has beside the counts. The counts decide how far each source is trusted."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from rlflow.core import Demand, Network, PriorFlows, Trips, Zones
from rlflow.core.arrays import Floats, sum_by
from rlflow.features.centrality import Betweenness
from rlflow.methods.fusion import Fusion
from rlflow.methods.fusion.candidates import CandidateRoutes, Kind, find_candidates
from rlflow.methods.inverse_chain import InverseChain
from rlflow.methods.inverse_chain.design import Block, Design
from rlflow.methods.inverse_chain.features import local_blocks
from rlflow.methods.kriging.city import LinkProfiles, describe_city
from rlflow.solvers.shortest_paths import close_gaps

NETWORK, ZONES = "the network", "zones"
BALANCING_STEPS = 60
THIN = 0.01  # of the mean flow, so that a source rules no road out
LOCAL = 0.5  # a source's chain strays this far from it, as a share of how far the network's does


@dataclass(frozen=True, eq=False)
class FlowSource:
    """Loads that the statistical layer can use, and a behavioural model if it gives one."""

    name: str
    loads: list[Floats]  # each (num_links,) at any scale
    chain: Design | None = None
    routes: CandidateRoutes | None = None


@dataclass(frozen=True, eq=False)
class SourceSet:
    """All inputs but the counts."""

    city: LinkProfiles
    sources: list[FlowSource]  # the network comes first
    probes: Trips | None
    demand: Demand | None

    def chosen(self, names: Collection[str]) -> list[FlowSource]:
        return [source for source in self.sources if source.name in (NETWORK, *names)]


@lru_cache(maxsize=1)  # cross-validation fits the same inputs many times
def gather(
    network: Network,
    trips: Trips | None,
    demand: Demand | None,
    zones: Zones | None,
    prior_flows: PriorFlows | None,
    seed: int,
    cars: bool,
) -> SourceSet:
    """Load the network with each source."""
    city = describe_city(network, zones, cars)
    sources = [FlowSource(NETWORK, [], InverseChain().design(network, city.gravity.use))]
    if trips is not None or demand is not None:
        trips = None if trips is None else close_gaps(network, trips)
        routes = find_candidates(
            network, trips, demand, Fusion.splices, np.random.default_rng(seed)
        )
        kinds = {"probes": (Kind.PROBED, Kind.SPLICED), "matrix": (Kind.ASSIGNED, Kind.DIVERTED)}
        loads = {
            name: routes.on_links @ (routes.routes.weights * routes.are(*own))
            for name, own in kinds.items()
            if routes.are(*own).any()
        }
        sources.append(FlowSource(" and ".join(loads), list(loads.values()), routes=routes))
    if city.gravity.by_zones is not None:
        sources.append(FlowSource(ZONES, list(city.both_ways(city.gravity.by_zones).T)))
    if prior_flows is not None:
        for name, flows in zip(prior_flows.names, prior_flows.values.T, strict=True):
            sources.append(_prior_source(city, f"prior {name}", flows))
    return SourceSet(city, sources, None if trips is None else trips.routes(), demand)


def _prior_source(city: LinkProfiles, name: str, flows: Floats) -> FlowSource:
    """A link that the source lacks gets the behavioural layer's load, at the source's scale."""
    network, known, loads = city.network, ~np.isnan(flows), city.gravity.loads + THIN
    flows = np.where(known, flows, loads * np.nansum(flows) / (loads[known].sum() or 1))
    flows = flows / (flows.mean() or 1)
    use = _turning_flows(city, flows + THIN)
    going_on = sum_by(network.turn_from, use.turns, network.num_links) + 1e-12
    blocks = [
        Block.feature("start", "log_prior_flow", np.log(use.starts), 0.1, mean=1.0),
        Block.feature("turn", "log_prior_flow", np.log(use.turns), 0.1, mean=1.0),
        Block.feature("onward", "log_prior_flow", np.log(going_on / use.ends), 0.05, mean=1.0),
        Block({"start": local_blocks(network, False)[0].columns["start"]}, 0.5),
        *(Block(b.columns, LOCAL * b.spread) for b in local_blocks(network, True)),
    ]
    return FlowSource(
        name, [flows] if known.all() else [flows, 1.0 * known], Design(network, blocks)
    )


def _turning_flows(city: LinkProfiles, flows: Floats) -> Betweenness:
    """Starts, turns and ends that add up to these link flows, by iterative proportional fitting."""
    network, use, size = city.network, city.gravity.use, len(flows)
    before, after = network.turn_from, network.turn_to
    loads = city.gravity.loads + THIN
    turns = (city.turn_shares + 0.05 * city.usual_turns) * flows[before]
    starts, ends = ((part / loads + 1e-3) * flows for part in (use.starts, use.ends))
    for _ in range(BALANCING_STEPS):
        factor = flows / (sum_by(after, turns, size) + starts)
        turns, starts = turns * factor[after], starts * factor
        factor = flows / (sum_by(before, turns, size) + ends)
        turns, ends = turns * factor[before], ends * factor
    return Betweenness(starts + 1e-12, turns + 1e-12, ends + 1e-12)
