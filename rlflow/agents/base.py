"""What every agent can do, how its policy is played out, and the random control."""

from collections.abc import Mapping
from typing import Protocol

import numpy as np

from rlflow.core import Trips
from rlflow.core.arrays import Bools, Ints, offsets
from rlflow.core.monitor import State
from rlflow.envs.road_network import RoadNetworkEnv
from rlflow.envs.road_network_vector import Observations, RoadNetworkVectorEnv


class Agent(Protocol):
    """It is built on one environment, whose rewards may change between calls of ``learn``."""

    def learn(self) -> Mapping[str, float]:
        """Improve the policy for the current rewards. Returns points for curves."""

    def act(self, observations: Observations, mask: Bools) -> Ints:
        """The policy's action for each trip, among those that its row of ``mask`` allows."""

    def state(self) -> State:
        """All that an agent with the same settings needs to carry on from here."""

    def restore(self, state: State) -> None: ...


class Rollout:
    """One trip from each first link. Turns are certain, so that measures a policy exactly."""

    def __init__(self, env: RoadNetworkEnv) -> None:
        self._origins = np.flatnonzero(env.usual_mdp.start)
        self._shares = env.usual_mdp.start[self._origins]
        self._envs = RoadNetworkVectorEnv(env, len(self._origins))

    def play(self, agent: Agent) -> tuple[Trips, float]:
        """The agent's routes, weighted by their first links' shares, and its expected return."""
        observations, info = self._envs.reset(options={"origin": self._origins})
        driving = np.ones(len(self._origins), dtype=bool)
        visits, returns = [info["visited"]], np.zeros(len(driving))
        while driving.any():
            actions = agent.act(observations, info["action_mask"] > 0)
            observations, rewards, terminated, truncated, info = self._envs.step(actions)
            visits.append(np.where(driving, info["visited"], -1))
            returns += np.where(driving, rewards, 0)
            driving &= ~(terminated | truncated)
        table = np.stack(visits, axis=1)
        routes = Trips.numbered(table[table >= 0], offsets((table >= 0).sum(axis=1)), self._shares)
        return routes, float(self._shares @ returns)


def random_actions(mask: Bools, rng: np.random.Generator) -> Ints:
    """For each row of the mask, any of its legal actions, evenly."""
    return np.where(mask, rng.random(mask.shape), -1).argmax(axis=1)


class RandomAgent:
    """Each call of ``learn`` starts a new stream of random legal actions."""

    def __init__(self, seed: int = 0) -> None:
        self._seed = seed
        self.restore({"calls": np.array(0)})

    def learn(self) -> Mapping[str, float]:
        self.restore({"calls": np.array(self._calls + 1)})
        return {}

    def act(self, observations: Observations, mask: Bools) -> Ints:
        return random_actions(mask, self._rng)

    def state(self) -> State:
        return {"calls": np.array(self._calls)}

    def restore(self, state: State) -> None:
        self._calls = int(state["calls"].item())
        self._rng = np.random.default_rng([self._seed, self._calls])
