"""SUMO's routes, as a wide table of trips."""

import logging
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from rlflow.core import InputError
from rlflow.core.periods import DAY, Period
from rlflow.io.sumo.clock import seconds
from rlflow.io.table import Table
from rlflow.io.table.cells import quoted
from rlflow.io.table.markup import Element, elements, root_tag
from rlflow.io.table.table import table_of

logger = logging.getLogger(__name__)

TRAVELLERS = ("vehicle", "flow", "trip", "person", "personFlow", "container", "containerFlow")
ROUTES = ("route", "routeDistribution")
DEFAULT_TYPE = "DEFAULT_VEHTYPE"
Choices = list[tuple[str, float]]  # the edges of each route, and its share


@dataclass
class _Definitions:
    """The routes and vehicle types that a file names before it uses them."""

    routes: dict[str, Choices] = field(default_factory=dict)
    classes: dict[str, str] = field(default_factory=lambda: {DEFAULT_TYPE: "passenger"})
    lines: dict[str, int] = field(default_factory=dict)


def sumo_routes(data: bytes, path: Path, period: Period) -> Table:
    """A row for each route of each vehicle or flow. Of a flow, only the period's share counts."""
    if (root := root_tag(data, path)) not in ("routes", "additional"):
        raise InputError(f"the file holds <{root}>, and not SUMO's <routes>", path)
    known, records, rows = _Definitions(), [], []
    unrouted = defaultdict(list)
    for element in elements(data, path, (*TRAVELLERS, *ROUTES, "vType")):
        if element.tag == "vType":
            known.classes[element["id"]] = element.get("vClass", "passenger")
        elif element.tag in ROUTES:
            known.routes[element["id"]] = _choices(element, known)
            known.lines[element["id"]] = element.line
        elif choices := _driven(element, known):
            records += _records(element, choices, known, period)
            rows += [element.line] * len(choices)
        else:
            unrouted[element.tag].append(element.line)
    _report_unrouted(unrouted, bool(records), path)
    return table_of(path, records, rows) if records else _bare_routes(known, path)


def _choices(element: Element, known: _Definitions) -> Choices:
    if element.tag == "route":
        if "refId" in element.attributes:
            return _named(element, "refId", known)
        edges = [edge for edge in element["edges"].split() if not edge.startswith(":")]
        if element.get("repeat", "0") != "0":
            raise element.error("a route with repeat is not read. Write its edges out")
        return [(" ".join(edges), 1.0)]
    routes = element.all("route")
    weights = [one.amount("probability") if one.get("probability") else 1.0 for one in routes]
    if not (total := sum(weights)):
        raise element.error("the distribution holds no <route> with a probability")
    return [
        (edges, share * weight / total)
        for route, weight in zip(routes, weights, strict=True)
        for edges, share in _choices(route, known)
    ]


def _named(element: Element, attribute: str, known: _Definitions) -> Choices:
    if element[attribute] not in known.routes:
        raise element.error(f"the route {quoted(element[attribute])} is not defined above")
    return known.routes[element[attribute]]


def _driven(traveller: Element, known: _Definitions) -> Choices:
    if "route" in traveller.attributes:
        return _named(traveller, "route", known)
    for child in traveller.all(*ROUTES):
        routes = child.all("route")
        if any("replacedAtTime" in one.attributes or one.get("replacedOnEdge") for one in routes):
            return _choices(routes[-1], known)  # the final route holds the whole journey
        if "last" in child.attributes:  # duarouter's alternatives, of which this one is driven
            if child.amount("last") >= len(routes):
                raise child.error(f"last is {child['last']}, but there are {len(routes)} routes")
            return _choices(routes[int(child.amount("last"))], known)
        if routes and traveller.tag == "vehicle" and not any(r.get("probability") for r in routes):
            return _choices(routes[-1], known)
    given = traveller.all(*ROUTES)
    return _choices(given[-1], known) if given else []


def _records(
    traveller: Element, choices: Choices, known: _Definitions, period: Period
) -> list[dict]:
    time, vehicles = (
        _flow(traveller, period) if traveller.tag == "flow" else (_depart(traveller), 1)
    )
    kind = traveller.get("type", DEFAULT_TYPE)
    names = f"{kind}|{known.classes[kind]}" if kind in known.classes else kind
    return [
        {
            "trip_id": traveller["id"] + (f"#{number}" if len(choices) > 1 else ""),
            "path": edges,
            "count": vehicles * share,
            "time": time,
            "vehicle_class": names,
        }
        for number, (edges, share) in enumerate(choices, start=1)
    ]


def _depart(vehicle: Element) -> float | None:
    """``None`` for a word, such as "triggered"."""
    return None if vehicle["depart"].isalpha() else seconds(vehicle, "depart")


def _flow(flow: Element, period: Period) -> tuple[float, float]:
    """When a flow's first vehicle in the period leaves, and how many of them there are."""
    begin = seconds(flow, "begin") if "begin" in flow.attributes else 0.0
    end = seconds(flow, "end") if "end" in flow.attributes else begin + DAY
    rate = _rate(flow)
    if rate is None or "number" in flow.attributes:
        vehicles = flow.amount("number")
        end = begin + vehicles / rate if rate and "end" not in flow.attributes else end
    else:
        vehicles = rate * (end - begin)
    if not begin <= end < 1e9:
        raise flow.error("the flow must end after it begins, and within 30 years")
    inside = period.seconds_within(np.array([begin]), np.array([end]))[0]
    if not period.selects or not inside:
        return begin, vehicles
    return period.next_start(begin), float(vehicles * inside / (end - begin))


def _rate(flow: Element) -> float | None:
    """Vehicles a second, on average."""
    for name, unit in {"vehsPerHour": 3600, "perHour": 3600, "probability": 1}.items():
        if name in flow.attributes:
            return flow.amount(name) / unit
    if flow.get("period").startswith("exp("):
        flow.attributes["rate"] = flow["period"][4:-1]
        return flow.amount("rate")
    return 1 / max(seconds(flow, "period"), 1e-3) if "period" in flow.attributes else None


def _report_unrouted(unrouted: dict[str, list[int]], others: bool, path: Path) -> None:
    if not unrouted:
        return
    kinds = ", ".join(f"{len(lines)} <{tag}>" for tag, lines in unrouted.items())
    first = min(lines[0] for lines in unrouted.values())
    if not others:
        raise InputError(f"{kinds} have no route. SUMO's duarouter finds routes", path, first)
    logger.warning("%s: left out %s without a route, first in row %d", path, kinds, first)


def _bare_routes(known: _Definitions, path: Path) -> Table:
    if known.routes:
        logger.info("%s: there are no vehicles, so each route is one trip", path)
    records = [
        {"trip_id": name, "path": edges, "count": share}
        for name, choices in known.routes.items()
        for edges, share in choices
    ]
    return table_of(path, records, [known.lines[str(record["trip_id"])] for record in records])
