"""Writes trips as MATSim's plans."""

from collections.abc import Iterator
from pathlib import Path
from xml.sax.saxutils import escape, quoteattr

from rlflow.core import Network, Trips
from rlflow.io.table.markup import write_text
from rlflow.io.vehicles import Vehicles, as_vehicles


def write_matsim_plans(
    path: str | Path, network: Network, trips: Trips, begin: float = 0.0, end: float = 3600.0
) -> None:
    """Write a person with one routed car leg for each traversal of a trip (``population_v6``).

    Without times, they leave from begin to end.
    """
    path = Path(path)
    write_text(path, _lines(as_vehicles(network, trips, begin, end, path)))


def _lines(vehicles: Vehicles) -> Iterator[str]:
    yield '<?xml version="1.0" encoding="UTF-8"?>'
    yield '<!DOCTYPE population SYSTEM "http://www.matsim.org/files/dtd/population_v6.dtd">'
    yield "<population>"
    for name, trip, departure in zip(
        vehicles.ids, vehicles.trips, vehicles.departures, strict=True
    ):
        route, time = vehicles.routes[trip], _clock(int(departure))
        first, last = quoteattr(route[0]), quoteattr(route[-1])
        yield f"""  <person id="{name}">
    <plan selected="yes">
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
