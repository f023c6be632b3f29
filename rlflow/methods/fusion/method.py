"""The settings of fusion, and its fit."""

import logging
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from rlflow.core import Counts, Demand, InputError, Network, Trips
from rlflow.core.errors import check_setting, checked_fit
from rlflow.core.monitor import SILENT, Monitor
from rlflow.evaluation.balance import describe_imbalance
from rlflow.methods.fusion.candidates import find_candidates
from rlflow.methods.fusion.model import FusionModel
from rlflow.methods.fusion.posterior import condition
from rlflow.solvers.shortest_paths import close_gaps

HIGH_NOISE = 0.2

logger = logging.getLogger(__name__)


@dataclass
class Fusion:
    """Condition the routes of probes, of a demand matrix or of both on the counts."""

    name: ClassVar[str] = "fusion"

    count_noise: float | None = None  # relative error of counts with no std_error; null: fitted
    suspect_limit: float | None = 5.0  # leave out a count this many deviations off; null: never
    intervals: bool = True  # with thousands of counts they take much of the time
    detectors: int = 10  # how many new detectors to recommend; needs the intervals
    splices: int = 8000  # about how many routes stand for those that no probe took

    def __post_init__(self) -> None:
        noise, limit = self.count_noise, self.suspect_limit
        check_setting("count_noise", noise, noise is None or 0 <= noise <= 1, "from 0 to 1")
        check_setting("suspect_limit", limit, limit is None or limit >= 4, "4 or more, or null")
        check_setting("detectors", self.detectors, self.detectors >= 0, "0 or more")
        check_setting("splices", self.splices, 1 <= self.splices <= 10**6, "from 1 to 1,000,000")

    @checked_fit
    def fit(
        self,
        network: Network,
        counts: Counts,
        trips: Trips | None = None,
        demand: Demand | None = None,
        seed: int = 0,
        monitor: Monitor = SILENT,
    ) -> FusionModel:
        """Take counts with probe trips, a prior matrix or both, and return route flows.

        The counts come before the trips, unlike in other methods, since the trips are optional.
        With a matrix this is matrix estimation (ODME).
        """
        if trips is None and demand is None:
            raise InputError(
                "method=fusion needs trips or a demand matrix beside the counts: "
                "give data.trips=PATH or data.demand=PATH"
            )
        monitor.progress("Finding routes", 0)
        trips = None if trips is None else close_gaps(network, trips)
        rng = np.random.default_rng(seed)
        candidates = find_candidates(network, trips, demand, self.splices, rng)
        posterior = condition(candidates, counts, self.count_noise, self.suspect_limit, monitor)
        probes = None if trips is None else trips.routes()
        settings = (self.count_noise, self.suspect_limit, self.detectors)
        model = FusionModel(candidates, counts, probes, demand, posterior, *settings)
        if self.intervals:
            monitor.progress("Finding the intervals", 0)
            model = model.with_intervals()
        _report_conflicts(model)
        return model


def _report_conflicts(model: FusionModel) -> None:
    counts, posterior = model.counts, model.posterior
    if posterior.suspect.any():
        first = posterior.suspect.argmax()
        logger.warning(
            "%d counts disagree with the rest, and are left out (first: %s, which counts %g "
            "where the others predict %.0f)",
            posterior.suspect.sum(),
            counts.names[first],
            counts.values[first],
            max(posterior.predictions[first], 0),
        )
    if len(model.imbalance):
        logger.warning("%s", describe_imbalance(model.imbalance))
    if model.count_noise is None and (noise := model.relative_noise()) > HIGH_NOISE:
        logger.warning(
            "the counts agree so little with the routes that they were taken as %.0f%% noisy. "
            "If they are better than that, set count_noise",
            100 * noise,
        )
