"""A table of new links, and the network that has them too."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from rlflow.core import InputError, Network, Nodes, Shapes
from rlflow.core.arrays import Floats, Ints, Texts
from rlflow.core.link_quantities import METRES, TIMES, size_of
from rlflow.core.uses import OPEN_TO_CARS, open_to
from rlflow.io.gmns.directions import directed_links
from rlflow.io.gmns.read import LINK_COLUMNS, STRUCTURAL
from rlflow.io.ids import find_ids, require_nodes
from rlflow.io.roads.delays import SOURCES, lanes_of, numeric
from rlflow.io.roads.directions import read_directions
from rlflow.io.roads.lengths import ground_lengths
from rlflow.io.roads.options import LANE, NetworkOptions
from rlflow.io.roads.shapes import join_lines, oriented, wkt_lines
from rlflow.io.table import Table
from rlflow.io.table.cells import quoted
from rlflow.io.table.columns import ENDS, name_ends, read_columns

COORDINATES = (("from_x_coord", "from_y_coord"), ("to_x_coord", "to_y_coord"))
TYPICAL = ("free_speed", "lanes", "capacity", "b", "power")  # may be left to the kind of road

logger = logging.getLogger(__name__)


def read_new_links(path: str | Path, network: Network) -> Network:
    """The network with the rows of a ``link.csv`` after its own links.

    Every turn into and out of a new link is allowed. A new node takes its place from the link's
    ``geometry``, or from the columns ``from_x_coord`` and so on.
    """
    path = Path(path)
    table = name_ends(read_columns(path, ["link_id"], LINK_COLUMNS))
    if not len(table):
        raise InputError("the table has no links to add", path)
    ids, old = table.ids("link_id"), require_nodes(network, path)
    table.refuse(
        find_ids(network.link_ids, ids) >= 0,
        lambda i: f"link {quoted(ids[i])} is already in the network. To alter it, use changes",
    )
    nodes, ends, lines = _with_nodes(table, old)
    drawn = replace(nodes, tail=ends[0], head=ends[1])
    row, back = directed_links(table, drawn, read_directions(table, NetworkOptions()))
    tail, head = np.where(back, ends[::-1, row], ends[:, row])
    nodes = replace(nodes, tail=np.r_[old.tail, tail], head=np.r_[old.head, head])
    _refuse_islands(table, ends, len(old))
    shapes = join_lines(lines)
    attributes = pd.concat([network.link_attributes, _attributes(table, network, shapes).iloc[row]])
    geometry = None
    if network.shapes is not None:
        added = join_lines([lines[i][:: -1 if b else 1] for i, b in zip(row, back, strict=True)])
        ptr = np.r_[network.shapes.ptr, network.shapes.ptr[-1] + added.ptr[1:]]
        geometry = Shapes(np.r_[network.shapes.points, added.points], ptr)
    turn_from, turn_to, turn_attributes = _turns(network, nodes)
    return replace(
        network,
        link_ids=np.r_[network.link_ids, ids[row]],
        turn_from=turn_from,
        turn_to=turn_to,
        nodes=nodes,
        link_attributes=attributes,
        turn_attributes=turn_attributes,
        geometry=geometry,
    )


def _with_nodes(table: Table, old: Nodes) -> tuple[Nodes, Ints, list[Floats]]:
    """The nodes with the new ones, each row's two ends, and each row's line."""
    names: Texts = np.concatenate([table.ids(name) for name in ENDS])
    fresh = pd.unique(names[find_ids(old.ids, names, table.path) < 0])
    ids = np.r_[old.ids, fresh]
    ends, drawn = find_ids(ids, names).reshape(2, -1), wkt_lines(table)
    xy = np.full((len(ids), 2), np.nan)
    xy[: len(old)] = np.nan if old.xy is None else old.xy
    for end, columns in zip(ends, COORDINATES, strict=True):
        if columns[0] in table:
            points = np.column_stack([table.numbers(name) for name in columns])
            given = (end >= len(old)) & np.isfinite(points).all(axis=1)
            xy[end[given]] = points[given]
    for line, pair in zip(drawn, ends.T, strict=True):
        if line is not None and (unplaced := np.isnan(xy[pair, 0]) & (pair >= len(old))).any():
            tips = line[[0, -1]]
            as_drawn, turned = (np.nansum(np.abs(one - xy[pair])) for one in (tips, tips[::-1]))
            xy[pair[unplaced]] = (tips[::-1] if turned < as_drawn else tips)[unplaced]
    if old.xy is not None:
        lost = (ends >= len(old)) & np.isnan(xy[ends, 0])
        table.refuse(
            lost.any(axis=0),
            lambda i: (
                f"node {quoted(ids[ends[lost[:, i].argmax(), i]])} is not in the network. If it is "
                "new, give the link a geometry, or from_x_coord, from_y_coord, to_x_coord and "
                "to_y_coord"
            ),
        )
    if len(fresh):
        logger.info("%s: %d nodes are new, such as %r", table.path, len(fresh), fresh[0])
    zones = None if old.zone_ids is None else np.r_[old.zone_ids, [""] * len(fresh)]
    centroid = np.pad(old.centroid, (0, len(fresh)))
    nodes = Nodes(ids, old.tail, old.head, centroid, None if old.xy is None else xy, zones)
    lines = [oriented(line, 0, *xy[pair]) for line, pair in zip(drawn, ends.T, strict=True)]
    return nodes, ends, lines


def _refuse_islands(table: Table, ends: Ints, known: int) -> None:
    joined = (ends < known).any(axis=0)
    while (more := np.isin(ends, ends[:, joined]).any(axis=0) & ~joined).any():
        joined |= more
    table.refuse(
        ~joined, lambda _: "the link joins no node of the network, even by other new links"
    )


def _turns(network: Network, nodes: Nodes) -> tuple[Ints, Ints, pd.DataFrame]:
    before, after = nodes.turns()
    new = np.maximum(before, after) >= network.num_links
    before, after = np.r_[network.turn_from, before[new]], np.r_[network.turn_to, after[new]]
    order, known = np.lexsort((after, before)), network.turn_attributes
    blanks = {name: 0.0 if known[name].dtype == np.float64 else "" for name in known}
    attributes = pd.concat([known, pd.DataFrame(blanks, index=range(new.sum()))])
    return before[order], after[order], attributes.iloc[order]


def _attributes(table: Table, network: Network, shapes: Shapes) -> pd.DataFrame:
    """The network's columns. What a row leaves empty is measured, or typical of its kind."""
    known = network.link_attributes
    table.note_unused([*STRUCTURAL, *known, *COORDINATES[0], *COORDINATES[1], "toll"])
    added = pd.DataFrame(index=range(len(table)))
    for name in dict.fromkeys([*known, *(["toll"] if "toll" in table else [])]):
        if name in known and known[name].dtype != np.float64:
            added[name] = table.optional(name)
        elif name in table:
            physical = name in ("length", "toll", *TYPICAL, *TIMES)
            added[name] = table.amounts(name) if physical else table.numbers(name)
        else:
            added[name] = np.nan
    numbers = added.select_dtypes("number").columns
    if "free_speed" in numbers:
        stopped = (added["free_speed"] == 0).to_numpy()
        table.refuse(stopped, lambda _: "free_speed is 0, but must be above 0")
    if "length" in numbers:
        added["length"] = added["length"].fillna(pd.Series(_measured(network, shapes)))
        unknown = added["length"].isna().to_numpy()
        table.refuse(unknown, lambda _: "length is empty, and the link has no shape to measure")
    for name in (name for name in TYPICAL if name in numbers):
        if name == "capacity" and network.capacity_per == LANE:
            added[name] *= lanes_of(added)
        if name in SOURCES and (own := numeric(added, *SOURCES[name])) is not None:
            added[name] = pd.Series(own).fillna(added[name])
        if (empty := added[name].isna() & known[name].notna().any()).any():
            per_lane = name == "capacity" and "lanes" in numbers and (known["lanes"] > 0).all()
            values = known[name] / known["lanes"] if per_lane else known[name]
            usual = _typical(values, known, added) * (added["lanes"] if per_lane else 1)
            added[name] = added[name].fillna(usual)
            guessed = empty.to_numpy() & (known[name].nunique() > 1)
            table.warn(guessed, f"{name} is empty, and taken from links of the same kind")
    minutes = numeric(added, *SOURCES["free_flow_time"])
    if minutes is not None and "free_flow_time" in numbers:
        added["free_flow_time"] = pd.Series(60 * minutes).fillna(added["free_flow_time"])
    if OPEN_TO_CARS in numbers:
        cars = pd.Series(open_to(added.drop(columns=OPEN_TO_CARS)), dtype=float)
        added[OPEN_TO_CARS] = added[OPEN_TO_CARS].fillna(cars)
    for name in numbers.intersection(TIMES):
        if "length" in numbers:
            speeds = [one["free_speed"] if "free_speed" in numbers else 1 for one in (known, added)]
            ratio = (known[name] * speeds[0] / known["length"]).replace(np.inf, np.nan).median()
            added[name] = added[name].fillna(ratio * added["length"] / speeds[1])
        if (empty := added[name].isna()).any():
            raise table.error(int(empty.argmax()), f"{name} is empty")
    complete = [name for name in numbers if name in known and known[name].notna().all()]
    return added.fillna(dict.fromkeys(complete, 0.0))


def _typical(values: pd.Series, known: pd.DataFrame, added: pd.DataFrame) -> pd.Series:
    if "facility_type" not in known:
        return pd.Series(values.median(), added.index)
    by_kind = values.groupby(known["facility_type"]).median()
    return added["facility_type"].map(by_kind).fillna(values.median())


def _measured(network: Network, shapes: Shapes) -> Floats:
    """In the unit of the column ``length``: the declared one, else that of the other links."""
    drawn = ground_lengths(shapes, network.crs)
    if network.crs is not None and (metres := size_of(network.units.get("length"), METRES)):
        return drawn / metres
    if network.shapes is None:
        return drawn
    ratios = network.link_attributes["length"] / ground_lengths(network.shapes, network.crs)
    return drawn * ratios.replace(np.inf, np.nan).median()
