"""What the questions share: a saved model, and tables read on its network."""

from dataclasses import dataclass, field
from pathlib import Path

from rlflow.core import Demand, InputError, Network, Period, Trips
from rlflow.core.monitor import Monitor
from rlflow.core.protocols import Model
from rlflow.core.zones import Zones, zones_of
from rlflow.datasets.files import TripReading
from rlflow.datasets.sensors import on_sensor_graph
from rlflow.experiments.models import load_model, load_unit, model_folder
from rlflow.experiments.run.job import Job, Run
from rlflow.io import read_demand
from rlflow.io.sightings import read_sightings


@dataclass
class Question(Job):
    model: str | None = None  # the folder of a finished fit
    plugins: list[str] = field(default_factory=list, kw_only=True)  # modules that define it

    def open_model(self) -> Model:
        if not self.model:
            raise InputError(f"rlflow {self.command} needs model=RUN, the folder of a fit")
        return load_model(self.model, self.plugins)

    def start(self, run: Run, *paths: str | None) -> None:
        """Start the run, with the model and these files as its inputs."""
        files = [Path(path).expanduser() for path in paths if path]
        run.unit = load_unit(str(self.model))
        run.start([*sorted(model_folder(str(self.model)).iterdir()), *files])

    @property
    def description(self) -> str:
        return f"From the model {self.model}."


def model_zones(model: Model) -> Zones:
    """Those that it was fitted with, else its matrix's, else its network's. There may be none."""
    for owner in (model, getattr(model, "demand", None)):
        if (zones := getattr(owner, "zones", None)) is not None:
            return zones
    return zones_of(model.network)


@dataclass
class TripFiles(TripReading):
    """Trips, GPS points, or sightings for a model of a sensor graph."""

    trips: str | None = None
    sightings: str | None = None
    max_gap: float = 1800.0  # seconds unseen after which a vehicle's next trip starts

    def read(self, network: Network, monitor: Monitor) -> Trips:
        if bool(self.trips) == bool(self.sightings):
            raise InputError("give either data.trips=PATH or data.sightings=PATH")
        if self.trips:
            return self.read_trips(Path(self.trips).expanduser(), network, monitor)
        path = Path(str(self.sightings)).expanduser()
        sightings = read_sightings(path, self.max_gap, 1, self.sighting_columns)
        return on_sensor_graph(network, sightings)


@dataclass
class TripQuestion(Question):
    data: TripFiles = field(default_factory=TripFiles)

    def read_and_start(self, run: Run, network: Network) -> Trips:
        trips = self.data.read(network, run.monitor)
        self.start(run, self.data.trips, self.data.sightings)
        run.metrics |= {"trips": trips.total, "trips_dropped": trips.dropped}
        return trips


@dataclass
class DemandFile:
    demand: str | None = None  # instead of the fitted demand
    matrix: str | None = None  # which of its matrices, columns or named periods; joined by +
    vehicle_class: str | None = None
    period: Period = field(default_factory=Period)

    def read(self, model: Model) -> Demand:
        """By the model's own zones."""
        path, zones = Path(str(self.demand)).expanduser(), model_zones(model)
        return read_demand(path, model.network, zones, self.period, self.vehicle_class, self.matrix)
