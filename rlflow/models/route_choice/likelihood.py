"""The likelihood of trips (Eqs. 16 and 17), differentiable in the rewards."""

from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from rlflow.core import InputError, Trips
from rlflow.core.arrays import Floats, sum_by
from rlflow.models.route_choice.routing import Routing
from rlflow.rewards.linear import Rewards
from rlflow.solvers.elimination.autograd import log_partition


class RouteLikelihood:
    r"""A trip's log-likelihood is its reward, plus a correction that needs the solver.

    .. math:: \log p(\tau) = r(\tau) - v(o) - (1 - \gamma) \sum_t v(s_t) + \sum_{gaps} \log G[a, b]

    The third term covers the links that were chosen, and the last sums over all ways to fill
    each gap. All queries are prepared once, and answered by one elimination.

    Shapes:
        first: (num_links,), the reward for choosing a first link. Unused with ``origin=link``.
        turns: (num_turns,), the reward of each turn with the link that it enters.
    """

    def __init__(self, routing: Routing, trips: Trips) -> None:
        self.routing, self.trips = routing, trips
        graph = routing.solver.graph
        ends = graph.end_of[trips.last]
        # Each term is: the trip, its factor, and the two ends of a query.
        terms = [(np.arange(len(trips)), -1.0, graph.start_of[trips.first], ends)]
        if routing.gamma < 1:
            chosen = np.ones(len(trips.links), dtype=bool)
            chosen[trips.ptr[:-1]] = routing.origin == "node"
            owner = trips.trip_of_visit[chosen]
            terms.append((owner, routing.gamma - 1, trips.links[chosen], ends[owner]))
        owners, factors, origins, destinations = zip(*terms, strict=True)
        self._owner = torch.tensor(np.concatenate(owners))
        self._factor = torch.tensor(np.repeat(factors, [len(owner) for owner in owners]))
        self._queries = routing.solver.between_vertices(
            np.concatenate(origins), np.concatenate(destinations), routing.destination == "link"
        )
        self._gaps = _Gaps(routing, trips) if trips.has_gaps else None

    def corrections(self, first: Tensor, turns: Tensor) -> Tensor:
        """For each trip; -inf if it has no route. Raises ``SolverError`` without values."""
        given = first if self.routing.origin == "node" else None
        values = log_partition(self._queries, turns, given)
        terms = torch.where(values.isfinite(), self._factor.to(values) * values, -torch.inf)
        sums = terms.new_zeros(len(self.trips)).index_add(0, self._owner.to(terms.device), terms)
        if self._gaps is None:
            return sums
        return sums.index_add(0, self._gaps.owner.to(terms.device), self._gaps.fill(turns, given))

    @cached_property
    def _use(self) -> tuple[Tensor, Tensor, Tensor]:
        trips, network = self.trips, self.routing.network
        starts = sum_by(trips.first, trips.weights, network.num_links)
        use = starts * (self.routing.origin == "node"), trips.turn_loads(network), trips.weights
        return torch.tensor(use[0]), torch.tensor(use[1]), torch.tensor(use[2])

    def total(self, first: Tensor, turns: Tensor, corrections: Tensor | None = None) -> Tensor:
        """The weighted sum over trips, which must be possible. Its cost ignores their length."""
        if corrections is None:
            corrections = self.corrections(first, turns)
        starts, loads, weights = (use.to(turns.device) for use in self._use)
        return starts @ first.double() + loads @ turns.double() + weights @ corrections

    def of_each(self, rewards: Rewards) -> Floats:
        """The log-likelihood of each trip, per traversal; -inf if it is impossible."""
        corrections = self.corrections(torch.tensor(rewards.first), torch.tensor(rewards.turns))
        scores = self.routing.earned(self.trips, rewards.first, rewards.turns) + corrections.numpy()
        return np.where(self.routing.possible(self.trips), scores, -np.inf)


class _Gaps:
    """The sum over all walks that could fill each gap."""

    def __init__(self, routing: Routing, trips: Trips) -> None:
        if routing.gamma < 1:
            raise InputError("trips with gaps need gamma=1. Split or drop the broken ones")
        visits = trips.after_gaps
        owner = trips.trip_of_visit[visits]
        before, after, last = trips.links[visits - 1], trips.links[visits], trips.last[owner]
        self.owner, self._first_passage = torch.tensor(owner), routing.destination == "link"
        self._at_end = torch.tensor(after == last)
        pairs = [(before, after)]
        if self._first_passage:
            pairs += [(before, last), (last, last), (last, after)]
        self._queries = routing.solver.walk_queries(*np.concatenate(pairs, axis=1))

    def fill(self, turns: Tensor, first: Tensor | None) -> Tensor:
        logs = log_partition(self._queries, turns, first)
        if not self._first_passage:
            return logs
        # No filling may pass the last link d, so the walks through d are taken away.
        walks, to_last, returns, from_last = logs.reshape(4, -1)
        at_end, reaches = self._at_end.to(logs.device), to_last - returns
        through = torch.where(at_end | walks.isinf(), -torch.inf, reaches + from_last - walks)
        # What is left below rounding error is nothing: every walk passes d.
        blocked = through > -1e-12
        others = walks + torch.log(-torch.expm1(through.masked_fill(blocked, -1.0)))
        return torch.where(at_end, reaches, others.masked_fill(blocked, -torch.inf))
