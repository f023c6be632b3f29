"""The new equilibrium of simulated travellers, found from the routes that they took before."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from rlflow.core import Status
from rlflow.core.arrays import Bools, Floats, Ints, offsets
from rlflow.core.kernels import njit
from rlflow.core.monitor import SILENT, Monitor
from rlflow.solvers.assignment.bpr import Bpr
from rlflow.solvers.probit.travellers import some_paths
from rlflow.solvers.shortest_paths import ShortestPaths

SWEEPS = 12  # over the routes in use, between two searches for new ones
SETTLED = 0.05  # the share of the whole change that the last round may still move


@dataclass(frozen=True, eq=False)
class PathFlows:
    """Routes, sorted by traveller. Their costs are the perceived ones, without delays."""

    paths: ShortestPaths
    traveller: Ints  # (num_paths,)
    flows: Floats  # (num_paths,)

    def select(self, chosen: Ints) -> "PathFlows":
        paths = some_paths(self.paths, chosen)
        return PathFlows(paths, self.traveller[chosen], self.flows[chosen])

    def joined(self, other: "PathFlows") -> "PathFlows":
        ours, theirs = self.paths, other.paths
        ptr = np.r_[ours.ptr, ours.ptr[-1] + theirs.ptr[1:]]
        paths = ShortestPaths(np.r_[ours.links, theirs.links], ptr, np.r_[ours.costs, theirs.costs])
        traveller = np.r_[self.traveller, other.traveller]
        both = PathFlows(paths, traveller, np.r_[self.flows, other.flows])
        return both.select(np.argsort(traveller, kind="stable"))


def incidence(paths: ShortestPaths, num_links: int) -> sp.csr_array:
    """(num_paths, num_links)."""
    entries = np.ones(len(paths.links)), paths.links, paths.ptr
    return sp.csr_array(entries, shape=(len(paths.costs), num_links))


def reroute(
    used: PathFlows,
    search: Callable[[Floats, Bools | None], ShortestPaths],
    bpr: Bpr,
    background: Floats,
    max_rounds: int,
    monitor: Monitor = SILENT,
    first: Bools | None = None,
) -> tuple[PathFlows, Status]:
    """Move flow to cheaper routes until the delays settle.

    Args:
        used: one route for each traveller. An infinite cost marks one that is closed.
        search: the best routes of some travellers or of all, given each link's delay.
        background: the flow that adds to the travellers' own on each link. It may be negative.
        first: the only travellers who can gain before any delay has changed, if they are known.

    Travellers with no route are left out of the result.
    """
    size, volumes = len(background), used.flows
    uses = incidence(used.paths, size)
    flows = start = background + used.flows @ uses
    for step in range(1, max_rounds + 1):
        monitor.progress("Rerouting", step - 1, max_rounds)
        delays, last = bpr.times(np.maximum(flows, 0)) - bpr.free, flows
        best = search(delays, first if step == 1 else None)
        lowest = np.full(len(volumes), np.inf)
        np.minimum.at(lowest, used.traveller, used.paths.costs + uses @ delays)
        better = np.flatnonzero(best.costs < lowest * (1 - 1e-9))
        new = some_paths(best, better)
        new = ShortestPaths(new.links, new.ptr, new.costs - incidence(new, size) @ delays)
        moved = np.where(np.isinf(lowest[better]), volumes[better], 0.0)
        used = used.select(np.flatnonzero(used.paths.found)).joined(PathFlows(new, better, moved))
        uses = incidence(used.paths, size)
        flows = background + used.flows @ uses
        groups, paths = offsets(np.bincount(used.traveller)), used.paths
        for _ in range(SWEEPS):
            _sweep(paths.links, paths.ptr, paths.costs, groups, used.flows, flows, *bpr)
        residual = np.abs(flows - last).sum() / max(np.abs(flows - start).sum(), 1e-9)
        residual = float(residual) if bpr.delay.any() else 0.0
        if residual <= SETTLED:
            break
    message = f"the last of {step} rounds of rerouting still moved {residual:.0%} of the change"
    status = Status(residual <= SETTLED, step, residual, "" if residual <= SETTLED else message)
    return used.select(np.flatnonzero(used.flows > 0)), status


@njit(cache=True)
def _sweep(
    links: Ints,
    ptr: Ints,
    fixed: Floats,
    groups: Ints,
    carried: Floats,
    flows: Floats,
    free: Floats,
    delay: Floats,
    capacity: Floats,
    power: Floats,
) -> None:
    """A Newton step between each two successive routes of a traveller, towards the cheaper."""
    side = np.zeros(len(flows))
    for group in range(len(groups) - 1):
        for one in range(groups[group], groups[group + 1]):
            for other in range(one + 1, groups[group + 1]):
                if carried[one] + carried[other] == 0:
                    continue
                for path, sign in ((one, -1.0), (other, 1.0)):
                    for visit in range(ptr[path], ptr[path + 1]):
                        side[links[visit]] += sign
                saving, slope = fixed[one] - fixed[other], 1e-300
                for path in (one, other):
                    for link in links[ptr[path] : ptr[path + 1]]:
                        if side[link] and delay[link] > 0 and flows[link] > 0:
                            lost = delay[link] * (flows[link] / capacity[link]) ** power[link]
                            saving -= side[link] * lost
                            slope += power[link] * lost / flows[link]
                moved = max(-carried[other], min(carried[one], saving / slope))
                carried[one] -= moved
                carried[other] += moved
                for path in (one, other):
                    for link in links[ptr[path] : ptr[path + 1]]:
                        flows[link] += side[link] * moved
                        side[link] = 0
