"""What the graph network sees of links and turns: attributes, geometry and place in the graph.

No input names a link, so a network that was trained in one city can be run in another.
"""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from rlflow.core import InputError, Network
from rlflow.core.angles import STRAIGHT, turn_angles, u_turns
from rlflow.core.arrays import Floats, sum_by
from rlflow.core.layout import drawing, has_map
from rlflow.core.stored import stored
from rlflow.features.centrality import logit_betweenness

MAX_LEVELS = 30  # a text column with more values holds names, and not classes
MAX_DEVIATIONS = 5.0  # inputs are clipped here, so that an outlier cannot set a reward

Columns = dict[str, Floats]

logger = logging.getLogger(__name__)


@stored("input_scales")
@dataclass(frozen=True, eq=False)
class Scales:
    """The mean and spread that each input had on the training network."""

    names: tuple[str, ...]
    means: Floats
    deviations: Floats

    @classmethod
    def of(cls, columns: Columns) -> "Scales":
        """Inputs that never vary are left out."""
        table = pd.DataFrame(columns)
        table = table.loc[:, table.std(ddof=0) > 1e-9 * table.abs().max()]
        return cls(tuple(table), table.mean().to_numpy(), table.std(ddof=0).to_numpy())

    def standardise(self, columns: Columns, size: int) -> NDArray[np.float32]:
        """(size, 1 + num_inputs), after a constant. An unknown value counts as the mean."""
        if absent := [name for name in self.names if name not in columns]:
            raise InputError(
                f"the graph network was trained with the input {absent[0]!r}, which this network "
                "lacks. It needs coordinates and end nodes if the training network had them"
            )
        values = np.array([columns[name] for name in self.names]).reshape(len(self.names), size).T
        scores = np.nan_to_num((values - self.means) / self.deviations)
        clipped = scores.clip(-MAX_DEVIATIONS, MAX_DEVIATIONS)
        return np.column_stack([np.ones(size), clipped]).astype(np.float32)


@stored("attribute_coding")
@dataclass(frozen=True, eq=False)
class Coding:
    """How the columns of one attribute table become numbers."""

    sizes: Mapping[str, float]  # the typical size of each numeric column
    levels: Mapping[str, tuple[str, ...]]  # the values of each text column

    @classmethod
    def of(cls, table: pd.DataFrame, names: Sequence[str]) -> "Coding":
        sizes, levels = {}, {}
        for name in table.columns.intersection(names):
            values = table[name]
            if values.dtype == np.float64:
                used = values[np.isfinite(values) & (values != 0)]
                sizes[name] = float(used.abs().median()) if len(used) else 1.0
            else:
                levels[name] = tuple(sorted(values.unique()))
        return cls(sizes, levels)

    def columns(self, table: pd.DataFrame) -> Columns:
        columns = {}
        for name in (*self.sizes, *self.levels):
            if name not in table or (table[name].dtype == np.float64) != (name in self.sizes):
                kind = "numeric" if name in self.sizes else "text"
                raise InputError(
                    f"the graph network was trained with the {kind} column {name}, which this "
                    "network lacks. method.gnn.attributes=[...] chooses the columns"
                )
        for name, size in self.sizes.items():
            values = table[name].where(np.isfinite(table[name])).to_numpy() / size
            columns[f"{name}: value"] = values
            columns[f"{name}: log"] = np.arcsinh(4 * values)  # a logarithm that allows 0 and below
            columns[f"{name}: missing"] = np.isnan(values).astype(float)
        for name, levels in self.levels.items():
            columns |= {
                f"{name}={level}": (table[name] == level).to_numpy(float) for level in levels
            }
            if (new := ~table[name].isin(levels)).any():
                logger.warning(
                    "%d values of %s, such as %r, are new to the graph network, and count as none",
                    *(new.sum(), name, table[name][new].iloc[0]),
                )
        return columns


@stored("graph_inputs")
@dataclass(frozen=True, eq=False)
class GraphInputs:
    """The recipe for the inputs, with the training network's normalisation."""

    link_coding: Coding
    turn_coding: Coding
    link_scales: Scales
    turn_scales: Scales

    @classmethod
    def of(cls, network: Network, attributes: Sequence[str] | None = None) -> "GraphInputs":
        """By default, from every column but those with ids and names."""
        names = _attributes(network, attributes)
        tables = network.link_attributes, network.turn_attributes
        link_coding, turn_coding = (Coding.of(table, names) for table in tables)
        links, turns = _columns(network, link_coding, turn_coding)
        return cls(link_coding, turn_coding, Scales.of(links), Scales.of(turns))

    def arrays(self, network: Network) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        """One row for each link, and one for each turn."""
        links, turns = _columns(network, self.link_coding, self.turn_coding)
        return (
            self.link_scales.standardise(links, network.num_links),
            self.turn_scales.standardise(turns, network.num_turns),
        )


