"""Writes trips as SUMO's routes."""

import logging
import re
from collections.abc import Iterator
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np

from rlflow.core import Network, Trips
from rlflow.core.arrays import Bools
from rlflow.core.uses import BIKE, BUS, CAR, TRUCK, USES
from rlflow.io.table.markup import write_text
from rlflow.io.vehicles import Vehicles, as_vehicles, closed_to_cars

logger = logging.getLogger(__name__)

UNRESTRICTED = "rlflow_unrestricted"
V_CLASSES = {TRUCK: "truck", BUS: "bus", BIKE: "bicycle", "motorcycle": "motorcycle"}
UNFIT_TYPE = re.compile(r"[^\w.+-]")


def write_sumo_routes(
    path: str | Path, network: Network, trips: Trips, begin: float = 0.0, end: float = 3600.0
) -> None:
    """Write a vehicle per traversal of a trip. Without times, they leave from begin to end."""
    path = Path(path)
    vehicles = as_vehicles(network, trips, begin, end, path)
    # SUMO refuses a whole file if one car's route takes a bus lane.
    closed = np.zeros(len(vehicles.ids), dtype=bool)
    for name in set(vehicles.classes):
        use = USES.get(name.lower(), CAR)
        shut = closed_to_cars(network, trips, use if use in V_CLASSES else CAR)
        closed |= shut[vehicles.trips] & (vehicles.classes == name)
    if closed.any():
        message = "%s: %d vehicles, such as %s, drive where cars may not, and get the type %s"
        logger.warning(message, path, closed.sum(), vehicles.ids[closed][0], UNRESTRICTED)
    write_text(path, _lines(vehicles, closed))


def _lines(vehicles: Vehicles, closed: Bools) -> Iterator[str]:
    yield '<?xml version="1.0" encoding="UTF-8"?>'
    yield "<routes>"
    if closed.any():
        yield f'    <vType id="{UNRESTRICTED}" vClass="ignoring"/>'
    types = {name: UNFIT_TYPE.sub("_", name) for name in sorted(set(vehicles.classes) - {""})}
    for kind, name in {kind: name for name, kind in types.items()}.items():
        v_class = V_CLASSES.get(USES.get(name.lower(), name.lower()), "passenger")
        yield f'    <vType id="{kind}" vClass="{v_class}"/>'
    routes = [quoteattr(" ".join(route)) for route in vehicles.routes]
    rows = zip(
        vehicles.ids, vehicles.trips, vehicles.departures, closed, vehicles.classes, strict=True
    )
    for name, trip, departure, unrestricted, vehicle_class in rows:
        kind = UNRESTRICTED if unrestricted else types.get(vehicle_class, "")
        kind = kind and f' type="{kind}"'
        yield (
            f'    <vehicle id="{name}"{kind} depart="{departure:.2f}" departLane="best">'
            f"<route edges={routes[trip]}/></vehicle>"
        )
    yield "</routes>"
