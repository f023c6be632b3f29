"""How alike the flows of two places are: through shared routes, on one street, and in space."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from scipy.spatial.distance import cdist

from rlflow.core.arrays import Floats, Ints
from rlflow.methods.kriging.city import LinkProfiles
from rlflow.solvers.gaussian_process import Matrix

Kernels = tuple[list[Matrix], list[Matrix]]  # those that are added, and those that are multiplied

# In the order of `RouteKernels.between`, with the medians of their weights.
ADDED = {
    "routes": 0.05,
    "routes, both ways": 0.05,
    "near on routes": 0.02,
    "near on routes, both ways": 0.03,
    "street": 0.03,
    "link": 0.03,
    "district": 0.04,
}
MULTIPLIED = {"anywhere": 0.25, "on routes": 0.04, "neighbourhood": 0.04, "part of town": 0.06}
NEIGHBOURHOOD, DISTRICT, PART_OF_TOWN = 0.1, 0.3, 1.0  # of the spread of the counts' places
SHARED_ENTRIES, BLOCK_ENTRIES = 40_000_000, 400_000  # for one pass over the trees; for the cache


class RouteKernels:
    """The kernels of any places with some counts. A place is a row of weights on the links."""

    def __init__(self, city: LinkProfiles, members: sp.csr_array, span: float) -> None:
        self._city, self._span, self._members = city, span, members.astype(np.float32)
        self._links = self._with_opposites(members.indices)
        self._own = city.gravity.overlap(self._links, self._links)
        self._streets = sp.csr_array(members @ city.streets, dtype=np.float32)

    def among(self, rows: Ints, columns: Ints) -> Kernels:
        """Between two sets of the counts."""
        return self._between(self._members[rows], self._links, self._own, columns)

    def of_links(self, links: Ints, columns: Ints) -> Iterator[tuple[Ints, Kernels]]:
        """Between links and some of the counts, a block of links at a time."""
        single = sp.eye_array(len(self._city.xy), dtype=np.float32, format="csr")
        links = links[np.argsort(np.minimum(links, self._city.opposite[links]), kind="stable")]
        for many in _parts(links, SHARED_ENTRIES // len(self._links)):
            known = self._with_opposites(many)
            if np.isin(known, self._links).all():
                known, overlap = self._links, self._own
            else:
                overlap = self._city.gravity.overlap(known, self._links)
            for block in _parts(many, BLOCK_ENTRIES // len(self._links) + 1):
                used = self._with_opposites(block)
                part = overlap[np.searchsorted(known, used)]
                yield block, self._between(single[block], used, part, columns)

    def _with_opposites(self, links: Ints) -> Ints:
        return np.union1d(links, self._city.opposite[links])

    def _between(
        self, places: sp.csr_array, links: Ints, overlap: Matrix, columns: Ints
    ) -> Kernels:
        """``overlap`` has a row for each of ``links``, which hold the places' streets."""
        streets = sp.csr_array(places @ self._city.streets, dtype=np.float32)
        sides = (places, self._members[columns]), (streets, self._streets[columns])
        cut = [(first[:, links], second[:, self._links]) for first, second in sides]
        added = [
            np.ascontiguousarray((second @ (first @ shared).T).T)
            for shared in (overlap, np.square(np.square(overlap)))
            for first, second in cut
        ]
        added += [(first @ second.T).toarray() for first, second in sides[::-1]]
        here, there = (side @ self._city.xy / self._span for side in sides[0])
        far = cdist(here, there).astype(np.float32)
        near = [np.exp(far / -reach) for reach in (DISTRICT, NEIGHBOURHOOD, PART_OF_TOWN)]
        return [*added, near[0]], [np.ones_like(far), added[1], *near[1:]]


def _parts(items: Ints, size: int) -> list[Ints]:
    return np.split(items, range(size, len(items), size))


def clusters(xy: Floats, size: int, number: int, rng: np.random.Generator) -> Ints:
    """At most ``size`` of these places: those nearest to some random ones."""
    if len(xy) <= size:
        return np.arange(len(xy))
    ranks = cdist(xy[rng.choice(len(xy), number, replace=False)], xy).argsort().argsort()
    return np.sort(np.argsort(ranks.min(axis=0), kind="stable")[:size])


def tiles(counted: Floats, xy: Floats, most: int) -> Iterator[tuple[Ints, Ints]]:
    """Groups of the places ``xy``, each with at most ``most`` counts in and around it."""
    if len(counted) <= most:
        yield np.arange(len(xy)), np.arange(len(counted))
        return
    waiting = [(np.arange(len(xy)), np.arange(len(counted)))]
    while waiting:
        places, inside = waiting.pop()
        low, high = counted[inside].min(axis=0), counted[inside].max(axis=0)
        if len(inside) > 0.55 * most:
            axis = np.argmax(high - low)
            first, second = np.array_split(inside[np.argsort(counted[inside, axis])], 2)
            left = xy[places, axis] < counted[second[0], axis]
            waiting += [(places[left], first), (places[~left], second)]
        elif len(places):
            beyond = np.linalg.norm(
                np.maximum(np.maximum(low - counted, counted - high), 0), axis=1
            )
            yield places, np.sort(np.argsort(beyond, kind="stable")[:most])
