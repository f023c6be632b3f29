"""A fitted CRL-F model: deterministic policies mixed, each kept as a route from every link."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rlflow.core import Flows, Network, Status, Trips
from rlflow.core.arrays import Floats, Ints, offsets, sum_by
from rlflow.core.charts import Diagnostics
from rlflow.core.errors import check_setting
from rlflow.core.stored import stored
from rlflow.methods.crl_f.curves import curves_chart
from rlflow.solvers.soft_vi.iteration import Visitation


def pack(routes: Trips) -> bytes:
    """Routes of one policy merge, so they compress to about a byte for each link driven."""
    return zlib.compress(np.concatenate([routes.lengths, routes.links]).astype("<i4").tobytes())


@stored("mixed_policy")
@dataclass(frozen=True, eq=False)
class MixedPolicy:
    """A trip draws one policy and one first link, independently, and follows that route."""

    packed: NDArray[np.uint8]  # policy i is packed[ptr[i] : ptr[i + 1]]
    ptr: Ints  # (num_policies + 1,)
    weights: Floats  # (num_policies,)
    shares: Floats  # (num_first_links,)

    def __len__(self) -> int:
        return len(self.weights)

    def routes(self, policy: int) -> Trips:
        """One policy's routes, weighted by the shares of their first links."""
        data = zlib.decompress(self.packed[self.ptr[policy] : self.ptr[policy + 1]].tobytes())
        lengths, links = np.split(np.frombuffer(data, dtype="<i4"), [len(self.shares)])
        return Trips.numbered(links, offsets(lengths), self.shares)

    def visitation(self, network: Network) -> Visitation:
        """The exact expectation for one trip, where Eq. 36 has a sample."""
        links, stops = np.zeros((2, network.num_links))
        turns = np.zeros(network.num_turns)
        for policy, weight in enumerate(self.weights):
            routes = self.routes(policy)
            links += weight * routes.link_loads(network)
            turns += weight * routes.turn_loads(network)
            stops += weight * sum_by(routes.last, routes.weights, network.num_links)
        return Visitation(links, turns, stops)

    def sample(self, size: int, rng: np.random.Generator) -> Trips:
        check_setting("the number of trips", size, size >= 1, "1 or more")
        drawn = [
            self.routes(policy).select(rng.choice(len(self.shares), made, p=self.shares))
            for policy, made in enumerate(rng.multinomial(size, self.weights))
            if made
        ]
        links = np.concatenate([trips.links for trips in drawn])
        ptr = offsets(np.concatenate([trips.lengths for trips in drawn]))
        shuffled = Trips.numbered(links, ptr).select(rng.permutation(size))
        return Trips.numbered(shuffled.links, shuffled.ptr)


@stored("crl_f")
@dataclass(frozen=True, eq=False)
class CrlFModel:
    """A mixed policy, and the number of trips that it stands for."""

    network: Network
    policy: MixedPolicy
    scale: float  # beta of Eq. 21
    population: float  # M of Eq. 17
    game: Mapping[str, float]  # how APPROPO ended: its verdict, distances and counters
    status: Status
    curves: pd.DataFrame | None = None  # of an agent that is not the planner: curve, call, value

    def flows(self) -> Flows:
        visits = self.policy.visitation(self.network)
        return Flows(self.network, self.scale * visits.links, self.scale * visits.turns)

    def sample(self, size: int, rng: np.random.Generator) -> Trips:
        return self.policy.sample(size, rng)

    def diagnostics(self) -> Diagnostics:
        sizes = {"population": self.population, "scale": self.scale, "policies": len(self.policy)}
        charts = [] if self.curves is None or self.curves.empty else [curves_chart(self.curves)]
        return Diagnostics({**self.game, **sizes}, charts=charts)
