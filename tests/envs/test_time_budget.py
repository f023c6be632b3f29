import gymnasium as gym
import numpy as np
import pytest

from rlflow.core import InputError, Network
from rlflow.core.grid import Grid
from rlflow.envs.time_budget import TimeBudgetEnv
from rlflow.solvers.deadline.paths import DeadlineSolver
from rlflow.solvers.soft_vi import soft_value_iteration

EAST, STAY, NORTH_EAST = 5, 4, 8


def test_grid_actions_are_compass_moves_that_collect_the_entered_cell():
    env = gym.make("rlflow/TimeBudget-v0", network=Grid(2, 3), deadline=3, link_reward=range(6))
    _, info = env.reset()
    assert np.flatnonzero(info["action_mask"]).tolist() == [4, 5, 7, 8]
    steps = [env.step(action) for action in (EAST, NORTH_EAST, STAY)]
    assert [step[0]["link"] for step in steps] == [1, 5, 5]
    assert [step[1] for step in steps] == [1, 5, 5]
    assert [step[2] for step in steps] == [False, False, True]  # arriving early ends nothing


def test_an_illegal_action_spends_a_step_and_may_miss_the_deadline():
    env = TimeBudgetEnv(deadline=5)
    env.reset()
    seen, reward, _, truncated, info = env.step(0)
    assert (seen["link"], seen["steps_left"], reward, truncated) == (0, 4, -10, False)
    assert np.flatnonzero(info["action_mask"]).tolist() == [NORTH_EAST]
    assert env.step(STAY)[2:4] == (False, True)
    with pytest.raises(gym.error.ResetNeeded):
        env.step(STAY)


def test_without_staying_only_some_deadlines_can_be_met():
    street = Network.from_links({"e": ("A", "B"), "w": ("B", "A")})
    env = TimeBudgetEnv(street, deadline=5)
    assert env.reset(options={"deadline": 3})[0]["steps_left"] == 3
    with pytest.raises(InputError, match="no walk from link e is on link w after 4 steps"):
        env.reset(options={"deadline": 4})
    assert env.reset()[0]["steps_left"] == 5


def test_rollouts_visit_the_cells_as_often_as_the_solver_says():
    rng = np.random.default_rng(0)
    env = TimeBudgetEnv(Grid(2, 3), deadline=4, link_reward=rng.normal(size=6))
    mdp, reward = env.tabular()
    policy, directions = soft_value_iteration(mdp, reward), Grid(2, 3).moves()[2]
    visits = np.zeros(6)
    for _ in range(1500):
        seen, _ = env.reset()
        for step in range(4):
            link = seen["link"]
            shares = policy.turn_probability[step, slice(*mdp.ptr[6 * step + link :][:2])]
            action = rng.choice(directions[slice(*env.moves.ptr[link:][:2])], p=shares)
            seen, _, terminated, _, info = env.step(action)
            assert not info["illegal"]
            visits[seen["link"]] += 1 / 1500
        assert terminated
    solver = DeadlineSolver(env.moves, np.eye(6)[env.moves.successor])
    expected = solver.solve(env.turn_reward, 0, np.array([5]), np.array([4])).mean[0]
    assert visits == pytest.approx(expected, abs=0.06)
