"""Networks from NetworkX and OSMnx: a graph object, GraphML or node-link JSON."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from rlflow.core import InputError, Network
from rlflow.core.arrays import Floats, Texts
from rlflow.io.ids import find_ids, refuse_repeats, without_zero_fraction
from rlflow.io.osm.tags import tagged_attributes
from rlflow.io.roads.build import Roads
from rlflow.io.roads.delays import with_link_capacity
from rlflow.io.roads.directions import BACKWARD, BOTH, FORWARD, read_directions
from rlflow.io.roads.lengths import with_lengths
from rlflow.io.roads.options import LINK, WALK, NetworkOptions
from rlflow.io.roads.projection import WGS84, checked_crs
from rlflow.io.roads.shapes import oriented, wkt_lines
from rlflow.io.table import Table
from rlflow.io.table.cells import quoted
from rlflow.io.table.columns import rename
from rlflow.io.table.table import table_of

Data = Mapping[str, Any]
STRUCTURAL = ("link_id", "geometry", "key", "reversed")
COLUMNS = dict.fromkeys(("link_id", "length", "free_speed", "lanes", "facility_type"), ())
COLUMNS |= dict.fromkeys(("direction", "capacity", "toll", "allowed_uses"), ())


@dataclass(frozen=True)
class EdgeLists:
    """A graph as lists, so that no edge can replace another that has its key."""

    path: Path
    directed: bool
    data: Data
    nodes: list[tuple[Any, Data]]
    edges: Sequence[tuple[Any, Any, Any, Data]]  # source, target, key and attributes


def graph_of_object(graph: Any, path: Path) -> EdgeLists:
    """Any of NetworkX's four kinds of graph."""
    if graph.is_multigraph():
        edges = list(graph.edges(keys=True, data=True))
    else:
        edges = [(source, target, 0, data) for source, target, data in graph.edges(data=True)]
    return EdgeLists(path, graph.is_directed(), graph.graph, list(graph.nodes(data=True)), edges)


def graph_of_json(content: Data, path: Path) -> EdgeLists:
    """NetworkX's node-link form, which lists its edges under ``links`` or ``edges``."""
    try:
        nodes = [(node["id"], node) for node in content["nodes"]]
        links = [dict(link) for link in content["links" if "links" in content else "edges"]]
        edges = [(one.pop("source"), one.pop("target"), one.get("key", 0), one) for one in links]
        data = dict(content.get("graph", {}))
    except (LookupError, TypeError, ValueError):
        cause = (
            "this is neither a GeoJSON FeatureCollection nor a node-link graph, "
            "which has nodes with an id, and links with a source and a target"
        )
        raise InputError(cause, path) from None
    return EdgeLists(path, bool(content.get("directed")), data, nodes, edges)


def graph_of_graphml(data: bytes, path: Path) -> EdgeLists:
    """The first graph of a GraphML file that has passed ``root_tag``."""
    import networkx as nx

    reader, edges = nx.GraphMLReader(), []

    def add_edge(graph: Any, element: ElementTree.Element, keys: Data) -> None:
        values = graph.graph["edge_default"] | reader.decode_data_elements(keys, element)
        key = values.get("key", element.get("id", 0))
        edges.append((element.attrib["source"], element.attrib["target"], key, values))

    reader.add_edge = add_edge
    try:
        root = ElementTree.fromstring(data)
        reader.NS_GRAPHML = root.tag.lstrip("{").rpartition("}")[0]
        element = root.findall("{*}graph")[0]
        graph = reader.make_graph(element, *reader.find_graphml_keys(root))
    except ElementTree.ParseError as error:
        raise InputError(f"the XML is truncated or damaged: {error}", path) from None
    except (nx.NetworkXError, LookupError, ValueError, TypeError, RecursionError) as error:
        raise InputError(f"this is not valid GraphML: {error!r}", path) from None
    return EdgeLists(path, graph.is_directed(), graph.graph, list(graph.nodes(data=True)), edges)


