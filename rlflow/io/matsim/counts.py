"""MATSim's counts, as a table."""

import logging
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rlflow.core import InputError
from rlflow.io.table import Table
from rlflow.io.table.markup import Element, elements
from rlflow.io.table.table import table_of

logger = logging.getLogger(__name__)

HOUR = 3600
ANY_MODE = "any_vehicle"
Rows = Iterator[tuple[dict[str, Any], int]]


def matsim_counts(data: bytes, path: Path) -> Table:
    """A row for each ``<volume>`` of ``counts_v1``, or each ``<value>`` of ``counts_v2``."""
    found: list[tuple[dict[str, Any], int]] = []
    skipped: Counter[str] = Counter()
    for site in elements(data, path, ("count", "location")):
        found += _hours(site) if site.tag == "count" else _volumes(site, skipped)
    others = ", ".join(f"{size} of {what}" for what, size in skipped.items())
    if not found:
        cause = "the file has no <count> with a <volume>, and no <location> with a link's volumes"
        raise InputError(cause + (f". Its measurements are {others}" if others else ""), path)
    if others:
        logger.warning("%s: left out measurements that are not a link's volumes: %s", path, others)
    return table_of(path, [record for record, _ in found], [line for _, line in found])


def _hours(count: Element) -> Rows:
    """Hour 1 is the one that starts at midnight."""
    place = {"link_id": count["loc_id"], "station": count.get("cs_id")}
    for volume in count.all("volume"):
        end = HOUR * volume.amount("h")
        if end < HOUR:
            raise volume.error(f"h is {volume['h']}, but MATSim's hours start at 1")
        yield place | {"begin": end - HOUR, "end": end, "count": volume.amount("val")}, volume.line


def _volumes(location: Element, skipped: Counter[str]) -> Rows:
    """``t`` is the second at which an interval starts. Early files have the link's id as ``id``."""
    link = location.get("refId") or location["id"]
    station = location.get("id") if "refId" in location.attributes else ""
    place = {"link_id": link, "station": station or location.get("name")}
    kind = location.get("refType", "link").lower()
    for series in location.all("measurements"):
        if series["type"] != "volumes" or not kind.endswith("link"):
            skipped[series["type"] if kind.endswith("link") else f"a {kind}"] += 1
            continue
        mode, length = series.get("networkMode") or series.get("mode"), series.amount("interval")
        for value in series.all("value"):
            times = {"begin": value.amount("t"), "end": value.amount("t") + length}
            count = {"count": value.amount("val"), "vehicle_class": mode.replace(ANY_MODE, "all")}
            yield place | times | count, value.line
