"""User equilibrium over listed paths, for costs that are not sums over links."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rlflow.core import Network, SolverError, Trips
from rlflow.core.arrays import Floats, Ints

PROBE = 1e-4  # vehicles, for the slope of a link's time


def path_equilibrium(
    network: Network,
    paths: Trips,
    pair: Ints,
    link_times: Callable[[Floats], Floats],
    surcharge: Floats,
    *,
    gap: float = 1e-8,
    max_steps: int = 5000,
) -> Trips:
    """Shift the paths' weights within each pair, until every path in use is a cheapest one.

    A path costs the times of its links plus its own ``surcharge``. It suits small networks only.
    """
    uses, flows = paths.link_incidence(network).toarray(), paths.weights.copy()
    groups = [np.flatnonzero(pair == one) for one in np.unique(pair)]
    for _ in range(max_steps):
        costs = uses @ link_times(flows @ uses) + surcharge
        least = sum(flows[group].sum() * costs[group].min() for group in groups)
        if flows @ costs - least <= gap * least:
            return replace(paths, weights=flows)
        for group in groups:
            best = group[costs[group].argmin()]
            for path in group[(flows[group] > 0) & (group != best)]:
                loads, change = flows @ uses, uses[path] - uses[best]
                times = link_times(loads)
                saving = change @ times + surcharge[path] - surcharge[best]
                slope = change**2 @ (link_times(loads + PROBE) - times) / PROBE
                moved = np.clip(saving / max(slope, 1e-12), 0, flows[path])  # a Newton step
                flows[path] -= moved
                flows[best] += moved
    raise SolverError(f"the paths are not in equilibrium after {max_steps} steps")
