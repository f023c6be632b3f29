"""From the members' estimates to one flow for each link, with its uncertainty."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from rlflow.core import Counts, Network
from rlflow.core.arrays import Bools, Floats, Ints, sum_by
from rlflow.features import roads
from rlflow.methods.kriging.members import Members
from rlflow.methods.kriging.novelty import Novelty

ROUNDS = 10  # of scaling links to the counts that they share


@dataclass(frozen=True, eq=False)
class Blend:
    """Flows, with the standard deviation of a count's log(flow + offset)."""

    links: Floats  # (num_links,)
    turns: Floats  # (num_turns,)
    deviations: Floats  # (num_links,)

    def towards(self, other: "Blend", shares: Floats, network: Network) -> "Blend":
        """With this share of another blend on each link, and on the turns out of it."""
        return Blend(
            self.links + shares * (other.links - self.links),
            self.turns + shares[network.turn_from] * (other.turns - self.turns),
            self.deviations + shares * (other.deviations - self.deviations),
        )

    def moved(self, links: Floats, offset: float, width: float, network: Network) -> "Blend":
        """With other flows, whose intervals still reach the present ones."""
        move = np.abs(np.log((links + offset) / (self.links + offset))) / width
        turns = self.turns * (links / (self.links + 1e-300))[network.turn_from]
        return Blend(links, turns, np.hypot(self.deviations, move))


def turn_shares(members: Members, weights: Mapping[str, float], network: Network) -> Floats:
    """The share of its link's flow that makes each turn, as the chains have it."""
    shares = [chain.chain.weights for chain in members.chains.values()]
    return np.average(shares, axis=0, weights=[weights[name] for name in members.chains])


def blend_members(
    members: Members, weights: Mapping[str, float], novelty: Novelty, network: Network
) -> Blend:
    """Where no similar link is counted, the chains decide, as they conserve flow."""
    shares = [weights[name] for name in members.flows]
    flows, offset = np.array(list(members.flows.values())), members.scale.offset
    links = np.average(flows, axis=0, weights=shares)
    chains = [chain.flows().links for chain in members.chains.values()]
    conserved = np.average(chains, axis=0, weights=[weights[name] for name in members.chains])
    links = links + novelty.unlike * (conserved - links)
    apart = np.average(np.log((flows + offset) / (links + offset)) ** 2, axis=0, weights=shares)
    deviations = np.sqrt(members.deviations**2 + apart) * (1 + novelty.unlike)
    links = links * novelty.damping
    turns = links[network.turn_from] * turn_shares(members, weights, network)
    return Blend(links, turns, deviations)


def meet_counts(blend: Blend, counts: Counts, network: Network, through: Bools) -> Blend:
    """Give counted links and turns their counts. Links in series with them change as much.

    They need not be equal, since networks lack side streets, except on the links ``through``.
    """
    links, turns = blend.links + 1e-9, blend.turns + 1e-9
    stated = 0 if counts.noise is None else np.nan_to_num(counts.noise)
    estimates = counts.predict(links, turns)
    trust = 1 / (1 + (stated / (0.1 * (estimates + counts.values))) ** 2)
    targets = estimates + trust * (counts.values - estimates)
    seen = sp.hstack([counts.links, counts.turns], format="csr")
    both, times = np.r_[links, turns], seen.sum(axis=0)
    for _ in range(ROUNDS):
        ratios = seen.T @ (targets / (seen @ both + 1e-300))
        both = both * np.divide(ratios, times, out=np.ones(len(both)), where=times > 0)
    (met, met_turns), (counted, counted_turns) = (
        np.split(x, [len(links)]) for x in (both, times > 0)
    )
    stretch = stretches(network)
    sizes = np.bincount(stretch, counted)[stretch]
    level, change = (
        sum_by(stretch, x * counted, len(links))[stretch] / sizes.clip(1)
        for x in (met, met - links)
    )
    in_series = np.where(through & (sizes > 0), level, np.maximum(links + change, 0))
    met = np.where(counted, met, in_series)
    turns = np.where(counted_turns, met_turns, blend.turns * (met / links)[network.turn_from])
    # A link carries at least its turns. If it is counted, its other turns give way instead.
    own, others = (
        sum_by(network.turn_from, turns * x, len(met)) for x in (counted_turns, ~counted_turns)
    )
    met = np.where(counted, met, np.maximum(met, own + others))
    room = (np.clip(met - own, 0, others) / (others + 1e-300))[network.turn_from]
    return Blend(met, np.where(counted_turns, turns, turns * room), blend.deviations)


def stretches(network: Network) -> Ints:
    """A label that links share if traffic has no way in or out between them."""
    onward, size = ~roads.turning_back(network), network.num_links
    ways_out, ways_in = (
        np.bincount(x[onward], minlength=size) for x in (network.turn_from, network.turn_to)
    )
    series = onward & (ways_out[network.turn_from] == 1) & (ways_in[network.turn_to] == 1)
    return connected_components(network.turn_matrix(only=series), directed=False)[1].astype(
        np.int64
    )
