"""``rlflow volumes``: turning volumes, where trips start and end, and select-link analysis."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from rlflow.core import Flows, InputError, Network, Trips
from rlflow.core.errors import check_setting
from rlflow.core.protocols import HasFlows, SamplesTrips, require
from rlflow.experiments.commands.question import Question
from rlflow.experiments.commands.sample import MAX_SIZE
from rlflow.experiments.run.job import Run
from rlflow.io import write_trips
from rlflow.io.link_changes import find_links
from rlflow.report.maps import flow_map
from rlflow.report.page import Page, Section, listing


@dataclass
class Volumes(Question):
    """Turning volumes are exact. The rest comes from sampled trips, scaled to the flows."""

    command: ClassVar[str] = "volumes"

    link: str | None = None  # the id of a link whose routes to list
    n: int = 100_000  # trips to sample

    def work(self, run: Run) -> Page:
        check_setting("n", self.n, 0 < self.n <= MAX_SIZE, f"from 1 to {MAX_SIZE:,}")
        model = self.open_model()
        network, flows = model.network, require(model, HasFlows).flows()
        chosen = None if self.link is None else find_links(network, self.link)
        sampler = model if chosen is None else require(model, SamplesTrips)
        self.start(run)
        turns = network.turn_keys().assign(flow=flows.turns)
        run.write_table("turns", turns)
        summary, details = [Section("The busiest turns", table=turns.nlargest(5, "flow"))], []
        if isinstance(sampler, SamplesTrips):
            total = flows.links.sum() - flows.turns.sum()  # each trip has one more link than turns
            drawn = sampler.sample(self.n, np.random.default_rng(self.seed))
            trips = replace(drawn, weights=drawn.weights * total / drawn.total)
            pairs = trips.by_ends(network)
            run.write_table("demand", pairs)
            run.metrics |= {"trips": total, "sampled_trips": self.n}
            summary.append(Section("The busiest pairs of ends", table=pairs.head(5)))
            if chosen is not None:
                passing = trips.select(np.unique(trips.trip_of_visit[np.isin(trips.links, chosen)]))
                run.metrics["link_flow"] = flows.links[chosen].sum()
                details.append(self._feeders(run, network, passing))
            summary.append(Section("Totals", table=listing(run.metrics)))
        return Page("rlflow volumes", self.description, summary, details)

    def _feeders(self, run: Run, network: Network, passing: Trips) -> Section:
        if not len(passing):
            raise InputError(f"none of {self.n:,} sampled trips uses link {self.link!r}. Raise n")
        routes = passing.routes()
        routes = routes.select(np.argsort(-routes.weights, kind="stable"))
        loads = Flows.of_trips(network, routes)
        write_trips(run.folder / "link_routes.csv", network, routes)
        run.write_table("link_flows", loads.table().drop(columns=["lower", "upper", "observed"]))
        run.write_table("link_demand", routes.by_ends(network))
        run.metrics["sampled_trips_on_link"] = len(passing)
        return Section(f"The trips that use link {self.link}", figure=flow_map(loads))
