"""Writes trips as MATSim's plans."""

import logging
from collections.abc import Iterator
from pathlib import Path
from xml.sax.saxutils import escape, quoteattr

from rlflow.core import Network, Trips
from rlflow.io.table.markup import write_text
from rlflow.io.vehicles import Vehicles, as_vehicles, closed_to_cars

logger = logging.getLogger(__name__)


def write_matsim_plans(
    path: str | Path, network: Network, trips: Trips, begin: float = 0.0, end: float = 3600.0
) -> None:
    """Write a person with one routed car leg for each traversal of a trip (``population_v6``).

    Without times, they leave from begin to end.
    """
    path = Path(path)
    vehicles = as_vehicles(network, trips, begin, end, path)
    if (closed := closed_to_cars(network, trips)[vehicles.trips]).any():
        logger.warning(
            "%s: %d car legs, such as that of %s, take links whose modes lack car, where MATSim "
            "cannot drive them. To keep routes off those, read the network with mode=drive",
            *(path, closed.sum(), vehicles.ids[closed][0]),
        )
    write_text(path, _lines(vehicles))


def _lines(vehicles: Vehicles) -> Iterator[str]:
    yield '<?xml version="1.0" encoding="UTF-8"?>'
    yield '<!DOCTYPE population SYSTEM "http://www.matsim.org/files/dtd/population_v6.dtd">'
    yield "<population>"
    for name, trip, departure, vehicle_class in zip(
        vehicles.ids, vehicles.trips, vehicles.departures, vehicles.classes, strict=True
    ):
        route, time = vehicles.routes[trip], _clock(int(departure))
        first, last = quoteattr(route[0]), quoteattr(route[-1])
        yield f'  <person id="{name}">'
        if vehicle_class:
            attribute = f'name="vehicle_class" class="java.lang.String">{escape(vehicle_class)}'
            yield f"    <attributes><attribute {attribute}</attribute></attributes>"
        yield f"""    <plan selected="yes">
      <activity type="origin" link={first} end_time="{time}"/>
      <leg mode="car" dep_time="{time}">
        <route type="links" start_link={first} end_link={last}>{escape(" ".join(route))}</route>
      </leg>
      <activity type="destination" link={last}/>
    </plan>
  </person>"""
    yield "</population>"


def _clock(seconds: int) -> str:
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
