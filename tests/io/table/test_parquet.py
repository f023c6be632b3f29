from datetime import timedelta

import pytest
import shapely

from rlflow.io import read_table
from rlflow.io.points import read_points

arrow = pytest.importorskip("pyarrow")
parquet = pytest.importorskip("pyarrow.parquet")


def saved(tmp_path, **columns):
    parquet.write_table(arrow.table(columns), tmp_path / "t.parquet", row_group_size=2)
    return tmp_path / "t.parquet"


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
def test_a_duration_is_seconds(tmp_path, unit):
    values = arrow.array([timedelta(hours=9), None, timedelta(seconds=75)], arrow.duration(unit))
    assert read_table(saved(tmp_path, time=values)).text("time").tolist() == ["32400", "", "75"]


def test_whole_floats_are_ids(tmp_path):
    table = read_table(
        saved(
            tmp_path,
            link_id=[98765432101.0, float("nan"), 0.5],
            path=[[98765432101.0, 3.0], None, []],
            kind=arrow.array(["a", "b", None]).dictionary_encode(),
        )
    )
    assert table.text("link_id").tolist() == ["98765432101", "", "0.5"]
    assert table.text("path").tolist() == ["98765432101|3", "", ""]
    assert table.text("kind").tolist() == ["a", "b", ""]


@pytest.mark.parametrize("stored", [list, lambda xy: shapely.LineString(xy).wkb])
def test_a_track_is_a_nested_list_or_wkb(tmp_path, stored):
    xy = [[9.123456789, 48.0], [9.125, 48.001]]
    assert read_points(saved(tmp_path, geometry=[stored(xy)])).xy.tolist() == xy
