"""All that is known of a network's links before any count, and the counts as places among them."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import scipy.sparse as sp

from rlflow.core import Counts, Network, Zones
from rlflow.core.arrays import Floats, Ints
from rlflow.features import profile, roads
from rlflow.features.gravity import Gravity, gravity


@dataclass(frozen=True, eq=False)
class LinkProfiles:
    """The behavioural layer's loads, and the features of each link."""

    network: Network
    gravity: Gravity
    opposite: Ints  # (num_links,)
    xy: Floats  # (num_links, 2)
    attributes: Floats  # (num_links, num_attributes)
    types: Floats  # (num_links, num_types) indicators
    context: Floats  # (num_links, ...) of the roads around, which only the trees use

    def both_ways(self, values: Floats) -> Floats:
        """The mean of a link's value and its opposite's."""
        return (values + values[self.opposite]) / 2

    @cached_property
    def streets(self) -> sp.csr_array:
        """Rows of length 1 that mix each link with its opposite."""
        own = sp.eye_array(self.network.num_links, format="csr")
        both = own + own[self.opposite]
        return sp.csr_array(sp.diags_array(both.power(2).sum(axis=1) ** -0.5) @ both)

    @cached_property
    def usual_turns(self) -> Floats:
        """The odds of each turn, when nothing else is known: U-turns are rare."""
        return np.where(roads.turning_back(self.network), 0.02, 1)

    @cached_property
    def turn_shares(self) -> Floats:
        """The share of a link's flow that the behavioural layer expects to make each turn."""
        network, use = self.network, self.gravity.use
        thin = 0.02 * self.gravity.loads[network.turn_from] + 1e-6
        turns = use.turns + thin * self.usual_turns
        return turns / (network.totals_at_turns(turns) + use.ends[network.turn_from])

    def sites(self, counts: Counts) -> "CountSites":
        """A turn count is read as a count of its first link, of which it sees a share."""
        network = self.network
        entries = (self.turn_shares, (np.arange(network.num_turns), network.turn_from))
        by_turns = counts.turns @ sp.csr_array(entries, (network.num_turns, network.num_links))
        seen = sp.csr_array(counts.links + by_turns)
        sizes = seen.sum(axis=1)
        members = sp.csr_array(sp.diags_array(1 / sizes) @ seen)
        return CountSites(counts, members, sizes, by_turns.sum(axis=1) / sizes)


@dataclass(frozen=True, eq=False)
class CountSites:
    """Counts as observations of the mean flow on some links."""

    counts: Counts
    members: sp.csr_array  # (num_counts, num_links) each row adds up to 1
    sizes: Floats  # (num_counts,) how many links' flow each count sees
    by_turns: Floats  # (num_counts,) the share of that which is seen on turns

    @property
    def flows(self) -> Floats:
        """The mean flow on each count's links."""
        return self.counts.values / self.sizes

    def mean(self, values: Floats) -> Floats:
        """Each column's mean over the sites."""
        return self.members.mean(axis=0) @ values


@lru_cache(maxsize=1)  # cross-validation fits one network many times
def describe_city(network: Network, zones: Zones | None, cars: bool = False) -> LinkProfiles:
    """No count has a part in this."""
    loaded, xy = gravity(network, zones, cars), profile.midpoints(network)
    attributes, types = profile.road_attributes(network), profile.type_indicators(network)
    own = np.c_[attributes, types, np.log(loaded.loads + 0.5)]
    corridor = profile.along_corridors(network, loaded.loads, own)
    context = np.c_[corridor, profile.surroundings(network, xy, loaded.loads), xy]
    return LinkProfiles(
        network, loaded, roads.opposite_links(network), xy, attributes, types, context
    )
