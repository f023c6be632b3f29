"""SUMO's edge, lane and turn data, as a table of counts."""

from collections.abc import Iterator
from pathlib import Path

from rlflow.core import InputError
from rlflow.io.sumo.clock import seconds
from rlflow.io.table import Table
from rlflow.io.table.markup import Element, elements
from rlflow.io.table.table import table_of


def sumo_counts(data: bytes, path: Path, attribute: str | None = None) -> Table:
    """The count is this attribute, else ``count``, else ``entered`` plus ``departed``."""
    records, rows = [], []
    for interval in elements(data, path, ("interval",)):
        times = {name: f"{seconds(interval, name):.14e}" for name in ("begin", "end")}
        for element, place in _places(interval):
            records.append(place | times | {"count": _count(element, attribute)})
            rows.append(element.line)
    if not records:
        cause = (
            "the file holds no counts. SUMO's are <edge> or <edgeRelation> in an <interval>, "
            "and MATSim's are in <counts>"
        )
        raise InputError(cause, path)
    return table_of(path, records, rows)


def _places(interval: Element) -> Iterator[tuple[Element, dict[str, str]]]:
    for turn in interval.all("edgeRelation"):
        yield turn, {"link_id": turn["from"], "to_link_id": turn["to"]}
    for edge in interval.all("edge"):
        if edge["id"].startswith(":"):  # inside a junction, which is a turn to us
            continue
        for lane in edge.all("lane"):
            yield lane, {"link_id": edge["id"], "lane": lane["id"]}
        if not edge.all("lane"):
            yield edge, {"link_id": edge["id"]}


def _count(element: Element, attribute: str | None) -> str:
    """A vehicle that starts on an edge has not entered it, but is part of its flow."""
    usual = ["count"] if "count" in element.attributes else ["entered", "departed"]
    names = [name for name in ([attribute] if attribute else usual) if name in element.attributes]
    return f"{sum(map(element.amount, names)):.14e}" if names else ""
