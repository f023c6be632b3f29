"""The tracks of a GPX file, as a table of points."""

import logging
from collections.abc import Iterator
from pathlib import Path

from rlflow.core import InputError
from rlflow.io.table import Table
from rlflow.io.table.markup import Element, elements, root_tag
from rlflow.io.table.table import table_of

logger = logging.getLogger(__name__)


def gpx_table(data: bytes, path: Path) -> Table:
    """A row for each point of a track or route. A track's id is its name, else its number."""
    if (root := root_tag(data, path)) != "gpx":
        raise InputError(f"this XML holds <{root}>, but points need GPX or a table", path)
    records, rows, waypoints = [], [], 0
    ids: set[str] = set()
    for element in elements(data, path, ("trk", "rte", "wpt")):
        if element.tag == "wpt":
            waypoints += 1
            continue
        number = len(ids) + 1
        name = _text(element, "name") or str(number)
        while name in ids:
            name += f" ({number})"
        ids.add(name)
        for segment, point in _points(element):
            place = {"lon": point["lon"], "lat": point["lat"], "time": _text(point, "time")}
            records.append({"trip_id": name, "track_segment": segment, **place})
            rows.append(point.line)
    if not records:
        raise InputError("the file has no points in a track or a route", path)
    if waypoints:
        logger.warning("%s: left out waypoints, as they form no track (%d in all)", path, waypoints)
    return table_of(path, records, rows)


def _points(track: Element) -> Iterator[tuple[int, Element]]:
    """Each point with the number of its segment. A receiver starts one after losing its signal."""
    for number, segment in enumerate([track, *track.all("trkseg")]):
        for point in segment.all("rtept", "trkpt"):
            yield number, point


def _text(element: Element, tag: str) -> str:
    return next((child.text.strip() for child in element.all(tag)), "")
