"""Agents that seek the best return in ``rlflow/RoadNetwork-v0``."""

from rlflow.agents.base import Agent, RandomAgent, Rollout
from rlflow.agents.dqn import Dqn, DqnSettings
from rlflow.agents.planner import Planner

__all__ = ["Agent", "Dqn", "DqnSettings", "Planner", "RandomAgent", "Rollout"]
