"""Fitted rewards that go beyond the linear one: turn effects, and graph networks."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import torch
from numpy.typing import NDArray

from rlflow.core import InputError, Network
from rlflow.core.arrays import Floats
from rlflow.core.stored import stored
from rlflow.features.graph_inputs import GraphInputs
from rlflow.rewards.linear import LinearReward, RewardModel, Rewards

Weights = Mapping[str, NDArray[np.float32]]


def added(one: Rewards, other: Rewards) -> Rewards:
    return Rewards(one.first + other.first, one.turns + other.turns)


@stored("graph_reward")
@dataclass(frozen=True, eq=False)
class GraphReward:
    """The mean of several graph networks, which differ in their random numbers."""

    inputs: GraphInputs
    width: int
    layers: int
    members: tuple[Weights, ...]

    def rewards(self, network: Network) -> Rewards:
        from rlflow.rewards.graph_network import GraphNetwork, link_graph

        graph = link_graph(network, self.inputs)
        module, outputs = GraphNetwork(graph, self.width, self.layers), []
        for weights in self.members:
            module.set_weights(weights)
            with torch.no_grad():
                outputs.append(module(graph.x, graph.edge_index, graph.edge_attr))
        first, turns = (torch.stack(part).mean(0).numpy() for part in zip(*outputs, strict=True))
        return Rewards(first, turns)


@stored("turn_effects")
@dataclass(frozen=True, eq=False)
class TurnEffects:
    """A reward for each turn of one network, whatever its attributes become."""

    values: Floats  # (num_turns,)
    fingerprint: str  # of the network's link ids and turns

    @classmethod
    def on(cls, network: Network, values: Floats) -> "TurnEffects":
        return cls(values, _fingerprint(network))

    def rewards(self, network: Network) -> Rewards:
        if _fingerprint(network) != self.fingerprint:
            raise InputError(
                "the turn effects belong to a network with other links or turns. "
                "Use the reward's without_effects() on this one"
            )
        return Rewards(np.zeros(network.num_links), self.values)


@stored("learned_reward")
@dataclass(frozen=True, eq=False)
class LearnedReward:
    """The sum of its parts."""

    linear: LinearReward
    graph: GraphReward | None = None
    effects: TurnEffects | None = None
    plugin: RewardModel | None = None

    def rewards(self, network: Network) -> Rewards:
        total = self.linear.rewards(network)
        for part in (self.effects, self.graph, self.plugin):
            if part is not None:
                total = added(total, part.rewards(network))
        return total

    def without_effects(self) -> "LearnedReward":
        """The part that applies to any network with the same kinds of attributes."""
        return replace(self, effects=None)


def _fingerprint(network: Network) -> str:
    turns = np.stack([network.turn_from, network.turn_to]).astype("<i8")
    return hashlib.sha256("\n".join(network.link_ids).encode() + turns.tobytes()).hexdigest()
