"""SUMO's edge, lane and turn data, as a table of counts."""

import logging
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

from rlflow.core import InputError, Network
from rlflow.core.uses import USES
from rlflow.io.sumo.clock import interval_times
from rlflow.io.sumo.includes import included
from rlflow.io.sumo.loops import loop_counts
from rlflow.io.sumo.relations import Branches, Chain
from rlflow.io.table import Table
from rlflow.io.table.markup import Element, root_tag
from rlflow.io.table.table import table_of

logger = logging.getLogger(__name__)

CLASSES = {*USES, "total", "taxi", "delivery", "trailer", "motorcycle", "moped", "emergency"}


@dataclass(frozen=True, slots=True)
class _Row:
    series: str  # the interval's id
    begin: str
    end: str
    edges: Chain
    lane: str
    count: float | None
    line: int


def sumo_counts(
    data: bytes, path: Path, attribute: str | None = None, network: Network | None = None
) -> Table:
    """The count is this attribute, else ``count``, else ``entered`` plus ``departed``.

    ``ID/`` before the attribute, or alone, takes only the intervals with that id. The network
    is needed for relations with ``via``.
    """
    if (root := root_tag(data, path)) == "detector":
        return loop_counts(data, path, attribute)
    series, _, attribute = (attribute or "").rpartition("/")
    simulated, rows, intervals, other = root == "meandata", [], [], ""
    for interval, line in included(data, path, ("interval",)):
        if series and interval.get("id") != series:
            continue
        begin, end = interval_times(interval).values()
        blank = _Row(interval.get("id"), begin, end, (), "", 0.0, line)
        for parts, edges, lane in _places(interval, simulated):
            own = parts[0].line if interval.path == path else line
            count = _count(parts, attribute)
            rows.append(_Row(blank.series, begin, end, edges, lane, count, own))
            other = other or ("probability" if "probability" in parts[0].attributes else "")
        other = other or ("tazRelation" if interval.all("tazRelation") else "")
        intervals.append(blank)
    if all(row.count is None for row in rows) and (other or not rows):
        raise InputError(f"the file holds no counts. {_instead(other, series)}", path)
    if simulated and b"sampledSeconds" in data:
        rows = _with_empty_intervals(rows, intervals)
    rows = _on_turns(rows, network, path)
    by_class = _by_class(rows, simulated, path)
    return table_of(path, [_record(row, by_class) for row in rows], [row.line for row in rows])


def _instead(other: str, series: str) -> str:
    if other == "probability":
        return "Its relations have a probability, which is a turn's share and no count"
    if other:
        return "Its <tazRelation> elements are demand"
    if series:
        return f"No <interval> with the id {series!r} has any"
    return "SUMO's are <edge> or <edgeRelation> in an <interval>, and MATSim's are in <counts>"


def _places(interval: Element, simulated: bool) -> Iterator[tuple[list[Element], Chain, str]]:
    for turn in interval.all("edgeRelation"):
        yield [turn], (turn["from"], *turn.get("via").split(), turn["to"]), ""
    for edge in interval.all("edge"):
        if edge["id"].startswith(":"):  # inside a junction, which is a turn to us
            continue
        if simulated or not edge.all("lane"):  # a simulation leaves out the lanes that were empty
            yield edge.all("lane") or [edge], (edge["id"],), ""
        else:
            yield from (([lane], (edge["id"],), lane["id"]) for lane in edge.all("lane"))


def _count(parts: list[Element], attribute: str) -> float | None:
    """A vehicle that starts on an edge has not entered it, but is part of its flow."""
    usual = ["count"] if "count" in parts[0].attributes else ["entered", "departed"]
    names = [attribute] if attribute else usual
    values = [[part.amount(name) for name in names if name in part.attributes] for part in parts]
    return sum(map(sum, values)) if all(values) else None


def _with_empty_intervals(rows: list[_Row], intervals: list[_Row]) -> list[_Row]:
    """A simulation leaves an edge out of an interval in which it was empty. That is no gap."""
    places: dict[str, dict[Chain, None]] = defaultdict(dict)
    for row in rows:
        places[row.series][row.edges] = None
    present = {(row.series, row.begin, row.edges) for row in rows}
    return rows + [
        replace(interval, edges=edges)
        for interval in intervals
        for edges in places[interval.series]
        if (interval.series, interval.begin, edges) not in present
    ]


def _on_turns(rows: list[_Row], network: Network | None, path: Path) -> list[_Row]:
    """Relations over several turns become counts of single turns, where that is exact."""
    longer: dict[tuple[str, str, str], dict[Chain, _Row]] = defaultdict(dict)
    for row in (row for row in rows if len(row.edges) > 2):
        if longer[row.series, row.begin, row.end].setdefault(row.edges, row) is not row:
            raise InputError("this relation is already in its interval", path, row.line)
    if not longer:
        return rows
    kept, lost = [row for row in rows if len(row.edges) <= 2], list[_Row]()
    branches = None if network is None else Branches(network)
    direct = {(row.series, row.begin, row.end, row.edges) for row in kept}
    for span, some in longer.items():
        for chain, row in some.items():
            if branches and (
                gap := next((s for s in pairwise(chain) if s not in branches.turns), None)
            ):
                raise InputError(f"no turn leads from {gap[0]!r} to {gap[1]!r}", path, row.line)
        counted = [chain for chain, row in some.items() if row.count is not None]
        turns = {} if branches is None else branches.turn_counts(counted)
        for turn, chains in turns.items():
            if (*span, turn) in direct:
                continue
            total = sum(some[chain].count or 0 for chain in chains)
            kept.append(replace(some[chains[0]], edges=turn, count=total))
        used = {chain for chains in turns.values() for chain in chains}
        lost += [row for chain, row in some.items() if chain not in used]
    why = "relations with via count only a part of each turn's traffic, and so cannot be fitted"
    if not kept:
        raise InputError(f"the {why}. Give a count for every branch", path, lost[0].line)
    if lost:
        logger.warning("%s: %d %s, first in row %d", path, len(lost), why, lost[0].line)
    return kept


def _by_class(rows: list[_Row], simulated: bool, path: Path) -> bool:
    """Whether the intervals' ids are vehicle classes, as routeSampler's users have them."""
    names = sorted({row.series for row in rows})
    if all(name.lower() in CLASSES for name in names):
        return True
    spans = defaultdict(list)
    for row in rows:
        spans[row.edges, row.lane].append((float(row.begin), float(row.end), row.series))
    overlaps = [
        (first, second)
        for some in map(sorted, spans.values())
        for first, second in pairwise(some)
        if second[0] < first[1] and first[2] != second[2]
    ]
    if not overlaps:
        return False
    listed = ", ".join(map(repr, names[:10]))
    if simulated or any(first[:2] != second[:2] for first, second in overlaps):
        raise InputError(
            f"the intervals {listed} overlap, and may count the same vehicles. "
            f"Choose one, as in count_columns={{count:{names[0]}/}}",
            path,
        )
    logger.warning(
        "%s: the intervals %s have the same times, and are taken as classes", path, listed
    )
    return True


def _record(row: _Row, by_class: bool) -> dict[str, str]:
    record = dict(zip(("link_id", "to_link_id"), row.edges, strict=False))
    record |= {"lane": row.lane} if row.lane else {}
    record |= {"vehicle_class": row.series} if by_class else {}
    count = "" if row.count is None else f"{row.count:.14e}"
    return record | {"begin": row.begin, "end": row.end, "count": count}
