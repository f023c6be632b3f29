"""The compiled loops of soft value iteration. ``soft_vi`` is their interface."""

import numpy as np

from rlflow.core.arrays import Floats, Ints
from rlflow.core.kernels import njit

MAX_PLAIN_REWARD, SAFE_SUM = 300.0, 1e140


@njit(cache=True, nogil=True)
def _choose(
    first: int,
    end: int,
    successor: Ints,
    reward: Floats,
    stop_reward: float,
    gamma: float,
    later: Floats,
    q: Floats,
) -> tuple[float, float]:
    """One link's log-sum-exp, and its probability of stopping. Its turns' are written to ``q``."""
    best = stop_reward
    for turn in range(first, end):
        q[turn] = reward[turn] + gamma * later[successor[turn]]
        best = max(best, q[turn])
    if best == -np.inf:
        q[first:end] = 0.0
        return best, 0.0
    stop = total = 0.0 if stop_reward == -np.inf else np.exp(stop_reward - best)
    for turn in range(first, end):
        q[turn] = 1.0 if q[turn] == best else np.exp(q[turn] - best)
        total += q[turn]
    for turn in range(first, end):
        q[turn] /= total
    return best + np.log(total), stop / total


@njit(cache=True, nogil=True)
def backup(
    ptr: Ints,
    successor: Ints,
    turn_reward: Floats,
    stop_reward: Floats,
    gamma: float,
    later: Floats,
    value: Floats,
    turn_probability: Floats,
    stop_probability: Floats,
) -> None:
    """One soft Bellman backup from the values ``later``, written to the last three arrays."""
    for link in range(len(value)):
        value[link], stop_probability[link] = _choose(
            ptr[link],
            ptr[link + 1],
            successor,
            turn_reward,
            stop_reward[link],
            gamma,
            later,
            turn_probability,
        )


@njit(cache=True, nogil=True)
def backward_pass(
    ptr: Ints,
    successor: Ints,
    turn_reward: Floats,
    stop_reward: Floats,
    gamma: float,
    steps_to_stop: Floats,
    values: Floats,
    turn_probability: Floats,
    stop_probability: Floats,
) -> None:
    """``backup`` for each row of the last three arrays, from the last row to the first.

    Beside the log values runs ``exp(gamma * value)``. A link whose plain sum is far from overflow
    and underflow uses that, which saves an exponential a turn. Any other takes the log-sum-exp.
    """
    moderate = (np.abs(turn_reward) < MAX_PLAIN_REWARD) | (turn_reward == -np.inf)
    turn_weight, stop_weight = np.exp(np.where(moderate, turn_reward, np.nan)), np.exp(stop_reward)
    horizon, size = values.shape
    later, later_weight, weight = np.full(size, -np.inf), np.zeros(size), np.zeros(size)
    for step in range(horizon - 1, -1, -1):
        value, q, stop = values[step], turn_probability[step], stop_probability[step]
        for link in range(size):
            first, end, total = ptr[link], ptr[link + 1], stop_weight[link]
            for turn in range(first, end):
                q[turn] = turn_weight[turn] * later_weight[successor[turn]]
                total += q[turn]
            if 1 / SAFE_SUM < total < SAFE_SUM:
                value[link], share = np.log(total), 1 / total
                stop[link] = share * stop_weight[link]
                for turn in range(first, end):
                    q[turn] *= share
                weight[link] = total if gamma == 1 else np.exp(gamma * value[link])
            elif total == 0 and steps_to_stop[link] > horizon - step:
                value[link], stop[link], weight[link] = -np.inf, 0.0, 0.0
            else:
                value[link], stop[link] = _choose(
                    first, end, successor, turn_reward, stop_reward[link], gamma, later, q
                )
                weight[link] = np.exp(gamma * value[link])
        later, later_weight, weight = value, weight, later_weight


@njit(cache=True, nogil=True)
def propagate(
    ptr: Ints,
    successor: Ints,
    turn_probability: Floats,
    stop_probability: Floats,
    start: Floats,
    discount: float,
) -> tuple[Floats, Floats, Floats]:
    """Push ``start`` through a policy with one row a step. Returns link, turn and stop visits."""
    links, turns, stops = np.zeros(len(start)), np.zeros(len(successor)), np.zeros(len(start))
    here, there = start.copy(), np.zeros(len(start))
    for step in range(len(turn_probability)):
        for link in range(len(start)):
            mass = here[link]
            if mass == 0.0:
                continue
            here[link] = 0.0
            links[link] += mass
            stops[link] += mass * stop_probability[step, link]
            for turn in range(ptr[link], ptr[link + 1]):
                moved = mass * turn_probability[step, turn]
                turns[turn] += moved
                there[successor[turn]] += discount * moved
        here, there = there, here
    return links, turns, stops


@njit(cache=True, nogil=True)
def walk(
    ptr: Ints,
    successor: Ints,
    turn_probability: Floats,
    stop_probability: Floats,
    first_links: Ints,
    max_visits: int,
    rng: np.random.Generator,
) -> tuple[Ints, Ints]:
    """Draw one trip from each first link, in CSR form. Gives up beyond ``max_visits`` links."""
    links, ends = [first_links[0] for _ in range(0)], [0]
    for link in first_links:
        step = 0
        while link >= 0:
            if len(links) == max_visits:
                return np.array(links), np.array(ends)
            links.append(link)
            row = min(step, len(turn_probability) - 1)  # a stationary policy has one row
            left, chosen = rng.random() - stop_probability[row, link], -1
            for turn in range(ptr[link], ptr[link + 1]):
                if left >= 0 and turn_probability[row, turn] > 0:
                    left, chosen = left - turn_probability[row, turn], successor[turn]
            link, step = chosen, step + 1
        ends.append(len(links))
    return np.array(links), np.array(ends)
