import json

import numpy as np
import pytest

from rlflow.core import InputError
from rlflow.core.grid import Grid
from rlflow.io.layers import read_layers

GRID = Grid(2, 3, 2.0, (1.0, 1.0))  # from 0, 0 to 6, 4


def read(tmp_path, content, name="layers.csv"):
    path = tmp_path / name
    path.write_text(content if isinstance(content, str) else json.dumps({"features": content}))
    return read_layers(path, GRID.centres, GRID.cell, lambda xy: xy).to_dict("list")


def feature(kind, coordinates, **properties):
    return {"properties": properties, "geometry": {"type": kind, "coordinates": coordinates}}


def box(left, bottom, right, top):
    return [[left, bottom], [right, bottom], [right, top], [left, top], [left, bottom]]


def test_geojson_gives_indicators_and_decays(tmp_path):
    features = [
        feature("Polygon", [box(0, 0, 4.5, 4), box(2.5, 2.5, 3.5, 3.5)], layer="lawn"),
        feature("Point", [2, 2, 30], Name="bench"),
        feature("Point", [1, 1], layer="tree", decay=2),
        feature("Point", [5, 3], layer="tree", decay="2"),
        feature("LineString", [[0.5, 0.5], [3, 0.5]]),
    ]
    layers = read(tmp_path, features, "path.geojson")
    assert layers.pop("tree") == pytest.approx(np.exp([0, -1, -1, -1, -1, 0]))
    assert layers == {
        "lawn": [1, 1, 0, 1, 0, 0],
        "bench": [0, 0, 0, 0, 1, 0],
        "path": [1, 1, 0, 0, 0, 0],
    }


def test_rows_are_averaged_in_their_cells(tmp_path, caplog):
    layers = read(
        tmp_path, "X;Y;Shade;ground\n0,5;1;1;grass\n1,5;1;0,5;grass\n5;3;2;sand\n9;9;1;a\n"
    )
    assert layers == {"shade": [0.75, 0, 0, 0, 0, 2], "ground": ["grass", "", "", "", "", "sand"]}
    assert "outside the tracks' grid (1 in all, first in row 5)" in caplog.text
    assert "4 cells, such as the one at 3, 1, have no value" in caplog.text


def test_a_coarser_raster_fills_its_cells(tmp_path):
    layers = read(tmp_path, "x,y,shade\n2,2,1\n6,2,2\n2,6,3\n6,6,4\n")
    assert layers == {"shade": [1, 1, 2, 1, 1, 2]}


def test_a_layer_that_misses_the_grid_is_reported(tmp_path, caplog):
    read(tmp_path, [feature("Point", [500, 500], layer="far")])
    assert "such as far, are the same in every cell" in caplog.text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{\n"features": [', "row 2: this is not valid JSON"),
        ([], "has no features"),
        ([feature("Point", [1, 1]), {"geometry": None}], "feature 2: it has no valid point"),
        ([feature("Polygon", [[[0, 0], [1, 1]]])], "feature 1: it has no valid point"),
        ([feature("Point", [1, 1], decay=-1)], "feature 1: decay is -1"),
        ([feature("Point", [1, 1], layer="stay")], "the name stay is the grid's own"),
        ("x,y\n1,1\n", "a column for each layer"),
        ("x,y,shade\n1,1,1\n,1,2\n", "row 3: a coordinate is missing"),
    ],
)
def test_bad_layers_are_refused_with_their_place(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


def test_spellings_of_one_name_are_one_layer_or_value(tmp_path, caplog):
    layers = read(tmp_path, "x,y,ground\n1,1,Café\n3,1,cafe\u0301.\n5,1,sand\n")
    assert layers["ground"][:3] == ["Café", "Café", "sand"]
    assert "respelt 1 names" in caplog.text
    trees = [feature("Point", [1, 1], layer="Tree"), feature("Point", [5, 3], layer="tree")]
    assert read(tmp_path, trees) == {"Tree": [1, 0, 0, 0, 0, 1]}
