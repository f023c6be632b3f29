"""SUMO's routes, as a wide table of trips."""

import logging
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rlflow.core import InputError
from rlflow.core.periods import Period
from rlflow.io.sumo.definitions import DEFAULT_TYPE, ROUTES, TYPES, Choices, Definitions
from rlflow.io.sumo.flows import departure, flow_size
from rlflow.io.sumo.includes import CONFIGURATIONS, included
from rlflow.io.table import Table
from rlflow.io.table.markup import Element, root_tag
from rlflow.io.table.table import table_of

logger = logging.getLogger(__name__)

TRAVELLERS = ("vehicle", "flow", "trip", "person", "personFlow", "container", "containerFlow")
CONTROLS = ("calibrator", "rerouter", "vaporizer")  # add, divert or remove vehicles on the way
ENDS = ("departEdge", "arrivalEdge")


def sumo_routes(data: bytes, path: Path, period: Period, vehicle_class: str | None = None) -> Table:
    """A row for each route and class of each vehicle or flow.

    Of a flow, only the period's share counts. Where a distribution of types holds one that
    ``vehicle_class`` names, that one gets a row of its own.
    """
    if (root := root_tag(data, path)) not in ("routes", "additional", *CONFIGURATIONS):
        raise InputError(f"the file holds <{root}>, and not SUMO's <routes>", path)
    reader = _Reader(period, {name.strip() for name in (vehicle_class or "").lower().split("+")})
    tags = (*TRAVELLERS, *ROUTES, *TYPES, *CONTROLS, "interval", "scale")
    for element, line in included(data, path, tags):
        interval = element if element.tag == "interval" else None
        for one in [element] if interval is None else element.children:
            reader.read(one, interval, one.line if one.path == path else line)
    _report_unrouted(reader.unrouted, bool(reader.records), path)
    for what, lines in reader.notes.items():
        logger.warning("%s: %s (%d in all, first in row %d)", path, what, len(lines), lines[0])
    if not reader.records:
        return _bare_routes(reader.known, reader.lines, path)
    scaled = [one | {"count": reader.scale * one["count"]} for one in reader.records]
    return table_of(path, scaled, reader.rows)


@dataclass
class _Reader:
    period: Period
    wanted: set[str]
    known: Definitions = field(default_factory=Definitions)
    scale: float = 1.0
    records: list[dict[str, Any]] = field(default_factory=list)
    rows: list[int] = field(default_factory=list)
    lines: dict[str, int] = field(default_factory=dict)  # of the named routes
    classes: dict[str, dict[str, float]] = field(default_factory=dict)  # by type
    unrouted: dict[str, list[int]] = field(default_factory=lambda: defaultdict(list))
    notes: dict[str, list[int]] = field(default_factory=lambda: defaultdict(list))

    def read(self, element: Element, interval: Element | None, line: int) -> None:
        if element.tag in (*ROUTES, *TYPES):
            self.known.add(element)
            if element.tag in ROUTES:
                self.lines[element["id"]] = line
            else:
                self.classes.clear()
        elif element.tag == "scale":
            self.scale = element.amount("value")
        elif element.tag not in TRAVELLERS:
            self.notes[f"<{element.tag}> may change the traffic, and is not read"].append(line)
        elif choices := _driven(element, self.known):
            if any(element.get(name).isalpha() for name in ENDS):
                self.notes["a random departEdge or arrivalEdge is the route's end"].append(line)
            records = list(self._records(element, interval, choices))
            self.records += records
            self.rows += [line] * len(records)
        else:
            self.unrouted[element.tag].append(line)

    def _records(
        self, traveller: Element, interval: Element | None, choices: Choices
    ) -> Iterator[dict[str, Any]]:
        time, vehicles, seconds = (
            flow_size(traveller, interval, self.period)
            if traveller.tag == "flow"
            else (departure(traveller), 1, 0)
        )
        classes = self._classes(traveller.get("type", DEFAULT_TYPE))
        parts = [(route, kind) for route in choices for kind in classes.items()]
        for number, ((edges, share), (names, fraction)) in enumerate(parts, start=1):
            yield {
                "trip_id": traveller["id"] + (f"#{number}" if len(parts) > 1 else ""),
                "path": _between_ends(traveller, edges),
                "count": vehicles * share * fraction,
                "time": time,
                "departure_seconds": seconds,
                "vehicle_class": names,
            }

    def _classes(self, kind: str) -> dict[str, float]:
        """The share of each class among the vehicles of a type, under all its names."""
        if kind not in self.classes:
            shares: dict[str, float] = defaultdict(float)
            for member in self.known.types.get(kind, ()):
                first, *inner, last = member.names
                asked = [name for name in inner if name.lower() in self.wanted]
                shares["|".join([first, *asked, last])] += member.share
            self.classes[kind] = {name: round(one, 12) for name, one in shares.items()} or {kind: 1}
        return self.classes[kind]


def _driven(traveller: Element, known: Definitions) -> Choices:
    if "route" in traveller.attributes:
        return known.named(traveller, traveller["route"])
    for child in traveller.all(*ROUTES):
        routes = child.all("route")
        if any("replacedAtTime" in one.attributes or one.get("replacedOnEdge") for one in routes):
            return known.choices(routes[-1])  # the final route holds the whole journey
        if "last" in child.attributes:  # duarouter's alternatives, of which this one is driven
            if child.amount("last") >= len(routes):
                raise child.error(f"last is {child['last']}, but there are {len(routes)} routes")
            return known.choices(routes[int(child.amount("last"))])
        if routes and traveller.tag == "vehicle" and not any(r.get("probability") for r in routes):
            return known.choices(routes[-1])
    given = traveller.all(*ROUTES)
    return known.choices(given[-1]) if given else []


def _between_ends(traveller: Element, route: str) -> str:
    """The part of a route from ``departEdge`` to ``arrivalEdge``, which count from 0."""
    given = [name for name in ENDS if traveller.get(name) and not traveller[name].isalpha()]
    if not given:
        return route
    edges, places = route.split(), {name: int(traveller.amount(name)) for name in given}
    for name, place in places.items():
        if place >= len(edges):
            raise traveller.error(
                f"{name} is {traveller[name]}, but the route has {len(edges)} edges"
            )
    first, last = places.get(ENDS[0], 0), places.get(ENDS[1], len(edges))
    return " ".join(edges[first : last + 1] or edges[first:])


def _report_unrouted(unrouted: dict[str, list[int]], others: bool, path: Path) -> None:
    if not unrouted:
        return
    kinds = ", ".join(f"{len(lines)} <{tag}>" for tag, lines in unrouted.items())
    first = min(lines[0] for lines in unrouted.values())
    if not others:
        raise InputError(f"{kinds} have no route. SUMO's duarouter finds routes", path, first)
    logger.warning("%s: left out %s without a route, first in row %d", path, kinds, first)


def _bare_routes(known: Definitions, lines: dict[str, int], path: Path) -> Table:
    if known.routes:
        logger.info("%s: there are no vehicles, so each route is one trip", path)
    records = [
        {"trip_id": name, "path": edges, "count": share}
        for name, choices in known.routes.items()
        for edges, share in choices
    ]
    return table_of(path, records, [lines[str(record["trip_id"])] for record in records])