def _attributes(network: Network, chosen: Sequence[str] | None) -> list[str]:
    known = [*network.link_attributes.items(), *network.turn_attributes.items()]
    classes = [
        name
        for name, values in known
        if values.dtype == np.float64 or values.nunique() <= MAX_LEVELS
    ]
    if chosen is None:
        varying = {name for name, values in known if values.nunique(dropna=False) > 1}
        names = [
            name
            for name in classes
            if name in varying and not f"_{name.lower()}".endswith(("_id", "_osmid", "_name"))
        ]
        logger.info(
            "the graph network reads the columns [%s]. method.gnn.attributes=[...] chooses others",
            ", ".join(names),
        )
        return names
    if bad := [name for name in chosen if name not in classes]:
        raise InputError(
            f"the graph network cannot read {bad[0]!r}. It takes numbers, and text with up to "
            f"{MAX_LEVELS} values. This network has: {', '.join(classes) or 'no such column'}"
        )
    return list(chosen)


def _columns(network: Network, link_coding: Coding, turn_coding: Coding) -> tuple[Columns, Columns]:
    links = link_coding.columns(network.link_attributes)
    turns = turn_coding.columns(network.turn_attributes)
    for part in (_topology, _geometry, logit_betweenness):
        on_links, on_turns = part(network)
        links, turns = links | on_links, turns | on_turns
    return links, turns


def _topology(network: Network) -> tuple[Columns, Columns]:
    links = {
        "turns out": np.log1p(np.diff(network.turn_ptr)),
        "turns in": np.log1p(np.bincount(network.turn_to, minlength=network.num_links)),
    }
    turns = {
        "stays": (network.turn_from == network.turn_to).astype(float),
        "can be undone": (network.find_turns(network.turn_to, network.turn_from) >= 0).astype(
            float
        ),
    }
    if (nodes := network.nodes) is not None:
        back = np.isin(nodes.head * len(nodes) + nodes.tail, nodes.tail * len(nodes) + nodes.head)
        links["two-way"] = back.astype(float)
        turns["U-turn"] = u_turns(network).astype(float)
    return links, turns


def _geometry(network: Network) -> tuple[Columns, Columns]:
    if not has_map(network):
        return {}, {}
    shapes = drawing(network)
    start, end = shapes.points[shapes.ptr[:-1]], shapes.points[shapes.ptr[1:] - 1]
    middle = (start + end) / 2 - np.nanmean((start + end) / 2, axis=0)
    middle /= np.sqrt(np.nanmean(middle**2)) or 1.0
    span = np.linalg.norm(end - start, axis=1)
    span /= np.nanmedian(span) or 1.0
    angles = turn_angles(network)
    bend = np.nan_to_num(np.abs(angles), nan=np.pi)
    straightest = _straightest(network, bend)
    links = {
        "span": np.arcsinh(4 * span),
        "from the centre": np.linalg.norm(middle, axis=1),
        "street length": _street_lengths(network, straightest & (bend < STRAIGHT), span),
    }
    turns = {
        "bend": np.abs(angles),
        "leftward": np.sin(angles),
        "left": (angles > STRAIGHT).astype(float),
        "right": (angles < -STRAIGHT).astype(float),
        "straightest": straightest.astype(float),
    }
    return links, turns


def _straightest(network: Network, bend: Floats) -> NDArray[np.bool_]:
    """The turns that bend least, both out of their first link and into their second."""
    out_of, into = np.full((2, network.num_links), np.inf)
    np.minimum.at(out_of, network.turn_from, bend)
    np.minimum.at(into, network.turn_to, bend)
    return (bend == out_of[network.turn_from]) & (bend == into[network.turn_to])


def _street_lengths(network: Network, onward: NDArray[np.bool_], span: Floats) -> Floats:
    """The log length of the run of links that each belongs to, going straight on."""
    streets, street = connected_components(network.turn_matrix(only=onward), directed=False)
    return np.log1p(sum_by(street, np.nan_to_num(span), streets))[street]
