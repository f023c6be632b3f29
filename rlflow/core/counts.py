"""Traffic counts, as linear observations of link and turn flows."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from rlflow.core.arrays import (
    Bools,
    Floats,
    Ints,
    Texts,
    check_indices,
    check_non_negative,
    freeze,
)
from rlflow.core.errors import InputError
from rlflow.core.network import Network
from rlflow.core.periods import Strata, check_strata
from rlflow.core.stored import stored
from rlflow.core.trips import Trips


@stored("counts")
@dataclass(frozen=True, eq=False)
class Counts:
    """Observation ``i`` says ``links[i] @ link_flows + turns[i] @ turn_flows = values[i]``.

    A count on one link is a row of ``links`` with a single 1.
    """

    links: sp.csr_array  # (num_counts, num_links)
    turns: sp.csr_array  # (num_counts, num_turns)
    values: Floats  # (num_counts,) vehicles
    names: Texts  # (num_counts,) what to call each in a table or a message
    stations: Texts | None = None  # (num_counts,) validation holds out a station whole; "" if none
    noise: Floats | None = None  # (num_counts,) standard deviation in vehicles; NaN if unknown
    strata: Strata | None = None  # each count's period of the day and vehicle class

    def __post_init__(self) -> None:
        freeze(self, "values", np.float64, (None,))
        freeze(self, "names", object, (len(self),))
        freeze(self, "stations", object, (len(self),))
        freeze(self, "noise", np.float64, (len(self),))
        check_strata("Counts", self.strata, len(self))
        check_non_negative("Counts.values", self.values)
        if self.noise is not None:
            check_non_negative("Counts.noise", np.where(np.isnan(self.noise), 0, self.noise))
        for name in ("links", "turns"):
            matrix = sp.csr_array(getattr(self, name), dtype=np.float64, copy=True)
            matrix.sum_duplicates()
            matrix.eliminate_zeros()
            if matrix.shape[0] != len(self):
                raise InputError(f"Counts.{name} has {matrix.shape[0]} rows for {len(self)} values")
            check_non_negative(f"Counts.{name}.data", matrix.data)
            object.__setattr__(self, name, matrix)
        if (blind := np.flatnonzero(self._terms == 0)).size:
            raise InputError(f"count {self.names[blind[0]]!r} observes no link and no turn")

    @classmethod
    def on_links(cls, network: Network, links: ArrayLike, values: ArrayLike) -> "Counts":
        """One count on each of these link indices."""
        index = np.asarray(links, dtype=np.int64)
        check_indices("links", index, network.num_links)
        size = len(index)
        entries = (np.ones(size), (np.arange(size), index))
        return cls(
            sp.csr_array(entries, shape=(size, network.num_links)),
            sp.csr_array((size, network.num_turns)),
            np.asarray(values, dtype=np.float64),
            np.array([network.link_name(link) for link in index], dtype=object),
        )

    def __len__(self) -> int:
        return len(self.values)

    @property
    def _terms(self) -> Ints:
        return (np.diff(self.links.indptr) + np.diff(self.turns.indptr)).astype(np.int64)

    def select(self, chosen: Ints | Bools) -> "Counts":
        """The chosen observations, by index or by mask."""
        index = np.arange(len(self))[chosen]
        return Counts(
            self.links[index],
            self.turns[index],
            self.values[index],
            self.names[index],
            None if self.stations is None else self.stations[index],
            None if self.noise is None else self.noise[index],
            None if self.strata is None else self.strata[index],
        )

    def predict(self, link_flows: Floats, turn_flows: Floats) -> Floats:
        """What the detectors would count under these flows."""
        return self.links @ link_flows + self.turns @ turn_flows

    def passes(self, network: Network, trips: Trips) -> sp.csr_array:
        """How often each trip is counted, per traversal: (num_counts, num_trips)."""
        by_link = self.links @ trips.link_incidence(network).T
        return sp.csr_array(by_link + self.turns @ trips.turn_incidence(network).T)

    def counted_links(self) -> Bools:
        """Whether each link is part of a count. A turn count does not count its links."""
        return np.bincount(self.links.indices, minlength=self.links.shape[1]) > 0

    def by_link(self) -> Floats:
        """The count of each link that is counted alone (the mean of several), else NaN."""
        alone = self._terms == 1
        matrix = self.links[np.flatnonzero(alone)]
        totals, seen = matrix.sign().T @ self.values[alone], matrix.sum(axis=0)
        return np.divide(totals, seen, out=np.full(len(seen), np.nan), where=seen > 0)


def expansion_factor(loads: Floats, counts: Counts) -> float:
    """The ratio of sums: all counts over the ``loads`` that a sample puts on the detectors."""
    if not len(counts):
        raise InputError("there are no counts, so the probes cannot be scaled to all traffic")
    if not loads.sum() > 0:
        raise InputError("no probe passes a detector, so they cannot be scaled to all traffic")
    if not counts.values.sum() > 0:
        raise InputError("every count is 0, although probes pass the detectors")
    return float(counts.values.sum() / loads.sum())
