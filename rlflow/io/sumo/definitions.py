"""The routes and vehicle types that SUMO's files name before vehicles use them."""

from dataclasses import dataclass, field
from typing import NamedTuple

from rlflow.io.table.cells import quoted
from rlflow.io.table.markup import Element

ROUTES, TYPES = ("route", "routeDistribution"), ("vType", "vTypeDistribution")
DEFAULT_TYPE = "DEFAULT_VEHTYPE"
BUILT_IN = {
    DEFAULT_TYPE: "passenger",
    **{"DEFAULT_BIKETYPE": "bicycle", "DEFAULT_TAXITYPE": "taxi", "DEFAULT_RAILTYPE": "rail"},
}
MAX_EDGES = MAX_CHOICES = 100_000
Choices = list[tuple[str, float]]  # the edges of each route, and its share


class VehicleType(NamedTuple):
    """A type, or one member of a distribution of types."""

    names: tuple[str, ...]  # its distribution's id, its own id, and last its vClass
    share: float = 1.0  # of the vehicles that name it, times its own scale
    probability: float = 1.0  # its weight in a distribution that gives it none


@dataclass
class Definitions:
    """What has been defined so far."""

    routes: dict[str, Choices] = field(default_factory=dict)
    types: dict[str, list[VehicleType]] = field(
        default_factory=lambda: {name: [VehicleType((name, of))] for name, of in BUILT_IN.items()}
    )
    members: dict[str, Choices] = field(default_factory=dict)  # routes inside distributions

    def add(self, element: Element) -> None:
        """Take in a route, a type, or a distribution of either."""
        if element.tag in ROUTES:
            self.routes[element["id"]] = self.choices(element)
            named = (one for one in element.all("route") if "id" in one.attributes)
            self.members |= {one["id"]: self.choices(one) for one in named}
        elif element.tag == "vType":
            names = element["id"], element.get("vClass", "passenger")
            weights = (_weight(element, name) for name in ("scale", "probability"))
            self.types[element["id"]] = [VehicleType(names, *weights)]
        else:
            self.types[element["id"]] = self._mixture(element)

    def choices(self, element: Element) -> Choices:
        """The routes of a ``<route>`` or a ``<routeDistribution>``."""
        if element.tag == "route":
            if "refId" in element.attributes:
                return self.named(element, element["refId"])
            edges = [edge for edge in element["edges"].split() if not edge.startswith(":")]
            laps = 1 + int(element.amount("repeat")) if "repeat" in element.attributes else 1
            if laps > 1 and laps * max(len(edges), 1) > MAX_EDGES:
                raise element.error(f"repeat makes the route longer than {MAX_EDGES:,} edges")
            return [(" ".join(edges * laps), 1.0)]
        listed = element.get("routes").split()
        parts = [self.named(element, name) for name in listed]
        parts += [self.choices(route) for route in element.all("route")]
        weights = _listed_weights(element, [1.0] * len(listed))
        weights += [_weight(route, "probability") for route in element.all("route")]
        _check_distribution(element, weights, sum(map(len, parts)), "route")
        total = sum(weights)
        return [
            (edges, share * weight / total)
            for part, weight in zip(parts, weights, strict=True)
            for edges, share in part
        ]

    def named(self, element: Element, name: str) -> Choices:
        """The routes that an element refers to."""
        if name not in self.routes and name not in self.members:
            raise element.error(f"the route {quoted(name)} is not defined above")
        return self.routes.get(name) or self.members[name]

    def _mixture(self, element: Element) -> list[VehicleType]:
        for member in element.all("vType"):
            if "refId" not in member.attributes:
                self.add(member)
        listed = element.get("vTypes").split()
        names = listed + [one.get("refId") or one["id"] for one in element.all("vType")]
        if unknown := [name for name in names if name not in self.types]:
            raise element.error(f"the type {quoted(unknown[0])} is not defined above")
        weights = _listed_weights(element, [self.types[name][0].probability for name in listed])
        weights += [_weight(member, "probability") for member in element.all("vType")]
        _check_distribution(element, weights, sum(len(self.types[one]) for one in names), "vType")
        total = sum(weights)
        return [
            VehicleType((element["id"], *member.names), member.share * weight / total)
            for name, weight in zip(names, weights, strict=True)
            for member in self.types[name]
        ]


def _weight(element: Element, name: str) -> float:
    return element.amount(name) if element.get(name) else 1.0


def _listed_weights(element: Element, defaults: list[float]) -> list[float]:
    given = [
        element.amount_in("probabilities", one) for one in element.get("probabilities").split()
    ]
    if given and len(given) != len(defaults):
        raise element.error(f"there are {len(given)} probabilities for {len(defaults)} members")
    return given or defaults


def _check_distribution(element: Element, weights: list[float], size: int, tag: str) -> None:
    if not 0 < sum(weights) < float("inf"):
        raise element.error(f"the distribution holds no <{tag}> with a probability")
    if size > MAX_CHOICES:
        raise element.error(f"the distribution has more members than the limit of {MAX_CHOICES:,}")
