"""Mutated tables, workbooks and GPS files give a result or an InputError that names the file."""

import gzip
import io
import random
import re
import zipfile

import openpyxl
import pandas as pd
import pytest

from rlflow.core import InputError, Network
from rlflow.io import read_trips
from rlflow.io.fleet import read_rides
from rlflow.io.points import holds_points, read_points
from rlflow.io.sightings import read_sightings

ROUNDS = 40
ROADS = Network.from_links({"a": ("A", "B"), "b": ("B", "C")})
TRACKS = {
    "points": "id,taxi_id,lon,lat,date,time\n,,[deg],[deg],,\nt,1,9.1,48.1,2024-05-21,8:00\n"
    "t,1,9.2,48.2,2024-05-22,8:01\nt,2,9.3,48.3,2024-05-21,8:02\n",
    "spaces": "48.1001 9.1001 0 1715000400 u\n48.1002 9.1002 1 1715000410 u\n",
    "no header": "7,2024-05-21 08:00:00,9.1001,48.1001\n7,2024-05-21 08:00:10,9.1002,48.1002\n",
    "wkt point": "7;20240521080000;POINT(48.1 9.1)\n7;20240521080010;POINT(48.2 9.2)\n",
    "plt": "Geolife trajectory\nWGS 84\nAltitude is in Feet\nReserved 3\n0,2,255\n0\n"
    "48.1,9.1,0,9,45433.5,2024-05-21,12:00:00\n48.2,9.2,1,9,45433.6,2024-05-21,14:24:00\n",
    "gpx": '<gpx><trk><name>t</name><trkseg><trkpt lat="48" lon="9"><time>2024-05-21T08:00:00Z'
    '</time></trkpt></trkseg><trkseg><trkpt lat="48.1" lon="9.1"/></trkseg></trk></gpx>',
    "wkt": "id;geom;time;end_time\nt;LINESTRING (9 48, 9.01 48.01);0;60\n"
    'u;"SRID=4326;MULTILINESTRING Z ((9 48 1, 9.01 48 1), (9.02 48 1, 9.03 48 1))";5;9\n',
    "lists": "id;polyline;times\nt;[[9,48],[9.01,48.01]];[1715000400000,1715000410000]\n"
    "u;9 48 3,9.01 48 4;1715000400000,1715000420000\nv;[];\n",
}
TABLES = {
    "trips": (
        "bus_id,trip_id,day,link_id,time,seq\nx,1,1,a,45433.3333333333,1\n"
        "x,1,1,b,45433.3340277778,2\ny,1,2,a,45434.5,1\n",
        lambda path: read_trips(path, ROADS, "split"),
    ),
    "totals": ("trip_id,path,count\nt,a b,2\nu,b,3\nTotal,,5\n", lambda p: read_trips(p, ROADS)),
    "sightings": (
        "plate,camera,time\nv,a,1715000400000\nv,b,1715000460000\n",
        lambda path: read_sightings(path, min_sightings=1),
    ),
    "rides": (
        "pickup_link_id,dropoff_link_id,pickup_time,dropoff_time,fare\n"
        "a,b,20240521080000,20240521081000,5\n",
        lambda path: read_rides(path, ROADS),
    ),
}
JUNK = [*"\"',;|\n\t ()[]<>-0é\0", "", "", "nan", "inf", "1e999", "1e300", "-5", "EMPTY", "9" * 30]


def tracks(path):
    holds_points(path)
    return read_points(path)


def mutated(text, rng):
    pieces = re.findall(r"[\w.]+|\W", text)
    for _ in range(rng.randint(1, 3)):
        pieces[rng.randrange(len(pieces))] = rng.choice(rng.choice([JUNK, pieces]))
    return "".join(pieces[: rng.randrange(5 * len(pieces))])


def check(read, write, original, mutate):
    read(write(original))
    rng, refusals = random.Random(0), []
    for _ in range(ROUNDS):
        try:
            read(write(mutate(rng)))
        except InputError as error:
            refusals.append(error)
    assert refusals
    assert all(error.file is not None for error in refusals)


@pytest.mark.parametrize("name", [*TRACKS, *TABLES])
def test_mutated_text(write, name):
    text, read = TABLES.get(name) or (TRACKS[name], tracks)
    check(read, write, text.encode(), lambda rng: mutated(text, rng).encode())


def workbook():
    book, content = openpyxl.Workbook(), io.BytesIO()
    for row in [["id", "x", "y", "twice"], ["t", 1.5, 2, "=B2*2"], ["t", 3, 4, None]]:
        book.active.append(row)
    book.save(content)
    return content.getvalue()


def test_mutated_parts_of_a_workbook(write):
    original = workbook()

    def mutate(rng):
        content = io.BytesIO()
        with zipfile.ZipFile(io.BytesIO(original)) as old, zipfile.ZipFile(content, "w") as new:
            chosen = rng.choice([name for name in old.namelist() if re.search("sh|book", name)])
            for name in old.namelist():
                text = old.read(name).decode()
                new.writestr(name, mutated(text, rng) if name == chosen else text)
        return content.getvalue()

    check(read_points, write, original, mutate)


def parquet():
    pytest.importorskip("pyarrow")
    return pd.DataFrame({"x": [1.5, 2], "y": [3, 4], "id": ["t", "t"]}).to_parquet()


@pytest.mark.parametrize(
    "save",
    [
        workbook,
        parquet,
        lambda: TRACKS["points"].encode("utf-16"),
        lambda: gzip.compress(TRACKS["gpx"].encode(), mtime=0),
    ],
)
def test_mutated_bytes(write, save):
    original = save()

    def mutate(rng):
        start, size = rng.randrange(len(original)), rng.randint(1, 3)
        return original[:start] + rng.randbytes(size) + original[start + size :]

    check(read_points, write, original, mutate)
