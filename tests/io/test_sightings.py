import numpy as np
import pytest

from rlflow.core import InputError, Network
from rlflow.io.reach_rates import read_sighted_links
from rlflow.io.sightings import read_sightings

ROADS = Network.from_links({"a": ("A", "B"), "b": ("B", "C")})
READERS = [
    lambda path: read_sightings(path, min_sightings=1).trips,
    lambda path: read_sighted_links(path, ROADS),
]


@pytest.mark.parametrize("read", READERS)
def test_a_column_of_dates_keeps_days_apart(write, read):
    rows = "v,a,2024-05-21,23:58 / v,b,2024-05-22,00:03 / v,a,2024-05-23,00:05"
    trips = read(write(f"vehicle_id,sensor_id,date,time / {rows}"))
    assert (trips.links.tolist(), trips.lengths.tolist()) == ([0, 1, 0], [2, 1])
    assert np.diff(trips.times).tolist() == [300, 86_400 + 120]


@pytest.mark.parametrize("read", READERS)
def test_a_spreadsheets_days_do_not_pass_for_seconds(write, read):
    with pytest.raises(InputError, match=r"row 2: .*spreadsheet's count of days"):
        read(write("vehicle_id,sensor_id,time / v,a,45433.333333 / v,b,45436.336921"))


@pytest.mark.parametrize("twin", ["S\u00dcD", "Su\u0308d", "S\u00fcd."])
def test_a_second_spelling_of_a_sensor_is_noted(write, caplog, twin):
    log = write(f"vehicle_id,sensor_id,time / v,S\u00fcd,0 / v,Ost,60 / w,{twin},0")
    assert len(read_sightings(log, min_sightings=1).sensor_ids) == 3
    assert "1 sensors are spelt almost as another" in caplog.text


@pytest.mark.parametrize("read", READERS)
@pytest.mark.parametrize("zeros", ["", "000", "000000"])
def test_times_since_1970_in_any_unit(write, read, zeros):
    trips = read(write(f"plate,camera,time / v,a,1715000400{zeros} / v,b,1715000460{zeros}"))
    assert (trips.lengths.tolist(), np.diff(trips.times).tolist()) == ([2], [60])


def test_columns_can_be_mapped(write):
    columns = {"vehicle_id": "Kennzeichen", "sensor_id": "Ort"}
    log = write("Ort,Kennzeichen,timestamp / a,M 1,0 / b,M\u00a01,60")
    assert read_sighted_links(log, ROADS, columns=columns).lengths.tolist() == [2]
