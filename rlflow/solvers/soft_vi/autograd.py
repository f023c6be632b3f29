"""Soft value iteration as a differentiable torch function."""

from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from rlflow.core.mdp import TabularMDP
from rlflow.solvers.soft_vi.iteration import soft_value_iteration


class _SoftValue(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, turn_reward: Tensor, stop_reward: Tensor, mdp: TabularMDP, gamma: float
    ) -> Tensor:
        rewards = turn_reward.numpy(force=True), stop_reward.numpy(force=True)
        ctx.policy, ctx.gamma = soft_value_iteration(mdp, *rewards, gamma=gamma), gamma
        return torch.tensor(ctx.policy.values[0], device=turn_reward.device)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, Tensor, None, None]:
        # dV(s)/dr(a) is the discounted use of a by trips from s. Use is linear in the starts,
        # so one forward pass that starts with the upstream gradient gives the whole product.
        use = ctx.policy.visitation(gradient.numpy(force=True), ctx.gamma)
        return gradient.new_tensor(use.turns), gradient.new_tensor(use.stops), None, None


def soft_value(
    mdp: TabularMDP, turn_reward: Tensor, stop_reward: Tensor | None = None, *, gamma: float = 1.0
) -> Tensor:
    """The soft value of starting on each link: for ``gamma = 1``, its log-partition.

    Shapes:
        turn_reward: (num_turns,).
        stop_reward: (num_links,).
        output: (num_links,) float64, -inf where no stop can be reached in time.
    """
    if stop_reward is None:
        stop_reward = turn_reward.new_zeros(mdp.num_links)
    return _SoftValue.apply(turn_reward.double(), stop_reward.double(), mdp, gamma)
