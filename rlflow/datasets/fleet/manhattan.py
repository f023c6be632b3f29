"""A generated fleet on Manhattan's real streets, with demand from real taxi requests."""

from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

import numpy as np
import pyproj
from scipy.spatial import KDTree

from rlflow.core.arrays import Floats
from rlflow.core.periods import DAY
from rlflow.core.subnetwork import Subnetwork, link_middles
from rlflow.datasets.fleet.sources import GeneratedFleet, check_taxis, cruising_minutes
from rlflow.datasets.fleet.world import Requests, World
from rlflow.io import read_network, read_table
from rlflow.io.download import fetch
from rlflow.io.roads.projection import WGS84
from rlflow.io.table.times import read_times

FOLDER = "manhattan/nrel/hive/resources/scenarios/manhattan"
UTM = "EPSG:32618"
NEAREST, REACH = 4, 300.0  # a request is shared among so many links; metres to the nearest


@dataclass
class Manhattan(GeneratedFleet):
    """The network and the requests of NREL's HIVE. Fares, days and drivers are generated."""

    description: ClassVar[str] = (
        "A generated taxi fleet in Manhattan: the streets and one day's pattern of requests are "
        "real, and all traces, rides, fares and days are simulated."
    )

    taxis: float = 300.0  # on duty, on average

    def __post_init__(self) -> None:
        super().__post_init__()
        check_taxis(self.taxis)

    def files(self) -> tuple[Path, ...]:
        names = "road_network/manhattan_network.json", "requests/nyc_20k.csv"
        return tuple(fetch(f"{FOLDER}/{name}") for name in names)

    def world(self, seed: int) -> World:
        streets, hails = self.files()
        part = Subnetwork.strongly_connected(read_network(streets))
        assert part.network.shapes is not None
        places = _metres(link_middles(part.network.shapes))
        minutes = cruising_minutes(part.network.link_attributes["travel_time"].to_numpy())
        return World(part, places, minutes, _snap(hails, places), self.slots, self.taxis, seed)


def _metres(degrees: Floats) -> Floats:
    project = pyproj.Transformer.from_crs(WGS84, UTM, always_xy=True)
    return np.column_stack(project.transform(*degrees.T))


def _snap(path: Path, places: Floats) -> Requests:
    """Share each request among the nearest links: GPS does not tell a junction's links apart."""
    table, tree = read_table(path), KDTree(places)
    away, origins = tree.query(_metres(table.points("o_lon", "o_lat")), NEAREST)
    beyond, destinations = tree.query(_metres(table.points("d_lon", "d_lat")), NEAREST)
    near = np.maximum(away[:, 0], beyond[:, 0]) <= REACH
    table.warn(~near, f"left out requests that start or end over {REACH:g} m from any link")
    hours = np.repeat(read_times(table, "departure_time")[near] % DAY / 3600, NEAREST)
    weights = np.full(len(hours), 1 / NEAREST)
    return Requests(origins[near].ravel(), destinations[near].ravel(), hours, weights)
