"""The estimates that are blended: kriging, extra trees, and Markov chains corrected by kriging."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rlflow.core.arrays import Floats, Ints
from rlflow.core.reach_rates import ReachRates
from rlflow.methods.inverse_chain import InverseChain
from rlflow.methods.inverse_chain.model import InverseChainModel
from rlflow.methods.inverse_chain.validation import FIRST_GAMMA
from rlflow.methods.kriging.city import CountSites, LinkProfiles
from rlflow.methods.kriging.regression import CountKernels, LogScale, Regression
from rlflow.methods.kriging.sources import FlowSource

KRIGING, TREES, ROUTES = "kriging", "extra trees", "known routes"
CHAIN = InverseChain(intervals=False, gamma=FIRST_GAMMA, penalty=0.015, tolerance=0.02)


def chain_name(source: str) -> str:
    return f"chain from {source}"


def member_names(sources: Sequence[FlowSource]) -> list[str]:
    return [KRIGING, TREES, *(chain_name(x.name) for x in sources if x.chain is not None)]


@dataclass(frozen=True, eq=False)
class Members:
    """What each member says of the links that were asked for. The others have 0."""

    flows: dict[str, Floats]  # (num_links,)
    chains: dict[str, InverseChainModel]  # before their correction
    deviations: Floats  # (num_links,) of a count's log(flow + offset), by kriging
    misses: Floats  # (num_counts,) of each count from the others, in standard deviations
    scale: LogScale


class MemberFits:
    """Fits of the members to the counts ``train``. A source's chain is fitted only once."""

    def __init__(
        self,
        city: LinkProfiles,
        sites: CountSites,
        nearby: CountKernels,
        train: Ints,
        rates: ReachRates | None,
    ) -> None:
        self._city, self._sites, self._nearby, self._train = city, sites, nearby, train
        held = sites.counts.select(np.delete(np.arange(len(sites.counts)), train))
        self._rates = None if rates is None else rates.without(held.counted_links())
        self._chains: dict[str, InverseChainModel | None] = {}

    def estimate(self, sources: Sequence[FlowSource], links: Ints) -> Members:
        loads = [load for source in sources for load in source.loads]
        regression = Regression(self._city, self._sites, self._train, loads, self._nearby)
        fits = {chain_name(source.name): self._chain(source) for source in sources}
        chains = {name: chain for name, chain in fits.items() if chain is not None}
        size, scale = self._city.network.num_links, regression.scale
        needed = np.union1d(links, self._sites.members[self._train].indices)
        trends = {KRIGING: np.zeros(size), TREES: np.zeros(size)}
        trends[TREES][needed] = regression.trees(needed)
        trends |= {name: scale.scores(chain.flows().links) for name, chain in chains.items()}
        flows, deviations = np.zeros((size, len(trends))), np.zeros(size)
        scores, spread = regression.krige(links, np.column_stack(list(trends.values())))
        flows[links], deviations[links] = scale.flows(scores), spread * scale.spread
        by_name = dict(zip(trends, flows.T, strict=True))
        return Members(by_name, chains, deviations, regression.misses, scale)

    def _chain(self, source: FlowSource) -> InverseChainModel | None:
        if source.chain is not None and source.name not in self._chains:
            counts = self._sites.counts.select(self._train)
            self._chains[source.name] = CHAIN.fit_design(source.chain, counts, self._rates)
        return self._chains.get(source.name)
