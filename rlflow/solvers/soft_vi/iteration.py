"""Tabular soft value iteration in the log domain, and what follows from its policy."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from rlflow.core import InputError, SolverError, Status, Trips
from rlflow.core.arrays import Floats, Ints
from rlflow.core.errors import check_setting
from rlflow.core.mdp import TabularMDP
from rlflow.solvers.soft_vi import kernels as soft_kernels

MAX_POLICY_ENTRIES = 1_000_000_000  # 8 GB; 75,000 links with a horizon of 500 need a fifth of it
MAX_SAMPLED_VISITS = 200_000_000


@dataclass(frozen=True, eq=False)
class Visitation:
    """The expected use of each link, turn and stop."""

    links: Floats  # (num_links,)
    turns: Floats  # (num_turns,)
    stops: Floats  # (num_links,)


@dataclass(frozen=True, eq=False)
class SoftPolicy:
    """The result of soft value iteration.

    Row ``t`` of each table holds after ``t`` turns. Without a horizon there is one row.
    Where no stop can be reached in time, the value is -inf and every probability is 0.
    """

    mdp: TabularMDP
    values: Floats  # (rows, num_links)
    turn_probability: Floats  # (rows, num_turns)
    stop_probability: Floats  # (rows, num_links)
    status: Status

    def visitation(self, start: Floats | None = None, discount: float = 1.0) -> Visitation:
        """Visits for one trip, or for ``start[i]`` trips from each link ``i``.

        What happens after ``t`` turns counts ``discount ** t`` times.
        """
        mdp = self.mdp
        if start is None:
            start = mdp.start
            self._check_starts(np.flatnonzero(start))
        start = np.array(start, dtype=np.float64)
        if start.shape != (mdp.num_links,):
            raise InputError(f"start must have shape ({mdp.num_links},), got {start.shape}")
        if mdp.horizon is not None:
            tables = (mdp.ptr, mdp.successor, self.turn_probability, self.stop_probability)
            return Visitation(*soft_kernels.propagate(*tables, start, float(discount)))
        moves = discount * mdp.matrix(self.turn_probability[0])
        try:
            links = splu(sp.csc_array(sp.eye_array(mdp.num_links) - moves.T)).solve(start)
        except RuntimeError as error:
            raise SolverError("trips circle for ever. Lower the rewards.") from error
        turns = links[mdp.predecessor] * self.turn_probability[0]
        return Visitation(links, turns, links * self.stop_probability[0])

    def sample(self, size: int, rng: np.random.Generator) -> Trips:
        """Draw trips from the start distribution."""
        check_setting("the number of trips", size, 0 < size <= MAX_SAMPLED_VISITS, "1 or more")
        mdp = self.mdp
        self._check_starts(np.flatnonzero(mdp.start))
        first_links = rng.choice(mdp.num_links, size, p=mdp.start)
        tables = (mdp.ptr, mdp.successor, self.turn_probability, self.stop_probability)
        links, ptr = soft_kernels.walk(*tables, first_links, MAX_SAMPLED_VISITS, rng)
        if len(ptr) <= size:
            raise SolverError(f"the trips pass {MAX_SAMPLED_VISITS:,} links. Draw fewer.")
        return Trips.numbered(links, ptr)

    def _check_starts(self, links: Ints) -> None:
        if (stuck := links[self.values[0, links] == -np.inf]).size:
            raise SolverError(
                f"trips start on link number {stuck[0]}, but cannot reach a stop from it. "
                "Try a longer horizon or more links to stop on."
            )


def soft_value_iteration(
    mdp: TabularMDP,
    turn_reward: Floats,
    stop_reward: Floats | None = None,
    *,
    gamma: float = 1.0,
    tolerance: float = 1e-12,
    max_steps: int = 10_000,
    raise_if_failed: bool = True,
) -> SoftPolicy:
    r"""Find the maximum-entropy policy, after Ziebart et al. (2008), Algorithm 1.

    .. math:: V_t(s) = \log \big(e^{r_{stop}(s)} + \sum_a e^{r(a) + \gamma V_{t+1}(s_a)}\big)

    With a horizon this is one exact backward pass. Without one it runs to a fixed point, which
    exists for ``gamma < 1``, and for ``gamma = 1`` if cycles cost enough. For ``gamma = 1`` a
    trip's probability, given its first link, is proportional to the exponential of its reward.

    Args:
        turn_reward: (num_turns,). -inf closes a turn.
        stop_reward: (num_links,), 0 by default. It only counts where the MDP allows a stop.
        tolerance, max_steps: for the fixed point, on the relative change of any value.
    """
    check_setting("gamma", gamma, 0 < gamma <= 1, "above 0 and at most 1")
    turn_reward = _checked("turn_reward", turn_reward, mdp.num_turns)
    if stop_reward is None:
        stop_reward = np.zeros(mdp.num_links)
    stop_reward = np.where(
        mdp.can_stop, _checked("stop_reward", stop_reward, mdp.num_links), -np.inf
    )
    rows = mdp.horizon or 1
    if rows * (mdp.num_turns + 2 * mdp.num_links) > MAX_POLICY_ENTRIES:
        raise InputError(
            f"a horizon of {rows:,} links on {mdp.num_turns:,} turns needs more than "
            f"{8 * MAX_POLICY_ENTRIES / 1e9:.0f} GB. Split or leave out the longest trips."
        )
    values, stops = np.empty((rows, mdp.num_links)), np.empty((rows, mdp.num_links))
    turns = np.empty((rows, mdp.num_turns))
    model = (mdp.ptr, mdp.successor, turn_reward, stop_reward, float(gamma))

    if mdp.horizon is not None:
        soft_kernels.backward_pass(*model, mdp.steps_to_stop, values, turns, stops)
        return SoftPolicy(mdp, values, turns, stops, Status(True, rows))

    steps, change = 0, np.inf
    later: Floats = np.full(mdp.num_links, -np.inf)
    while change > tolerance and steps < max_steps:
        soft_kernels.backup(*model, later, values[0], turns[0], stops[0])
        steps, change, later = steps + 1, _relative_change(later, values[0]), values[0].copy()
    message = (
        f"the values still changed by {change:.1e} after {steps} steps. If cycles gain reward, "
        "no value function exists. Try lower rewards, a lower gamma, a horizon or more steps."
    )
    converged = change <= tolerance
    status = Status(converged, steps, change, "" if converged else message)
    if raise_if_failed:
        status.raise_if_failed()
    return SoftPolicy(mdp, values, turns, stops, status)


def _checked(name: str, reward: Floats, size: int) -> Floats:
    reward = np.array(reward, dtype=np.float64)
    if reward.shape != (size,):
        raise InputError(f"{name} must have shape ({size},), got {reward.shape}")
    if (bad := np.flatnonzero(~(reward < np.inf))).size:
        raise InputError(f"{name}[{bad[0]}] is {reward[bad[0]]}")
    return reward


def _relative_change(old: Floats, new: Floats) -> float:
    reached = new > -np.inf
    return float(
        np.max(np.abs(new[reached] - old[reached]) / (1 + np.abs(new[reached])), initial=0)
    )
