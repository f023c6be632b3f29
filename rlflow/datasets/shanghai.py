"""Real taxi routes in Shanghai, as Zhao and Liang published them with RCM-AIRL."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from rlflow.core import Network, Trips
from rlflow.core.errors import check_setting
from rlflow.datasets.base import Dataset
from rlflow.io import read_table
from rlflow.io.download import fetch
from rlflow.io.roads.projection import WGS84

TRAIN_SIZES = (100, 1000, 10000)
MAIN_ROADS = ("primary", "secondary", "tertiary")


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
