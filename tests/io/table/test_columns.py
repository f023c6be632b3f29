import pandas as pd
import pytest

from rlflow.core import InputError, Network
from rlflow.io import Period, read_counts, read_network, read_trips

ROADS = Network.from_links({"7": ("A", "B"), "007": ("B", "C")})


def test_usual_names_are_recognised(write, gmns):
    network = gmns(link="ID,source,target / a,1,2", node="id,lon,lat / 1,9,48 / 2,9.1,48")
    assert (network.crs, network.nodes.xy[1].tolist()) == ("EPSG:4326", [9.1, 48])
    assert read_counts(write("Title / Edge ID;Volume / a;5"), network).values.tolist() == [5]
    assert read_trips(write("vehicle_id,edges / v,a"), network).ids.tolist() == ["v"]


def test_features_of_a_state_graph_are_not_taken_for_nodes(gmns):
    network = gmns(link="link_id,u,v / a,1,2", movement="ib_link_id,ob_link_id / a,a")
    assert (network.nodes, list(network.link_attributes)) == (None, ["u", "v"])


def test_our_own_name_beats_a_usual_one(write):
    assert read_counts(write("link_id,flow,count / 7,1,2"), ROADS).values.tolist() == [2]
    assert len(read_trips(write("trip_id,link,path / t,x,7 007"), ROADS).links) == 2


def test_a_mapped_name_beats_our_own(write):
    path = write("Zählung / Kante,count,Lkw / 7,100,8")
    mapped = {"link_id": "Kante", "count": "Lkw"}
    assert read_counts(path, ROADS, columns=mapped).values.tolist() == [8]
    with pytest.raises(InputError, match="no column 'Ort' for station"):
        read_counts(path, ROADS, columns=mapped | {"station": "Ort"})
    with pytest.raises(InputError, match="a key of columns is 'staton'"):
        read_counts(path, ROADS, columns=mapped | {"staton": "Kante"})


def test_parquet_keeps_ids_lists_and_time_zones(tmp_path):
    pytest.importorskip("pyarrow")
    big = 2**53 + 1
    links = {"link_id": ["7", "007"], "u": [1, big], "v": [big, 3], "length": [1.234, None]}
    pd.DataFrame(links).to_parquet(tmp_path / "link.parquet")
    network = read_network(tmp_path)
    assert network.nodes.ids.tolist() == ["1", str(big), "3"]
    assert network.link_attributes["length"].fillna(0).tolist() == [1.234, 0]
    times = pd.to_datetime(["2024-07-05 08:00", "2024-07-05 10:00"]).tz_localize("Europe/Rome")
    path = tmp_path / "trips.parquet"
    pd.DataFrame({"trip_id": [1, 2], "path": [["7", "007"], ["7"]], "time": times}).to_parquet(path)
    assert read_trips(path, network, period=Period("08:00", "09:00")).links.tolist() == [0, 1]
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(InputError, match=r"trips\.parquet: .*truncated"):
        read_trips(path, network)
