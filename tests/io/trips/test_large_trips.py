import numpy as np

from rlflow.core import Network
from rlflow.io import read_trips
from rlflow.io.table import decoding
from rlflow.io.trips import read as trips

LINE = Network.from_links({"a": ("A", "B"), "b": ("B", "C"), "c": ("C", "D")})


def test_a_table_read_in_parts_equals_the_whole(tmp_path, monkeypatch):
    path = tmp_path / "trips.csv"
    path.write_bytes(
        b'trip_id,path,count\r\n1,a b c,2\r\n"2\n",a c,1\r\n3,b c,1\r\n4,a b,3\r\n5,c,1'
    )
    whole = read_trips(path, LINE, "keep")
    monkeypatch.setattr(trips, "PART_CHARACTERS", 4)
    monkeypatch.setattr(decoding, "BLOCK", 5)
    parts = read_trips(path, LINE, "keep")
    assert (whole.lengths.tolist(), whole.after_gaps.tolist()) == ([3, 2, 2, 2, 1], [4])
    for name in ("links", "ptr", "weights", "ids", "gaps"):
        np.testing.assert_array_equal(getattr(parts, name), getattr(whole, name))
    assert read_trips(path, LINE, "drop").dropped == 1
