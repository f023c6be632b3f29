"""The log-posterior of a linear reward, as a function of its free coefficients."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
import torch

from rlflow.core import SolverError
from rlflow.core.arrays import Floats
from rlflow.methods.ru_irl.priors import Priors
from rlflow.models.route_choice.likelihood import RouteLikelihood
from rlflow.rewards.linear import Rewards
from rlflow.solvers.elimination import NoValueFunctionError

MAX_START_MOVES = 60


@dataclass(frozen=True, eq=False)
class RouteObjective:
    """Features are scaled to about 1, so that one set of step sizes suits any units."""

    likelihood: RouteLikelihood
    first: sp.csr_array  # (num_links, num_free)
    turns: sp.csr_array  # (num_turns, num_free), with the link that each enters
    fixed: Rewards  # what the fixed coefficients give
    priors: Priors

    def rewards(self, point: Floats) -> Rewards:
        return Rewards(self.fixed.first + self.first @ point, self.fixed.turns + self.turns @ point)

    def _tensors(self, point: Floats, gradient: bool = False) -> list[torch.Tensor]:
        rewards = self.rewards(point)
        return [torch.tensor(x, requires_grad=gradient) for x in (rewards.first, rewards.turns)]

    def value(self, point: Floats) -> float:
        """-inf where no value function exists."""
        try:
            total = self.likelihood.total(*self._tensors(point))
        except SolverError:
            return -np.inf
        return total.item() + self.priors.log_density(point)

    def evaluate(self, point: Floats) -> tuple[float, Floats, Floats]:
        """The value, its gradient, and each trip's correction. Raises where no values exist."""
        first, turns = self._tensors(point, gradient=True)
        corrections = self.likelihood.corrections(first, turns)
        total = self.likelihood.total(first, turns, corrections)
        by_first, by_turn = torch.autograd.grad(total, [first, turns])
        gradient = self.first.T @ by_first.numpy() + self.turns.T @ by_turn.numpy()
        value = total.item() + self.priors.log_density(point)
        return value, gradient + self.priors.gradient(point), corrections.detach().numpy()

    @cached_property
    def trip_features(self) -> Floats:
        """(num_trips, num_free)."""
        likelihood = self.likelihood
        return likelihood.routing.earned(
            likelihood.trips, self.first.toarray(), self.turns.toarray()
        )

    def valid_start(self, point: Floats) -> Floats:
        """Make each cycle that is too attractive dearer, in growing steps, until values exist."""
        network, step = self.likelihood.routing.network, 0.5
        for moves in range(MAX_START_MOVES + 1):
            try:
                self.likelihood.corrections(*self._tensors(point))
                break
            except NoValueFunctionError as error:
                cycle = np.array(error.cycle)
                turns = network.find_turns(cycle, np.roll(cycle, -1))
                lap = self.turns[turns].sum(axis=0)
                if not lap.any() and self.fixed.turns[turns].any():
                    raise SolverError(
                        f"{error} Lower the fixed coefficients, or free them"
                    ) from None
                if not lap.any() or moves == MAX_START_MOVES:
                    raise SolverError(
                        f"no coefficients of these features can work: {error} Add a feature that "
                        "the cycle has, such as link_constant or u_turn, or mark the centroids"
                    ) from None
                point = point - (max(error.reward, 0) + step * len(cycle)) * lap / (lap @ lap)
            except SolverError:  # value iteration ran out of steps, and names no cycle
                if moves == MAX_START_MOVES // 10:
                    raise
                point = np.minimum(point, 0) - 2 * step
            step *= 1.5
        return point
