"""What the network readers share: from roads with named ends to a network."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from rlflow.core import InputError, Network, Nodes
from rlflow.core.arrays import Bools, Floats, Texts
from rlflow.io.roads.directions import BACKWARD, BOTH
from rlflow.io.roads.shapes import join_lines

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Roads:
    """Roads as they are drawn. Each gives one link, or two with one id."""

    ids: Texts  # (num_roads,)
    ends: Texts  # (num_roads, 2) node ids
    traffic: np.ndarray  # (num_roads,) FORWARD, BACKWARD or BOTH
    attributes: pd.DataFrame
    places: Mapping[str, Sequence[float] | Floats]  # x and y, by node id
    lines: list[Floats] | None = None
    crs: str | None = None
    units: Mapping[str, str] = field(default_factory=dict)
    # Attributes that differ against the drawn direction.
    backward: pd.DataFrame = field(default_factory=pd.DataFrame)

    def network(self) -> Network:
        """The network in which every turn is allowed."""
        if not len(self.ids):
            raise InputError("the network has no links")
        # A loop's directions could not be told apart.
        two_way = (self.traffic == BOTH) & (self.ends[:, 0] != self.ends[:, 1])
        road = np.repeat(np.arange(len(self.ids)), 1 + two_way)
        against = (np.diff(road, prepend=-1) == 0) | (self.traffic[road] == BACKWARD)
        nodes = self._nodes(np.where(against[:, None], self.ends[road, ::-1], self.ends[road]))
        attributes = self.attributes.iloc[road].reset_index(drop=True)
        for name, values in self.backward.items():
            attributes[name] = np.where(against, values.to_numpy()[road], attributes[name])
        geometry = None
        if self.lines is not None:
            steps = zip(road, np.where(against, -1, 1), strict=True)
            geometry = join_lines([self.lines[i][::step] for i, step in steps])
        return Network(
            self.ids[road],
            *nodes.turns(),
            nodes,
            attributes,
            geometry=geometry,
            crs=self.crs,
            units={name: unit for name, unit in self.units.items() if name in attributes},
        )

    def _nodes(self, ends: Texts) -> Nodes:
        codes, ids = pd.factorize(ends.ravel())
        xy = np.array([self.places.get(node, (np.nan, np.nan)) for node in ids], dtype=np.float64)
        known = None if np.isnan(xy).all() else xy
        return Nodes(ids, codes[::2], codes[1::2], np.zeros(len(ids), dtype=bool), known)


def keep_turns(network: Network, allowed: Bools) -> Network:
    """The network with only these of its turns."""
    return replace(
        network,
        turn_from=network.turn_from[allowed],
        turn_to=network.turn_to[allowed],
        turn_attributes=network.turn_attributes[allowed],
    )


def usable_by(mode: str | None, allowed: Bools, ids: Sequence[str] | Texts, path: Path) -> Bools:
    """The links to keep of a simulator's network: all, unless a mode is chosen."""
    if not allowed.all():
        closed = (path, (~allowed).sum(), ids[int(allowed.argmin())])
        if mode is None:
            message = "%s: %d links are closed to cars, such as %r. mode=drive leaves them out"
            logger.info(message, *closed)
        else:
            logger.warning("%s: left out %d links, such as %r, closed to mode=%s", *closed, mode)
    return allowed | (mode is None)
