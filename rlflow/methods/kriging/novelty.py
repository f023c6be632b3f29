"""Links unlike any counted one. Held-out counts cannot show the error on them."""

from dataclasses import dataclass

import numpy as np

from rlflow.core.arrays import Bools, Floats, Ints
from rlflow.features import profile, roads
from rlflow.methods.kriging.city import CountSites, LinkProfiles

EDGE = 0.02  # the quantile of the counted links' loads below which links are new
CHANCE = 3.0
FADE = 2.0  # a load this many times beyond the counted ones is wholly new
DAMPING = 0.5  # below the edge, flows fall with this power of the load
SOFT, SHARP = 0.5, 0.65  # the counts' 3% quantile over their 25% quantile
FEWEST = 20  # counts, to judge that


@dataclass(frozen=True, eq=False)
class Novelty:
    """For each link."""

    unlike: Floats  # from 0 to 1
    damping: Floats  # a factor on the flow
    loads: Floats  # by which it was judged


def find_novelty(city: LinkProfiles, sites: CountSites, train: Ints, loads: Floats) -> Novelty:
    """A link is wholly new if its load is far below those of the counted links, or if it is a
    connector and none is counted. It is half new if its load is far above, or its type uncounted.
    """
    members = sites.members[train]
    loads = city.both_ways(loads)
    loads = loads + 1e-3 * loads.mean() + 1e-300
    counted, seen = members @ loads, members.sum(axis=0) > 0
    below = np.log(np.quantile(counted, EDGE) / loads).clip(0)
    # Where detectors stand at random, about that share of all links is below the edge by chance.
    below *= ~seen * np.clip(1 - CHANCE * EDGE / (np.mean(below > 0) + 1e-9), 0, 1)
    above = np.log(loads / counted.max()).clip(0, np.log(FADE)) / 2
    kinds, connector = profile.road_types(city.network), roads.connectors(city.network)
    new_type = np.maximum(0.5 * ~np.isin(kinds, kinds[seen]), connector & ~connector[seen].any())
    unlike = np.maximum(np.maximum(below, above) / np.log(FADE), new_type).clip(max=1)
    return Novelty(unlike, np.exp(-DAMPING * below), loads)


def truncation(counts: Floats) -> float:
    """From 0 to 1, how plainly the counts stop at a threshold, with no tail of quiet links."""
    lowest, low = np.quantile(counts, [0.03, 0.25])
    if len(counts) < FEWEST or not low > 0:
        return 0.0
    return float(np.clip((lowest / low - SOFT) / (SHARP - SOFT), 0, 1))


def below_threshold(flows: Floats, loads: Floats, seen: Bools, threshold: float) -> Floats:
    """The flows, if only links above the threshold were chosen for counting.

    The share of the busiest links that is counted tells how many links are above it in all. The
    others fall away from it as the behavioural layer's loads do.
    """
    size, loads = int(seen.sum()), loads + 1e-3 * loads.mean() + 1e-300
    busiest = np.argsort(-flows, kind="stable")[: size // 2 + 1]
    above = int(size * (len(busiest) + 1) / (seen[busiest].sum() + 1))
    free = np.flatnonzero(~seen)
    quiet = free[np.argsort(-(flows**2 * loads)[free], kind="stable")][above - size :]
    shape, capped = np.sort(loads)[::-1][above:], flows.copy()
    capped[quiet] = np.minimum(flows[quiet], threshold * shape / shape[:1])
    return capped
