"""The Markov chain with restart (Eqs. 1, 16 and 18), and its derivatives.

Derivatives are never stored as matrices. ``push`` carries a small change of the scores forward to
the flows, and ``pull`` is its transpose, which carries a gradient back.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu
from scipy.special import expit, softmax

from rlflow.core import Network
from rlflow.core.arrays import Floats, sum_by

MOST_CONTINUATION = 1 - 1e-6  # every trip ends, so I - W can be inverted whatever the scores


@dataclass(frozen=True, eq=False)
class Parts:
    """A number for each choice of the chain: its score, or a change or a gradient of its log."""

    start: Floats  # (num_links,) starting on the link
    turn: Floats  # (num_turns,) making the turn
    onward: Floats  # (num_links,) going on after the link, rather than stopping
    level: Floats  # (num_links,) the log of a factor on the link's flow, outside the chain

    @classmethod
    def split(cls, network: Network, stacked: Floats) -> "Parts":
        links, turns = network.num_links, network.num_turns
        rest = stacked[links + turns :]
        return cls(stacked[:links], stacked[links : links + turns], rest[:links], rest[links:])

    def stacked(self) -> Floats:
        return np.concatenate([self.start, self.turn, self.onward, self.level])


class Chain:
    """The chain for one set of scores. W = beta P_T, and G = (I - W)^-1.

    A trip always stops on a link that has no turn out of it.
    """

    def __init__(self, network: Network, scores: Parts) -> None:
        self.network = network
        self.start = softmax(scores.start)  # p_I
        self.choice = _turn_softmax(network, scores.turn)  # p_T
        self._onward = expit(scores.onward)
        self.continuation = MOST_CONTINUATION * self._onward * (np.diff(network.turn_ptr) > 0)
        self.weights = self.continuation[network.turn_from] * self.choice
        self.factor = np.exp(scores.level - scores.level.max())
        system = sp.eye_array(network.num_links, format="csr") - self.matrix(self.weights)
        # I - W is diagonally dominant: it needs no pivoting, and then no solution turns negative.
        self._lu = splu(
            system.T,
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            relax=1,
            panel_size=1,
            options={"SymmetricMode": True},
        )
        self.visits = self.downstream(self.start)  # by one trip; proportional to pi

    def matrix(self, values: Floats) -> sp.csr_array:
        """The links x links matrix with a value for each turn."""
        return self.network.turn_matrix(values)

    def downstream(self, sources: Floats) -> Floats:
        """G' @ sources: the visits that follow from these starts."""
        return self._lu.solve(sources)

    def upstream(self, values: Floats) -> Floats:
        """G @ values: the sum of the values that a trip meets, from each link on."""
        return self._lu.solve(values, trans="T")

    @cached_property
    def turn_visits(self) -> Floats:
        return self.visits[self.network.turn_from] * self.weights

    @cached_property
    def link_flows(self) -> Floats:
        """Up to a constant, which ``turn_flows`` shares."""
        return self.factor * self.visits

    @cached_property
    def turn_flows(self) -> Floats:
        return self.link_flows[self.network.turn_from] * self.weights

    def push_scores(self, scores: Parts) -> Parts:
        """The changes of log p_I, log W, log beta and the level."""
        before = self.network.turn_from
        onward = (1 - self._onward) * scores.onward
        shared = onward - self._by_link(self.choice * scores.turn)
        start = scores.start - self.start @ scores.start
        return Parts(start, scores.turn + shared[before], onward, scores.level)

    def pull_scores(self, logs: Parts) -> Parts:
        leaving = self._by_link(logs.turn)
        return Parts(
            logs.start - self.start * logs.start.sum(),
            logs.turn - self.choice * leaving[self.network.turn_from],
            (1 - self._onward) * (logs.onward + leaving),
            logs.level,
        )

    def push_visits(self, logs: Parts) -> Floats:
        """The change of the visits. It does the work of Eq. 12 with the one factorisation."""
        network = self.network
        arriving = sum_by(network.turn_to, self.turn_visits * logs.turn, network.num_links)
        return self.downstream(self.start * logs.start + arriving)

    def pull_visits(self, visits: Floats) -> tuple[Floats, Floats]:
        """The gradients by log p_I and by log W."""
        ahead = self.upstream(visits)
        return self.start * ahead, self.turn_visits * ahead[self.network.turn_to]

    def push_flows(self, logs: Parts) -> tuple[Floats, Floats]:
        """The changes of the link flows and of the turn flows."""
        links = self.factor * self.push_visits(logs) + self.link_flows * logs.level
        return links, links[self.network.turn_from] * self.weights + self.turn_flows * logs.turn

    def pull_flows(self, links: Floats, turns: Floats) -> Parts:
        links = links + self._by_link(self.weights * turns)
        start, turn = self.pull_visits(self.factor * links)
        level = self.link_flows * links
        return Parts(start, turn + self.turn_flows * turns, np.zeros_like(links), level)

    def _by_link(self, turns: Floats) -> Floats:
        return sum_by(self.network.turn_from, turns, self.network.num_links)


def _turn_softmax(network: Network, scores: Floats) -> Floats:
    top = np.full(network.num_links, -np.inf)
    np.maximum.at(top, network.turn_from, scores)
    odds = np.exp(scores - top[network.turn_from])
    return odds / sum_by(network.turn_from, odds, network.num_links)[network.turn_from]
