import json
import re

import networkx as nx
import pytest

from rlflow.core import InputError
from rlflow.io import read_network

KEYS = "".join(
    f'<key id="{name}" for="edge" attr.name="{name}" attr.type="string"/>'
    for name in ("lanes", "oneway", "osmid")
)
VALUES = (
    '<data key="lanes">2.0</data><data key="oneway">False</data><data key="osmid">[5, 6]</data>'
)


@pytest.mark.parametrize("space", ["", ' xmlns="http://graphml.graphdrawing.org/xmlns"'])
def test_graphml_values_are_text_and_edge_ids_repeat(write, space):
    edges = "".join(
        f'<edge source="{a}" target="{b}" id="0">{VALUES}</edge>' for a, b in ("AB", "BC", "BC")
    )
    nodes = '<node id="A"/><node id="B"/><node id="C"/>'
    text = f'<graphml{space}>{KEYS}<graph edgedefault="directed">{nodes}{edges}</graph></graphml>'
    network = read_network(write(text, "city.graphml"))
    assert network.link_ids.tolist() == ["A_B_0", "B_C_0", "B_C_0#2"]
    assert network.link_attributes.loc[0, ["lanes", "oneway", "osmid"]].tolist() == [2, 0, "[5, 6]"]


@pytest.mark.parametrize("form", ["graph", "table"])
def test_speed_tags_of_every_kind_give_one_warning(gmns, caplog, form):
    tags = ["['30', '50']", "40|60", "40;60", "25 mph", "signals", "DE:urban"]
    if form == "graph":
        edges = [(0, 1, {"maxspeed": tag, "highway": "primary"}) for tag in tags]
        network = read_network(nx.MultiDiGraph(edges))
    else:
        rows = " / ".join(f'{i},A,B,primary,"{tag}"' for i, tag in enumerate(tags))
        network = gmns(link=f"link_id,from_node_id,to_node_id,highway,maxspeed / {rows}")
    speeds = network.link_attributes["free_speed"].tolist()
    assert speeds == pytest.approx([40, 50, 50, 40.23, 60, 60], abs=0.005)
    (warning,) = (record.message for record in caplog.records if record.levelname == "WARNING")
    assert re.search("3 roads have several speeds.*2 roads have a word.*'signals'", warning)


@pytest.mark.parametrize("key", ["links", "edges", None])
def test_an_undirected_graph_is_two_way_with_shapes_in_the_direction_of_travel(write, key):
    graph = nx.Graph([(1, 2, {"geometry": "LINESTRING (3 4, 0 4, 0 0)"})])
    nx.set_node_attributes(graph, {1: {"x": 0, "y": 0}, 2: {"x": 3, "y": 4}})
    source = key and write(json.dumps(nx.node_link_data(graph, edges=key)), "graph.json")
    network = read_network(source or graph)
    assert network.link_attributes["length"].tolist() == [7, 7]
    assert [line[0].tolist() for line in network.shapes.lines()] == [[0, 0], [3, 4]]


def test_manhattan_matches_its_file(shared):
    path = next(shared("data/manhattan").rglob("manhattan_network.json"))
    network, content = read_network(path), json.loads(path.read_text())
    assert (len(network.nodes), network.crs) == (len(content["nodes"]), "EPSG:4326")
    assert network.link_attributes["length"].tolist() == [e["length"] for e in content["links"]]


def test_athens_matches_its_file_and_its_graph_object(shared):
    path = shared("formats/osmnx-graphml/pNEUMA_network.graphml")
    network, graph = read_network(path), nx.read_graphml(path, force_multigraph=True)
    assert network.num_links == path.read_text(encoding="utf-8").count("<edge ")
    total = sum(float(length) for *_, length in graph.edges(data="length"))
    assert network.link_attributes["length"].sum() == pytest.approx(total)
    assert set(read_network(graph).link_ids) == set(network.link_ids)


def test_a_graph_of_one_node_is_refused(shared):
    with pytest.raises(InputError, match=r"short\.graphml: the graph has no edges"):
        read_network(shared("formats/osm/short.graphml"))


def test_an_undirected_graph_keeps_its_one_way_streets(caplog):
    graph = nx.MultiGraph()
    graph.add_edge(1, 2, oneway=False)
    graph.add_edge(2, 3, oneway=True, **{"from": 3, "to": 2})
    graph.add_edge(3, 4, oneway=True, **{"from": 3, "to": 4})
    graph.add_edge(4, 5, oneway=True)
    nodes = read_network(graph).nodes
    arcs = [a + b for a, b in zip(*nodes.ids[[nodes.tail, nodes.head]], strict=True)]
    assert arcs == ["12", "21", "32", "34", "45", "54"]
    assert "made two-way" in caplog.text
