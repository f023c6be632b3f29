"""The exact optimum, by backward induction on the tabular MDP."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from rlflow.core.arrays import Bools, Floats, Ints
from rlflow.core.kernels import njit
from rlflow.core.monitor import State
from rlflow.envs.road_network import RoadNetworkEnv
from rlflow.envs.road_network_vector import Observations

STOP = -1


class Planner:
    """An agent that reads the environment's tables. Of equal actions it prefers the stop."""

    def __init__(self, env: RoadNetworkEnv) -> None:
        self._env = env
        self._choice = np.full((env.horizon + 1, env.network.num_links), STOP, dtype=np.int32)

    def learn(self) -> Mapping[str, float]:
        env, mdp = self._env, self._env.usual_mdp
        stop_reward = np.where(mdp.can_stop, env.stop_reward, -np.inf)
        _plan(mdp.ptr, mdp.successor, env.turn_reward, stop_reward, self._choice)
        return {}

    def act(self, observations: Observations, mask: Bools) -> Ints:
        choice = self._choice[observations["steps_left"], observations["link"]]
        return np.where(choice == STOP, self._env.stop_action, choice).astype(np.int64)

    def state(self) -> State:
        return {"choice": self._choice.copy()}

    def restore(self, state: State) -> None:
        self._choice = state["choice"].copy()


@njit(cache=True)
def _plan(
    ptr: Ints, successor: Ints, turn_reward: Floats, stop_reward: Floats, choice: NDArray[np.int32]
) -> None:
    """Fill ``choice[steps_left, link]`` with the best turn's place among the link's, or STOP."""
    later = np.full(len(stop_reward), -np.inf)
    for steps_left in range(1, len(choice)):
        values = stop_reward.copy()
        for link in range(len(values)):
            choice[steps_left, link] = STOP
            for turn in range(ptr[link], ptr[link + 1]):
                value = turn_reward[turn] + later[successor[turn]]
                if value > values[link]:
                    values[link], choice[steps_left, link] = value, turn - ptr[link]
        later = values
