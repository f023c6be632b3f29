"""Tabular soft value iteration. Only ``autograd`` imports torch."""

from rlflow.solvers.soft_vi.iteration import SoftPolicy, soft_value_iteration

__all__ = ["SoftPolicy", "soft_value_iteration"]
