"""The user's own files."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from rlflow.core import InputError, Network, Trips
from rlflow.core.monitor import SILENT, Monitor
from rlflow.core.points import Points
from rlflow.core.reach_rates import ReachRates
from rlflow.datasets.base import Dataset
from rlflow.io import (
    NetworkOptions,
    Period,
    input_files,
    read_counts,
    read_demand,
    read_flows,
    read_network,
    read_trips,
)
from rlflow.io.fleet import read_rides, read_traces
from rlflow.io.points import holds_points, read_points
from rlflow.io.reach_rates import read_reach_rates, read_sighted_links
from rlflow.matching import Matched, Matching, match


@dataclass
class TripReading:
    """How to read a file of trips, or of GPS points that are to be matched."""

    on_broken: str = "error"  # a trip with a gap or an unknown id: error, drop, split or keep
    period: Period = field(default_factory=Period)  # selects trips and counts
    vehicle_class: str | None = None  # selects trips and counts; several are joined by +
    trip_columns: dict[str, str] = field(default_factory=dict)  # our name: the file's name
    matching: Matching = field(default_factory=Matching)

    def read_trips(self, path: Path, network: Network, monitor: Monitor = SILENT) -> Trips:
        if holds_points(path, self.trip_columns):
            return self.match(path, network, self.read_points(path), monitor).trips
        return read_trips(path, network, self.on_broken, **self._selection(self.trip_columns))

    def read_points(self, path: Path) -> Points:
        return read_points(path, **self._selection(self.trip_columns))

    def match(self, path: Path, network: Network, points: Points, monitor: Monitor) -> Matched:
        try:
            return match(network, points, self.matching, monitor)
        except InputError as error:
            raise InputError(error.cause, path) from None  # the matcher knows no files

    def _selection(self, columns: dict[str, str]) -> dict[str, Any]:
        return {"period": self.period, "vehicle_class": self.vehicle_class, "columns": columns}


@dataclass(kw_only=True)
class Files(TripReading):
    """A network, and whichever tables were observed on it."""

    network: str | None = None
    trips: str | None = None  # trips, or GPS points
    counts: str | None = None
    demand: str | None = None  # a prior origin-destination matrix
    reach_rates: str | None = None
    sightings: str | None = None  # at sensors that are named as links; they give reach rates
    traces: str | None = None  # of vacant taxis
    rides: str | None = None
    test_trips: str | None = None  # these four are only for scoring
    test_traces: str | None = None
    test_rides: str | None = None
    true_flows: str | None = None
    network_options: NetworkOptions = field(default_factory=NetworkOptions)
    count_columns: dict[str, str] = field(default_factory=dict)  # our name: the file's name

    def load(self, seed: int = 0, monitor: Monitor = SILENT) -> Dataset:
        network = self.read_network()
        tables = {name: read() for name, read in self.readers(network, monitor).items()}
        return self.dataset(network, tables)

    def read_network(self) -> Network:
        if not self.network:
            raise InputError("data=files needs data.network=PATH")
        return read_network(self._path("network"), self.network_options)

    def readers(self, network: Network, monitor: Monitor = SILENT) -> dict[str, Callable[[], Any]]:
        """A call that reads each table that is given."""
        if self.reach_rates and self.sightings:
            raise InputError("give data.reach_rates or data.sightings, but not both")
        kinds: dict[str, Callable[[Path], Any]] = {
            "trips": lambda path: self.read_trips(path, network, monitor),
            "counts": lambda path: read_counts(
                path, network, **self._selection(self.count_columns)
            ),
            "demand": lambda path: read_demand(path, network),
            "reach_rates": lambda path: read_reach_rates(path, network),
            "sightings": lambda path: ReachRates.from_sightings(
                network, read_sighted_links(path, network)
            ),
            "traces": lambda path: read_traces(path, network, self.on_broken),
            "rides": lambda path: read_rides(path, network),
            "true_flows": lambda path: read_flows(path, network),
        }
        kinds |= {f"test_{name}": kinds[name] for name in ("trips", "traces", "rides")}
        given = [name for name in kinds if getattr(self, name)]
        return {name: partial(kinds[name], self._path(name)) for name in given}

    def dataset(self, network: Network, tables: dict[str, Any]) -> Dataset:
        """From the results of some ``readers``."""
        return Dataset(
            network,
            **{"reach_rates" if name == "sightings" else name: of for name, of in tables.items()},
            description=f"Your own files, on the network {self.network}.",
            files=(*input_files(self._path("network")), *map(self._path, tables)),
        )

    def _path(self, name: str) -> Path:
        return Path(getattr(self, name)).expanduser()
