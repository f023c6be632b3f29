"""``rlflow whatif``: the flows after a change, beside those before it."""

import logging
from dataclasses import dataclass, field
from pathlib import Path
from typing import ClassVar

import numpy as np

from rlflow.core import Flows, InputError, Network
from rlflow.core.arrays import Bools
from rlflow.core.errors import check_setting
from rlflow.core.fleet import FleetScenario, SimulatesFleet
from rlflow.core.link_quantities import TIMES
from rlflow.core.protocols import AssignsDemand, Model, require
from rlflow.core.scenario import Scenario
from rlflow.experiments.commands.question import DemandFile, Question
from rlflow.experiments.run.job import Run
from rlflow.experiments.run.outputs import check_formats, show_findings, write_flow_files
from rlflow.io import read_demand
from rlflow.io.link_changes import find_links, read_link_changes
from rlflow.report.maps import difference_map, flow_map
from rlflow.report.page import Page, Section, listing

logger = logging.getLogger(__name__)


@dataclass
class WhatIf(Question):
    command: ClassVar[str] = "whatif"

    close: list[str] = field(default_factory=list)  # link ids
    changes: str | None = None  # a table of link_id and new values of attributes
    data: DemandFile = field(default_factory=DemandFile)
    scale: float = 1.0  # multiplies the demand, before and after
    congestion: bool = False  # let travel times respond to the flows
    fleet: FleetScenario = field(default_factory=FleetScenario)  # for a model of a taxi fleet
    export: list[str] = field(default_factory=list)  # the new flows as a map too: geojson, gpkg

    def work(self, run: Run) -> Page:
        check_setting("scale", self.scale, 0 < self.scale < np.inf, "above 0")
        check_formats(self.export)
        model = self.open_model()
        if isinstance(model, SimulatesFleet) or self.fleet != FleetScenario():
            return self._change_fleet(run, require(model, SimulatesFleet))
        return self._change_network(run, model)

    def _change_fleet(self, run: Run, model: SimulatesFleet) -> Page:
        if self.close or self.changes or self.data.demand or self.congestion or self.scale != 1:
            raise InputError("a model of a taxi fleet takes only the settings fleet.*")
        self.start(run)
        change = model.simulate_fleet(self.fleet)
        run.metrics |= change.findings.metrics
        summary, maps = self._compare(run, change.before, change.after)
        summary.insert(0, Section("The scenario", table=listing(run.metrics)))
        details = maps + show_findings(run, change.findings)
        return Page("rlflow whatif", f"{self.description} It ignores congestion.", summary, details)

    def _change_network(self, run: Run, model: Model) -> Page:
        router, scenario = require(model, AssignsDemand), self._scenario(model)
        self.start(run, self.changes, self.data.demand)
        # With another demand and a changed network, the comparison isolates the network's change.
        demand = scenario.demand if self.close or self.changes else None
        usual = Scenario(demand=demand, scale=self.scale, congestion=scenario.congestion)
        before, after = router.assign(usual, run.monitor), router.assign(scenario, run.monitor)
        lost = after.unserved["volume"].sum()
        if lost:
            origin, destination = after.unserved.iloc[0, :2]
            message = "%g trips have no route, such as those from %s to %s. See unserved.csv"
            logger.warning(message, lost, origin, destination)
        run.write_table("unserved", after.unserved)
        if after.times is not None:
            times = model.network.link_keys().assign(time=after.times, time_before=before.times)
            run.write_table("times", times)
        failures = [one.status.message for one in (before, after) if not one.status.converged]
        run.metrics |= {"converged": not failures, "congestion": self.congestion}
        run.metrics |= {"trips": after.trips, "trips_unserved": lost}
        summary, details = self._compare(run, before.flows, after.flows, scenario.closed)
        caveat = (
            "Travel times respond to the flows." if self.congestion else "It ignores congestion."
        )
        closed = f" Closed: {', '.join(self.close)}." if self.close else ""
        return Page(
            "rlflow whatif",
            f"{self.description}{closed} {caveat}",
            [Section("The scenario", table=listing(run.metrics)), *summary],
            details,
            warning=f"The times did not settle: {failures[0]}" if failures else "",
        )

    def _compare(
        self, run: Run, before: Flows, after: Flows, closed: Bools | None = None
    ) -> tuple[list[Section], list[Section]]:
        """Write the new flows and the differences. Returns the summary and the maps."""
        network, change = before.network, after.links - before.links
        write_flow_files(run, after, None, self.export)
        table = network.link_keys().assign(
            before=before.links, after=after.links, difference=change
        )
        run.write_table("differences", table)
        largest = table.iloc[np.argsort(-np.abs(change), kind="stable")[:10]]
        maps = [
            Section("The differences", figure=difference_map(network, change, closed)),
            Section("The new flows", figure=flow_map(after)),
        ]
        return [Section("The largest changes", table=largest)], maps

    def _scenario(self, model: Model) -> Scenario:
        network, demand = model.network, self.data.demand
        closed = np.zeros(network.num_links, dtype=bool)
        for name in self.close:
            closed[find_links(network, name)] = True
        return Scenario(
            closed,
            read_link_changes(Path(self.changes).expanduser(), network) if self.changes else None,
            read_demand(Path(demand).expanduser(), network) if demand else None,
            self.scale,
            _time_column(network) if self.congestion else None,
        )


def _time_column(network: Network) -> str:
    for name in TIMES:
        if name in network.link_attributes:
            return name
    raise InputError(f"congestion needs one of the link columns {', '.join(TIMES)}")
