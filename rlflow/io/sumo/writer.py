"""Writes trips as SUMO's routes."""

import logging
from collections.abc import Iterator
from pathlib import Path
from xml.sax.saxutils import quoteattr

from rlflow.core import Network, Trips
from rlflow.core.arrays import Bools
from rlflow.io.table.markup import write_text
from rlflow.io.vehicles import Vehicles, as_vehicles, closed_to_cars

logger = logging.getLogger(__name__)

UNRESTRICTED = "rlflow_unrestricted"


def write_sumo_routes(
    path: str | Path, network: Network, trips: Trips, begin: float = 0.0, end: float = 3600.0
) -> None:
    """Write a vehicle per traversal of a trip. Without times, they leave from begin to end."""
    path = Path(path)
    vehicles = as_vehicles(network, trips, begin, end, path)
    # SUMO refuses a whole file if one car's route takes a bus lane.
    closed = closed_to_cars(network, trips)[vehicles.trips]
    if closed.any():
        message = "%s: %d vehicles, such as %s, drive where cars may not, and get the type %s"
        logger.warning(message, path, closed.sum(), vehicles.ids[closed][0], UNRESTRICTED)
    write_text(path, _lines(vehicles, closed))


def _lines(vehicles: Vehicles, closed: Bools) -> Iterator[str]:
    yield '<?xml version="1.0" encoding="UTF-8"?>'
    yield "<routes>"
    if closed.any():
        yield f'    <vType id="{UNRESTRICTED}" vClass="ignoring"/>'
    routes = [quoteattr(" ".join(route)) for route in vehicles.routes]
    rows = zip(vehicles.ids, vehicles.trips, vehicles.departures, closed, strict=True)
    for name, trip, departure, unrestricted in rows:
        kind = f' type="{UNRESTRICTED}"' if unrestricted else ""
        yield (
            f'    <vehicle id="{name}"{kind} depart="{departure:.2f}" departLane="best">'
            f"<route edges={routes[trip]}/></vehicle>"
        )
    yield "</routes>"
