"""Reads a network in whichever format its path holds."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from rlflow.core import InputError, Network, Nodes
from rlflow.core.arrays import Ints
from rlflow.core.periods import Period
from rlflow.core.uses import ALLOWED_USES, OPEN_TO_CARS
from rlflow.io.gis.layers import GEOPACKAGE, SHAPEFILE, GisLayer, geojson_layer, ogr_layer, sidecars
from rlflow.io.gis.network import read_lines
from rlflow.io.gmns import read as gmns
from rlflow.io.matsim.network import read_matsim_network
from rlflow.io.osm.extracts import read_osm
from rlflow.io.osm.graphs import (
    EdgeLists,
    graph_of_graphml,
    graph_of_json,
    graph_of_object,
    read_graph,
)
from rlflow.io.roads.delays import with_delay_parameters, with_link_capacity
from rlflow.io.roads.lengths import check_lengths, with_travel_times
from rlflow.io.roads.options import LINK, NetworkOptions
from rlflow.io.roads.uses import with_uses
from rlflow.io.sumo.network import read_sumo_network
from rlflow.io.sumo.zones import zone_files
from rlflow.io.table.decoding import HEAD, read_bytes
from rlflow.io.table.markup import is_json, is_xml, parse_json, root_tag
from rlflow.io.tntp import network as tntp
from rlflow.io.tntp.text import is_tntp

logger = logging.getLogger(__name__)

ENDINGS = (
    *(".osm", ".pbf", ".graphml", ".shp", ".gpkg", ".geojson", ".json"),
    *(".net.xml", "network.xml"),
)


def read_network(
    path: str | Path | Any, options: NetworkOptions | None = None, period: Period | None = None
) -> Network:
    """Read a network from a file, from its folder, or from a NetworkX or OSMnx graph.

    The formats are GMNS, TNTP, OSM XML and PBF, GraphML, node-link JSON, Shapefile, GeoPackage,
    GeoJSON, SUMO and MATSim. A file's content tells which it is. The period chooses among the rows
    of GMNS's time-of-day tables.
    """
    options = options or NetworkOptions()
    is_graph = hasattr(path, "is_multigraph")
    source = Path("graph") if is_graph else _link_file(Path(path))
    try:
        if is_graph:
            network = _read_graph(graph_of_object(path, source), options)
        else:
            network = _read_file(source, options, period)
    except InputError as error:
        if error.file is not None:
            raise
        raise InputError(error.cause, source) from None  # the core types know no files
    network = _with_declared_units(network, options, source)
    check_lengths(network, source)
    if network.nodes is not None:
        _report_parts(network, network.nodes, source)
    return with_delay_parameters(with_travel_times(network, source), source)


def input_files(path: str | Path) -> list[Path]:
    """Every file that reading ``path`` opens."""
    source = _link_file(Path(path))
    if is_tntp(source):
        nodes = tntp.node_file(source)
        return [source] if nodes is None else [source, nodes]
    if source.name.lower().endswith((".net.xml", ".net.xml.gz")):
        return [source, *zone_files(source)]
    if source.suffix.lower() == ".shp":
        return [source, *sidecars(source)]
    return [source] if _has_ending(source) else [source, *gmns.companions(source).values()]


def _read_file(path: Path, options: NetworkOptions, period: Period | None) -> Network:
    if is_tntp(path):
        _note_no_modes(options, path)
        network = tntp.read_tntp_network(path, options.crs)
        return with_link_capacity(network, options.capacity_per or LINK, LINK, path)
    head = read_bytes(path, HEAD)
    if head.startswith((SHAPEFILE, GEOPACKAGE)):
        return _read_layer(ogr_layer(path, options.layer), options)
    if head[6:15] == b"OSMHeader":
        return read_osm(read_bytes(path), "pbf", path, options)
    if is_xml(head):
        return _read_xml(read_bytes(path), path, options)
    if is_json(head):
        content = parse_json(read_bytes(path), path)
        if "features" in content:
            return _read_layer(geojson_layer(content, path), options)
        return _read_graph(graph_of_json(content, path), options)
    if _has_ending(path):
        raise InputError("the file is empty or damaged, or is not what its name says", path)
    return _for_mode(gmns.read_gmns(path, options, period), options, path)


def _read_xml(data: bytes, path: Path, options: NetworkOptions) -> Network:
    match root_tag(data, path):
        case "osm":
            return read_osm(data, "osm", path, options)
        case "graphml":
            return _read_graph(graph_of_graphml(data, path), options)
        case "net":
            return read_sumo_network(data, path, options)
        case "network":
            return read_matsim_network(data, path, options)
        case other:
            cause = f"the file holds <{other}>, and not a network of OSM, GraphML, SUMO or MATSim"
            raise InputError(cause, path)


def _read_graph(graph: EdgeLists, options: NetworkOptions) -> Network:
    return _for_mode(read_graph(graph, options), options, graph.path)


def _read_layer(layer: GisLayer, options: NetworkOptions) -> Network:
    return with_uses(read_lines(layer, options), options.mode, layer.table.path)


def _for_mode(network: Network, options: NetworkOptions, path: Path) -> Network:
    network = with_uses(network, options.mode, path)
    if {ALLOWED_USES, OPEN_TO_CARS}.isdisjoint(
        [*network.link_attributes, *network.turn_attributes]
    ):
        _note_no_modes(options, path)
    return network


def _note_no_modes(options: NetworkOptions, path: Path) -> None:
    if options.mode is not None:
        logger.warning("%s: mode=%s has no effect on this format", path, options.mode)


def _with_declared_units(network: Network, options: NetworkOptions, path: Path) -> Network:
    given = {"length": options.length_unit, "free_speed": options.speed_unit}
    if declared := {name: unit for name, unit in given.items() if unit}:
        if absent := [name for name in declared if name not in network.link_attributes]:
            raise InputError(f"a unit is given for {absent[0]}, but there is no such column", path)
        network = replace(network, units={**network.units, **declared})
    if not network.units and network.link_attributes.shape[1]:
        logger.info("%s: no units are declared, so all numbers are kept as they are", path)
    elif bare := [one for one in given if one in set(network.link_attributes) - {*network.units}]:
        logger.info("%s: %s has no declared unit, and is kept as it is", path, bare[0])
    return network


def _has_ending(path: Path) -> bool:
    name = path.name.lower().removesuffix(".gz").removesuffix(".bz2")
    return name.endswith(ENDINGS) and not name.startswith(".")


def connected_parts(nodes: Nodes) -> Ints:
    """The part of the network that each node lies in, whatever the links' directions."""
    entries = (np.ones(len(nodes.tail)), (nodes.tail, nodes.head))
    return connected_components(sp.csr_array(entries, shape=(len(nodes),) * 2), directed=False)[1]


