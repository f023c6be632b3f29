"""A model that is just a flow on each link, for baselines that regress the counts."""

import logging
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp

from rlflow.core import Counts, Flows, InputError, Network, Status
from rlflow.core.arrays import Floats
from rlflow.core.charts import Diagnostics
from rlflow.core.stored import stored

logger = logging.getLogger(__name__)


@stored("link_flows")
@dataclass(frozen=True, eq=False)
class LinkFlows:
    """Flows that need not balance. A link's flow turns in proportion to the next links' flows."""

    network: Network
    links: Floats  # (num_links,)
    status: Status
    metrics: dict[str, float] = field(default_factory=dict)

    def flows(self) -> Flows:
        network = self.network
        pull = self.links[network.turn_to]
        total = network.totals_at_turns(pull)
        turns = self.links[network.turn_from] * pull / np.where(total > 0, total, 1)
        return Flows(network, self.links, turns)

    def diagnostics(self) -> Diagnostics:
        return Diagnostics(self.metrics)


def link_counts(network: Network, counts: Counts) -> Floats:
    """One count for each link that has any, else NaN.

    A link with no count of its own takes an equal share of its groups' totals. Failing that, each
    of its turns is taken to carry the mean of the counted ones.
    """
    if not len(counts):
        raise InputError("there are no counts to estimate flows from")
    own = counts.by_link()
    shares = counts.values / (counts.links.sum(axis=1) + counts.turns.sum(axis=1))
    turns = _means(counts.turns, shares)
    known = np.flatnonzero(~np.isnan(turns))
    leaving = sp.csr_array(
        (np.ones(len(known)), (np.arange(len(known)), network.turn_from[known])),
        shape=(len(known), network.num_links),
    )
    values = np.where(np.isnan(own), _means(counts.links, shares), own)
    values = np.where(
        np.isnan(values), _means(leaving, turns[known]) * np.diff(network.turn_ptr), values
    )
    if (derived := np.flatnonzero(np.isnan(own) & ~np.isnan(values))).size:
        logger.info(
            "for the baselines, %d links, such as %s, take equal shares of group or turn counts",
            *(derived.size, network.link_name(derived[0])),
        )
    return values


def _means(members: sp.csr_array, values: Floats) -> Floats:
    """For each column, the mean of the values of the rows that have it; NaN if none does."""
    sizes = members.sum(axis=0)
    return members.T @ values / np.where(sizes > 0, sizes, np.nan)
