"""Steps a second of the native vector environment, beside Gymnasium's loop over single ones."""

import time

import gymnasium as gym
import numpy as np
from gymnasium.vector import SyncVectorEnv, VectorEnv

from rlflow.agents.base import random_actions
from rlflow.datasets.city import GeneratedCity
from rlflow.envs import RoadNetworkEnv

WANTED = 100


def steps_a_second(envs: VectorEnv, steps: int) -> float:
    """Under random legal actions. Only the CPU time of ``step`` counts."""
    rng, spent = np.random.default_rng(0), 0.0
    _, info = envs.reset(seed=0)
    for _ in range(steps):
        actions = random_actions(info["action_mask"] > 0, rng)
        began = time.process_time()
        info = envs.step(actions)[-1]
        spent += time.process_time() - began
    return steps * envs.num_envs / spent


def main() -> None:
    network = GeneratedCity().population()[0]
    print(f"The generated city: {network.num_links} links, a horizon of 30")
    for size in (256, 4096):
        native = gym.make_vec("rlflow/RoadNetwork-v0", size, network=network, horizon=30)
        looped = SyncVectorEnv([lambda: RoadNetworkEnv(network, horizon=30)] * size)
        fast, slow = steps_a_second(native, 1000), steps_a_second(looped, 100_000 // size)
        print(f"  {size} trips: {fast:,.0f} against {slow:,.0f} steps a second, {fast / slow:.0f}x")
    if fast < WANTED * slow:
        raise SystemExit(f"the native environment should be at least {WANTED} times as fast")
