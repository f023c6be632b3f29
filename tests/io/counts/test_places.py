from dataclasses import replace

import pytest

from rlflow.core import InputError, Network
from rlflow.io import read_counts

LINKS = {"east": ("A", "B"), "west": ("B", "A"), "north": ("B", "C")}
PLACES = {"A": (9, 48), "B": (9.01, 48), "C": (9.01, 48.01)}
ROADS = replace(Network.from_links(LINKS, coordinates=PLACES), crs="EPSG:4326")


@pytest.mark.parametrize("header", ["Longitude,Latitude,direction", "x,y,bearing"])
@pytest.mark.parametrize(
    ("direction", "links"),
    [
        ("E", [1, 0, 0]),
        ("WB", [0, 1, 0]),
        ("South-westbound", [0, 1, 0]),
        ("275.5", [0, 1, 0]),
        ("N", [0, 0, 1]),
        ("both", [1, 1, 0]),
    ],
)
def test_the_direction_chooses_among_near_links(write, header, direction, links):
    counts = read_counts(write(f"{header},count / 9.0097,48.00005,{direction},900"), ROADS)
    assert (counts.links.toarray().tolist(), counts.values.tolist()) == ([links], [900])


def test_a_far_station_is_left_out_and_the_rest_add_up(write, caplog):
    rows = "9.01,48.005,7,1 / 9.01,48.005,8,2 / 9.0105,48.005,7,50"
    assert read_counts(write(f"lon,lat,hour,count / {rows}"), ROADS).by_link()[2] == 3
    assert "within 30 m (1 in all, first in row 4)" in caplog.text


def test_two_nodes_name_a_link(write, street):
    counts = read_counts(write("from_node_id,to_node_id,count / C,B,5"), street)
    assert counts.names.tolist() == ["w from C"]


@pytest.mark.parametrize(
    ("row", "crs", "message"),
    [
        ("9.005,48,", "EPSG:4326", "row 2: the road here is two-way"),
        ("48,9.005,E", "EPSG:4326", "Swapped coordinates would fit"),
        ("9.005,48,inbound", "EPSG:4326", "row 2: direction is 'inbound'"),
        ("9.005,48,E", None, "the network has no projection"),
    ],
)
def test_doubtful_places_are_refused(write, row, crs, message):
    with pytest.raises(InputError, match=message):
        read_counts(write(f"lon,lat,direction,count / {row},1"), replace(ROADS, crs=crs))
