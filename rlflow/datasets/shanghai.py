"""Real taxi routes in Shanghai, as Zhao and Liang published them with RCM-AIRL.

``ShanghaiSensors`` stands in for number-plate data: it sees them by sparse generated sensors.
"""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from rlflow.core import Network, Trips
from rlflow.core.arrays import Floats
from rlflow.core.errors import check_setting
from rlflow.datasets.base import Dataset
from rlflow.datasets.sensors import Sites, sensor_dataset
from rlflow.io import read_table
from rlflow.io.download import fetch
from rlflow.io.roads.projection import WGS84
from rlflow.io.sightings import Sightings, cut_into_trips

TRAIN_SIZES = (100, 1000, 10000)
MAIN_ROADS = ("primary", "secondary", "tertiary")
KM_PER_HOUR = {"primary": 40.0, "secondary": 30.0, "tertiary": 25.0}  # 20 on other roads


@dataclass
class Shanghai:
    """The first fold of the authors' split into training and test trips."""

    train_size: int = 10000  # 100, 1000 or 10000 trips

    def __post_init__(self) -> None:
        size = self.train_size
        check_setting("train_size", size, size in TRAIN_SIZES, "100, 1000 or 10000")

    def population(self) -> tuple[Network, Trips]:
        """The network and all trips."""
        return _network(_fetch("edge.txt"), _fetch("node.txt")), _trips(_fetch("path.csv"))

    def load(self, seed: int) -> Dataset:
        """The authors made the split, so the seed changes nothing."""
        edges, nodes = _fetch("edge.txt"), _fetch("node.txt")
        train = _fetch(f"cross_validation/train_CV0_size{self.train_size}.csv")
        test = _fetch("cross_validation/test_CV0.csv")
        return Dataset(
            _network(edges, nodes),
            _trips(train),
            test_trips=_trips(test),
            kind="public",
            description=f"Real taxi routes in Shanghai, {self.train_size:,} of them for training.",
            files=(edges, nodes, train, test),
        )


def _fetch(name: str) -> Path:
    return fetch(f"shanghai/data/{name}")


def _network(edge_file: Path, node_file: Path) -> Network:
    """Links are numbered from 1. The column ``cnt`` counts test trips too, so it is not read."""
    edges, nodes = read_table(edge_file), read_table(node_file)
    ids = (edges.amounts("n_id").astype(np.int64) + 1).astype(str)
    ends = zip(edges.ids("u"), edges.ids("v"), strict=True)
    length = edges.amounts("length") / 1000
    # A link that joins several ways lists their classes.
    road = pd.Series(edges.text("highway")).str.extract(f"({'|'.join(MAIN_ROADS)}|residential)")[0]
    network = Network.from_links(
        dict(zip(ids, ends, strict=True)),
        coordinates=dict(zip(nodes.ids("osmid"), map(tuple, nodes.points("x", "y")), strict=True)),
        length=length,
        facility_type=road.fillna("other"),
        **{f"{name}_length": np.where(road == name, length, 0) for name in MAIN_ROADS},
    )
    return replace(network, crs=WGS84, units={"length": "km"})


def _trips(file: Path) -> Trips:
    """A path lists its links' ``n_id``, which is their place in the file of edges."""
    return Trips.from_paths(
        [list(map(int, path.split("_"))) for path in read_table(file).ids("path")]
    )


@dataclass
class ShanghaiSensors:
    """The seed draws the sensors, the times, the missed plates and the split."""

    share: float = 0.25  # of the links that trips use, with a sensor
    missed: float = 0.02  # the chance that a sensor misses a plate
    test_share: float = 0.2

    def __post_init__(self) -> None:
        check_setting("share", self.share, 0.1 <= self.share <= 1, "from 0.1 to 1")
        check_setting("missed", self.missed, 0 <= self.missed <= 0.5, "from 0 to 0.5")

    def load(self, seed: int) -> Dataset:
        (roads, trips), rng = Shanghai().population(), np.random.default_rng(seed)
        used = np.unique(trips.links)
        links = np.sort(rng.choice(used, round(self.share * len(used)), replace=False))
        seen = np.isin(trips.links, links) & (rng.random(len(trips.links)) >= self.missed)
        vehicles, times = trips.ids[trips.trip_of_visit[seen]], _times(roads, trips, rng)[seen]
        sensors = np.searchsorted(links, trips.links[seen])
        sightings = Sightings(
            roads.link_ids[links], cut_into_trips(vehicles, sensors, times, 1800, 6)
        )
        data = sensor_dataset(sightings, Sites(roads, links), self.test_share, rng)
        description = (
            f"Real taxi routes in Shanghai, seen only by {len(links)} generated sensors, "
            "at generated times."
        )
        return replace(data, kind="generated", description=description)


def _times(roads: Network, trips: Trips, rng: np.random.Generator) -> Floats:
    """Seconds from each trip's start to the end of each link, with noise by link and by visit."""
    attributes = roads.link_attributes
    speeds = attributes["facility_type"].map(KM_PER_HOUR).fillna(20.0)
    usual = 3600 * (attributes["length"] / speeds).to_numpy() * rng.lognormal(0, 0.2, len(speeds))
    seconds = usual[trips.links] * rng.lognormal(0, 0.3, len(trips.links))
    total = np.cumsum(seconds)
    return total - (total - seconds)[trips.ptr[:-1]][trips.trip_of_visit]
