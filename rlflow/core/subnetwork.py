"""The part of a network in which a vehicle can drive for ever."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import connected_components

from rlflow.core.arrays import Floats, Ints, offsets, ranges, sum_by
from rlflow.core.errors import InputError
from rlflow.core.flows import Flows
from rlflow.core.geometry import Shapes
from rlflow.core.network import Network
from rlflow.core.stored import stored


@stored("subnetwork")
@dataclass(frozen=True, eq=False)
class Subnetwork:
    """Some links of a network, with all the turns between them."""

    whole: Network
    links: Ints  # rising indices into the whole network

    @classmethod
    def strongly_connected(cls, whole: Network) -> "Subnetwork":
        """The largest set of links that can all reach each other."""
        part = connected_components(whole.turn_matrix(), connection="strong")[1]
        on_cycles = whole.turn_from[part[whole.turn_from] == part[whole.turn_to]]
        if not on_cycles.size:
            raise InputError("the network has no cycle, so no taxi can cruise on it")
        sizes = np.bincount(part[np.unique(on_cycles)])
        return cls(whole, np.flatnonzero(part == sizes.argmax()))

    @cached_property
    def place(self) -> Ints:
        """The index here of each link of the whole network, or -1."""
        place = np.full(self.whole.num_links, -1)
        place[self.links] = np.arange(len(self.links))
        return place

    @cached_property
    def turns(self) -> Ints:
        """Rising indices into the turns of the whole network."""
        inside = self.place >= 0
        return np.flatnonzero(inside[self.whole.turn_from] & inside[self.whole.turn_to])

    @cached_property
    def network(self) -> Network:
        """The part as a network of its own."""
        whole, links = self.whole, self.links
        nodes, geometry = whole.nodes, whole.geometry
        if nodes is not None:
            nodes = replace(nodes, tail=nodes.tail[links], head=nodes.head[links])
        if geometry is not None:
            sizes = np.diff(geometry.ptr)[links]
            geometry = Shapes(geometry.points[ranges(geometry.ptr[links], sizes)], offsets(sizes))
        return replace(
            whole,
            link_ids=whole.link_ids[links],
            turn_from=self.place[whole.turn_from[self.turns]],
            turn_to=self.place[whole.turn_to[self.turns]],
            nodes=nodes,
            link_attributes=whole.link_attributes.iloc[links],
            turn_attributes=whole.turn_attributes.iloc[self.turns],
            geometry=geometry,
        )

    def flows(self, links: Floats, turns: Floats) -> Flows:
        """The part's flows on the whole network, with none elsewhere."""
        whole = self.whole
        on_links = sum_by(self.links, links, whole.num_links)
        return Flows(whole, on_links, sum_by(self.turns, turns, whole.num_turns))


def link_middles(shapes: Shapes) -> Floats:
    """The point halfway between the ends of each link."""
    return (shapes.points[shapes.ptr[:-1]] + shapes.points[shapes.ptr[1:] - 1]) / 2