def read_graph(graph: EdgeLists, options: NetworkOptions) -> Network:
    """One link for each edge, or two for a two-way edge of an undirected graph.

    A row is an edge's number."""
    if not graph.edges:
        raise InputError("the graph has no edges", graph.path)
    table = table_of(graph.path, [edge[3] for edge in graph.edges])
    table = rename(table, COLUMNS, options.columns)
    places, in_degrees = _places(graph)
    ends = _ends(graph, table, np.array(list(places), dtype=object))
    attributes, units = tagged_attributes(table, STRUCTURAL)
    if "osmid" in table or "OSMnx" in str(graph.data.get("created_with")):
        units |= {"length": "m", "travel_time": "s"}
    declared = options.crs or str(graph.data.get("crs") or (WGS84 if in_degrees else ""))
    xy = np.array(list(places.values()))
    crs = checked_crs(declared, None if np.isnan(xy).all() else xy, graph.path)
    traffic = np.full(len(table), FORWARD) if graph.directed else _traffic(table, ends, options)
    ids, lines = _link_ids(graph, table, ends), _lines(table, ends, places)
    roads = Roads(ids, ends, traffic, attributes, places, lines, crs, units)
    network = with_link_capacity(roads.network(), options.capacity_per, LINK, graph.path)
    return with_lengths(network, graph.path)


def _traffic(table: Table, ends: Texts, options: NetworkOptions) -> np.ndarray:
    """An undirected edge's ends are in no order. OSMnx keeps a street's in ``from`` and ``to``."""
    directions = None if options.mode == WALK else read_directions(table, options)
    if directions is None:
        return np.full(len(table), BOTH)
    one_way = np.isin(directions.traffic, (FORWARD, BACKWARD))
    starts = np.array([without_zero_fraction(text) for text in table.optional("from")], object)
    sense = np.select([starts == ends[:, 0], starts == ends[:, 1]], [1, -1], 0)
    table.warn(
        one_way & (sense == 0),
        f"edges that are one-way by {directions.column} were made two-way, "
        "as the graph is undirected and they have no attribute from",
    )
    return np.where(one_way, directions.traffic * sense, BOTH)


def _places(graph: EdgeLists) -> tuple[dict[str, Floats], bool]:
    """Each node's coordinates, and whether they are called longitude and latitude."""
    if not graph.nodes:
        raise InputError("the graph has no nodes", graph.path)
    table = table_of(graph.path, [data for _, data in graph.nodes])
    names = next((pair for pair in (("x", "y"), ("lon", "lat")) if pair[0] in table), None)
    xy = np.full((len(table), 2), np.nan) if names is None else table.points(*names)
    ids = (str(node) for node, _ in graph.nodes)
    return dict(zip(ids, xy, strict=True)), names == ("lon", "lat")


def _ends(graph: EdgeLists, table: Table, node_ids: Texts) -> Texts:
    ends = np.array([(str(edge[0]), str(edge[1])) for edge in graph.edges], dtype=object)
    found = find_ids(node_ids, ends.ravel(), graph.path).reshape(-1, 2)
    table.refuse(
        (found < 0).any(axis=1),
        lambda i: f"the edge's node {quoted(ends[i, found[i].argmin()])} is not among the nodes",
    )
    return node_ids[found]


def _link_ids(graph: EdgeLists, table: Table, ends: Texts) -> Texts:
    """The attribute ``link_id``, else ``source_target_key``."""
    if "link_id" in table:
        refuse_repeats(table, table.ids("link_id") + "\n" + ends[:, 0], "link_id")
        return table.text("link_id")
    ids: dict[str, int] = {}  # with how often each was met
    renamed = np.zeros(len(table), dtype=bool)
    for index, ((source, target), edge) in enumerate(zip(ends, graph.edges, strict=True)):
        name = f"{source}_{target}_{edge[2]}"
        while name in ids:
            ids[name] += 1
            name, renamed[index] = f"{name}#{ids[name]}", True
        ids[name] = 1
    table.warn(renamed, "kept edges that repeat a source, target and key, and added #2, #3 ...")
    return np.array(list(ids), dtype=object)


def _lines(table: Table, ends: Texts, places: dict[str, Floats]) -> list[Floats] | None:
    lines = wkt_lines(table)
    if all(line is None for line in lines):
        return None
    pairs = zip(lines, ends, strict=True)
    return [oriented(line, 0, places[tail], places[head]) for line, (tail, head) in pairs]
