"""The maximum-entropy distribution over trips (Eq. 3), and how features tilt it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import softmax

from rlflow.core import InputError, Network, Trips
from rlflow.core.arrays import Floats, sum_by
from rlflow.core.mdp import TabularMDP
from rlflow.core.stored import stored
from rlflow.features.build import Features
from rlflow.solvers.soft_vi import SoftPolicy, soft_value_iteration
from rlflow.solvers.soft_vi.iteration import Visitation


@stored("irl_f_paths")
@dataclass(frozen=True, eq=False)
class MaxEntPaths:
    """Trips start as ``mdp.start`` says, and follow the soft-optimal policy for the rewards."""

    mdp: TabularMDP
    link_reward: Floats  # (num_links,)
    turn_reward: Floats  # (num_turns,)
    gamma: float

    @classmethod
    def unrewarded(cls, mdp: TabularMDP, gamma: float) -> "MaxEntPaths":
        return cls(mdp, np.zeros(mdp.num_links), np.zeros(mdp.num_turns), gamma)

    @property
    def step_reward(self) -> Floats:
        """What each turn earns, with the link that it enters."""
        return self.turn_reward + self.link_reward[self.mdp.successor]

    def policy(self) -> SoftPolicy:
        """Solved anew on each call: at horizon × turns, it is too large to keep."""
        return soft_value_iteration(self.mdp, self.step_reward, gamma=self.gamma)

    @cached_property
    def visits(self) -> Visitation:
        """For one trip."""
        return self.policy().visitation()

    @cached_property
    def _start_values(self) -> Floats:
        return (self.policy().values[0] + self.link_reward)[self.mdp.start > 0]

    def tilted(
        self, features: Features, weights: Floats, *, move_starts: bool
    ) -> tuple["MaxEntPaths", Visitation]:
        """Add a linear reward. Returns the new distribution and its visits per trip.

        With ``move_starts``, every trip's probability is multiplied by the exponential of its
        added reward, first link included. Otherwise the first links keep their shares.
        """
        on_links, on_turns = features.rewards(weights)
        paths = MaxEntPaths(
            self.mdp, self.link_reward + on_links, self.turn_reward + on_turns, self.gamma
        )
        start = self.mdp.start.copy()
        policy = paths.policy()
        if move_starts:
            used = start > 0
            gain = (policy.values[0] + paths.link_reward)[used] - self._start_values
            start[used] = softmax(np.log(start[used]) + gain)
            paths = replace(paths, mdp=replace(self.mdp, start=start))
        return paths, policy.visitation(start)

    def log_likelihood(self, network: Network, trips: Trips) -> Floats:
        """The log-probability of each trip's turns and stop, given its first link."""
        if trips.has_gaps:
            trip = trips.ids[trips.trip_of_visit[trips.after_gaps[0]]]
            raise InputError(
                f"trip {trip!r} has a gap, which irl_f cannot score. Split or drop the broken ones"
            )
        values, turns = self.policy().values, trips.turns(network)
        step = np.arange(len(turns)) - trips.ptr[trips.trip_of_visit]
        possible = self.mdp.can_stop[trips.last] & (trips.lengths <= len(values))
        kept = np.flatnonzero(possible[trips.trip_of_visit])
        value = values[step[kept], trips.links[kept]]
        # Each turn has log-probability r + gamma V' - V, and the stop has -V.
        gain = np.append(self.step_reward, 0.0)[turns[kept]] + self.gamma * value
        terms = np.where(turns[kept] >= 0, gain, 0.0) - value
        return np.where(possible, sum_by(trips.trip_of_visit[kept], terms, len(trips)), -np.inf)