def _link_file(path: Path) -> Path:
    if not path.exists():
        raise InputError("there is no such file or folder", path)
    if not path.is_dir():
        return path
    if links := gmns.find_table(path, "link"):
        return links
    found = tntp.network_files(path) or sorted(filter(_has_ending, path.iterdir()))
    if not found:
        cause = "the folder has no link.csv (GMNS), no *_net.tntp (TNTP) and no other network"
        raise InputError(cause, path)
    if len(found) > 1:
        names = ", ".join(file.name for file in found)
        raise InputError(f"the folder has several networks. Name one of them: {names}", path)
    return found[0]


def _report_parts(network: Network, nodes: Nodes, source: Path) -> None:
    idle = np.setdiff1d(np.arange(len(nodes)), [nodes.tail, nodes.head])
    if idle.size:
        logger.info(
            "%s: %d nodes are on no link, such as %r", source, len(idle), nodes.ids[idle[0]]
        )
    part = connected_parts(nodes)[nodes.tail]
    outside = np.flatnonzero(part != np.bincount(part).argmax())
    if outside.size:
        logger.warning(
            "%s: the network has %d separate parts. %d links lie outside the largest, such as %s",
            source,
            len(np.unique(part)),
            len(outside),
            network.link_name(outside[0]),
        )
