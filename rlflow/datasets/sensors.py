"""Number-plate sightings as trips on a sensor graph (Pitombeira-Neto et al., Section 6)."""

import logging
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from rlflow.core import InputError, Network, Shapes, Trips
from rlflow.core.arrays import Floats, Ints, Texts, offsets
from rlflow.core.errors import check_setting
from rlflow.core.layout import places_in_metres
from rlflow.datasets.base import Dataset
from rlflow.io import input_files, read_network
from rlflow.io.ids import find_ids
from rlflow.io.sensors import read_sensors
from rlflow.io.sightings import Sightings, read_sightings
from rlflow.solvers.shortest_paths import shortest_paths

logger = logging.getLogger(__name__)


@dataclass
class SensorLog:
    """A log of ``vehicle_id,sensor_id,time``, and if known where the sensors are."""

    sightings: str | None = None
    sensors: str | None = None  # sensor_id with x,y in metres, lon,lat, or link_id
    network: str | None = None  # for sensors on links: distances then follow the roads
    max_gap: float = 1800.0  # seconds unseen after which a vehicle's next trip starts
    min_sightings: int = 6  # shorter trips are left out
    test_share: float = 0.0  # of the trips, held out at random
    sighting_columns: dict[str, str] = field(default_factory=dict)  # our name: the file's name

    def load(self, seed: int) -> Dataset:
        if not self.sightings:
            raise InputError("data=sightings needs data.sightings=PATH")
        files = [Path(self.sightings).expanduser()]
        sightings = read_sightings(
            files[0], self.max_gap, self.min_sightings, self.sighting_columns
        )
        roads, sites = None, Sites()
        if self.network:
            roads = read_network(Path(self.network).expanduser())
            files += input_files(Path(self.network).expanduser())
            if not self.sensors:
                raise InputError("data.network needs data.sensors=PATH, with sensor_id,link_id")
        if self.sensors:
            files.append(Path(self.sensors).expanduser())
            sites = Sites(roads, *read_sensors(files[-1], sightings.sensor_ids, roads))
        data = sensor_dataset(sightings, sites, self.test_share, np.random.default_rng(seed))
        description = f"Your own sightings, {self.sightings}."
        return replace(data, description=description, files=tuple(files))


@dataclass(frozen=True, eq=False)
class Sites:
    """Where the sensors are: on links of a road network, at points, or not known."""

    roads: Network | None = None
    links: Ints | None = None  # (num_sensors,)
    metres: Floats | None = None  # (num_sensors, 2)

    def places(self) -> Floats | None:
        if self.roads is None:
            return self.metres
        places = places_in_metres(self.roads)
        return None if places is None else places[self.links]

    def distances(self, before: Ints, after: Ints) -> Floats | None:
        """By road in the network's unit of length, or else straight in km."""
        if self.roads is None or self.links is None:
            if self.metres is None:
                return None
            return np.hypot(*(self.metres[before] - self.metres[after]).T) / 1000
        if "length" not in self.roads.link_attributes:
            raise InputError("distances between sensors need the link column length")
        ends, length = (self.links[before], self.links[after]), self.roads.link_attributes["length"]
        return shortest_paths(self.roads, *ends, length, origin="link", destination="link").costs


def sensor_dataset(
    sightings: Sightings, sites: Sites, test_share: float, rng: np.random.Generator
) -> Dataset:
    """The graph and its times come from the training trips alone."""
    check_setting("test_share", test_share, 0 <= test_share < 1, "0 or more, and below 1")
    trips = sightings.trips
    held = rng.permutation(len(trips)) < int(test_share * len(trips))
    train = replace(trips.select(~held), dropped=trips.dropped)
    network = sensor_graph(sightings.sensor_ids, train, sites)
    test = (
        on_sensor_graph(network, replace(sightings, trips=trips.select(held)))
        if held.any()
        else None
    )
    return Dataset(network, train, test_trips=test)


def sensor_graph(sensor_ids: Texts, trips: Trips, sites: Sites) -> Network:
    """Sensors are states, and each move that was seen is a turn, with its mean time in minutes."""
    assert trips.times is not None
    steps = np.setdiff1d(np.arange(len(trips.links)), trips.ptr)
    moves = {"before": trips.links[steps - 1], "after": trips.links[steps]}
    minutes = (trips.times[steps] - trips.times[steps - 1]) / 60
    table = pd.DataFrame(moves | {"time": minutes}).groupby(list(moves), as_index=False).mean()
    before, after = (table.pop(name).to_numpy() for name in moves)
    if (distances := sites.distances(before, after)) is not None:
        if (apart := np.flatnonzero(np.isinf(distances))).size:
            ends = sensor_ids[[before[apart[0]], after[apart[0]]]]
            raise InputError(
                f"vehicles went from sensor {ends[0]!r} to {ends[1]!r}, but no road does"
            )
        table["distance"] = distances
    network = Network(sensor_ids, before, after, turn_attributes=table, units={"time": "min"})
    if (places := sites.places()) is None:
        return network
    dash = np.array([np.ptp(places, axis=0).max() / 100, 0])  # so that a map shows the sensor
    shapes = Shapes.straight(places - dash, places)
    return replace(network, geometry=shapes, units={**network.units, "coordinates": "m"})


def on_sensor_graph(network: Network, sightings: Sightings) -> Trips:
    """A move that the graph lacks becomes a gap, and so does a sensor that it lacks."""
    trips = sightings.trips
    assert trips.times is not None
    links = find_ids(network.link_ids, sightings.sensor_ids)[trips.links]
    known = links >= 0
    if not known.any():
        raise InputError("none of the sensors is in the model's graph")
    if not known.all():
        unknown = sightings.sensor_ids[trips.links[~known][0]]
        logger.warning(
            "left out %d sightings at unknown sensors, such as %s", (~known).sum(), unknown
        )
    sizes = np.bincount(trips.trip_of_visit[known], minlength=len(trips))
    links, kept = links[known], sizes > 0
    gaps = (network.find_turns(np.roll(links, 1), links) < 0) | ~np.roll(known, 1)[known]
    ptr = offsets(sizes[kept])
    gaps[ptr[:-1]] = False
    if gaps.any():
        logger.info("%d moves between sensors are not in the graph, and count as gaps", gaps.sum())
    dropped = trips.dropped + trips.weights[~kept].sum()
    return Trips(
        links, ptr, trips.weights[kept], trips.ids[kept], trips.times[known], gaps, dropped
    )
