import numpy as np
import pytest

from rlflow.core import InputError
from rlflow.datasets.sensors import SensorLog, on_sensor_graph
from rlflow.datasets.shanghai import ShanghaiSensors
from rlflow.io.sightings import read_sightings

LOG = """vehicle_id,sensor_id,time
v,B,08:02:00
v,A,08:00:00
v,B,08:02:10
v,C,08:06:00
w,A,09:00:00
w,B,09:04:00
v,A,11:00:00
"""


@pytest.fixture
def write(tmp_path):
    def write(name, text):
        (tmp_path / name).write_text(text)
        return str(tmp_path / name)

    return write


def test_a_log_becomes_trips_and_a_graph(write):
    sensors = write("sensors.csv", "sensor_id,x,y\nC,300,4400\nA,0,0\nB,300,400\nunused,1,1\n")
    data = SensorLog(write("log.csv", LOG), sensors, min_sightings=2).load(0)
    assert data.trips.ids.tolist() == ["v#1", "w#1"]
    assert data.network.link_ids[data.trips.links].tolist() == list("ABCAB")
    assert data.trips.dropped == 1
    assert data.network.turn_attributes.to_dict("list") == {"time": [3, 4], "distance": [0.5, 4]}


def test_distances_follow_the_roads(write, tmp_path):
    write(
        "link.csv", "link_id,from_node_id,to_node_id,length\na,1,2,1\nx,2,3,5\nb,3,4,2\nc,4,5,3\n"
    )
    sensors = write("sensors.csv", "sensor_id,link_id\nA,a\nB,b\nC,c\n")
    data = SensorLog(write("log.csv", LOG), sensors, str(tmp_path), min_sightings=2).load(0)
    assert data.network.turn_attributes["distance"].tolist() == [7, 3]


def test_unseen_moves_and_sensors_become_gaps(write):
    network = SensorLog(write("log.csv", LOG), min_sightings=2).load(0).network
    later = write("later.csv", "plate,camera,time\nu,A,0\nu,Z,1\nu,B,2\nu,A,3\nu,B,4\ny,Z,5\n")
    trips = on_sensor_graph(network, read_sightings(later, min_sightings=1))
    assert (trips.links.tolist(), trips.after_gaps.tolist(), trips.dropped) == (
        [0, 1, 0, 1],
        [1, 2],
        1,
    )


def test_bad_logs_are_refused(write):
    with pytest.raises(InputError, match=r"log\.csv, row 9: time is empty"):
        read_sightings(write("log.csv", LOG + "w,C,\n"))
    with pytest.raises(InputError, match="no vehicle has 6 sightings"):
        read_sightings(write("log.csv", LOG))
    with pytest.raises(InputError, match="sensor 'B' has sightings, but no row"):
        SensorLog(
            write("log.csv", LOG), write("s.csv", "sensor_id,x,y\nA,0,0\n"), min_sightings=2
        ).load(0)


def test_a_real_log_without_coordinates(shared):
    data = SensorLog(str(shared("cases/sensor-log/readings.csv.gz")), test_share=0.2).load(0)
    assert (data.network.num_links, list(data.network.turn_attributes)) == (40, ["time"])
    assert len(data.test_trips) == len(data.trips) // 4
    assert data.trips.lengths.min() == 6


@pytest.mark.usefixtures("public_data")
def test_the_test_trips_leave_no_trace_in_the_graph():
    data = ShanghaiSensors().load(0)
    assert data.kind == "generated"
    assert (data.trips.turn_loads(data.network) > 0).all()
    assert data.test_trips.has_gaps
    assert np.corrcoef(data.network.turn_attributes.to_numpy().T)[0, 1] > 0.7
