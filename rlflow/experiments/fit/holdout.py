"""A validation set taken from the training trips, so that test data need choose no setting."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from rlflow.core import InputError, Trips
from rlflow.core.arrays import Bools
from rlflow.core.calls import call_by_name, parameters
from rlflow.core.fleet import Rides, Traces
from rlflow.core.protocols import (
    HasAssessment,
    Method,
    Model,
    PredictsNextLink,
    PredictsTurns,
    ScoresTrips,
)
from rlflow.datasets.base import Dataset
from rlflow.evaluation.metrics import next_link_accuracy
from rlflow.evaluation.splits import trip_units
from rlflow.experiments.fit.trip_results import likelihood_metrics
from rlflow.solvers.fleet.tally import days_of

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class HeldTrips:
    trips: Trips

    def metrics(self, model: Model) -> dict[str, float]:
        trips, network = self.trips, model.network
        metrics = {}
        if isinstance(model, ScoresTrips):
            scored = likelihood_metrics(model, Dataset(network, trips))
            metrics["trips_impossible"] = impossible = scored.get("trips_impossible", 0)
            if impossible < trips.total:
                metrics["log_likelihood"] = scored["log_likelihood"] / (trips.total - impossible)
        if isinstance(model, PredictsTurns):
            (accuracy, *_) = next_link_accuracy(network, trips, model.turn_utilities)
            metrics["next_link_accuracy"] = accuracy
        elif isinstance(model, PredictsNextLink):
            (accuracy, *_) = next_link_accuracy(network, trips, model.next_turns)
            metrics["unknown_destination_accuracy"] = accuracy
        if not metrics:
            logger.warning("this model cannot score the held-out trips, so holdout only loses them")
        return {f"validation_{name}": x for name, x in ({"trips": trips.total} | metrics).items()}


@dataclass(frozen=True, eq=False)
class HeldDays:
    traces: Traces
    rides: Rides
    days: int

    def metrics(self, model: Model) -> dict[str, float]:
        """What the model would say of test days."""
        metrics = {"validation_days": float(self.days)}
        if isinstance(model, HasAssessment):
            held = {"test_traces": self.traces, "test_rides": self.rides}
            found = call_by_name(model.assess, held).metrics
            metrics |= {name.replace("test_", "validation_"): x for name, x in found.items()}
        return metrics


def hold_out(
    method: Method, data: Dataset, share: float, seed: int
) -> tuple[Dataset, HeldTrips | HeldDays | None]:
    """The data that is left to fit, and what was held out. No setting changes the split."""
    if not share:
        return data, None
    rng, wanted = np.random.default_rng([seed, 2]), parameters(method.fit)
    if "traces" in wanted and data.traces is not None and data.rides is not None:
        (traces, rides), held = _split_days(data.traces, data.rides, share, rng)
        return replace(data, traces=traces, rides=rides), held
    if "trips" in wanted and data.trips is not None:
        trips, others = _split_trips(data.trips, share, rng)
        return replace(data, trips=trips), HeldTrips(others)
    raise InputError(f"holdout needs trips or traces, and method={method.name} is fitted to none")


def _split_trips(trips: Trips, share: float, rng: np.random.Generator) -> tuple[Trips, Trips]:
    units, unit = trip_units(trips.weights)
    size = _size(share, int(units.sum()), "trips")
    held = rng.multivariate_hypergeometric(units, size).astype(np.float64) * unit
    logger.info("%g of %g trips are held out for validation", held.sum(), trips.total)
    left = trips.weights - held
    training = replace(trips, weights=left).select(left > 0)
    return training, replace(trips, weights=held).select(held > 0)


def _split_days(
    traces: Traces, rides: Rides, share: float, rng: np.random.Generator
) -> tuple[tuple[Traces, Rides], HeldDays]:
    """Taxis of one day compete for its passengers, so a day stays whole."""
    day, starts = days_of(traces.times), traces.trips.ptr[:-1]
    days = np.unique(day[starts])
    chosen = rng.choice(days, _size(share, len(days), "days of traces"), replace=False)
    logger.info("%d of %d days are held out for validation", len(chosen), len(days))
    visit, ride = np.isin(day, chosen), np.isin(days_of(rides.pickup_times), chosen)
    left, held = np.logical_and.reduceat(~visit, starts), np.logical_and.reduceat(visit, starts)
    if (across := ~left & ~held).any():
        message = "left out %d traces, such as %s, that run into or out of a held-out day"
        logger.warning(message, across.sum(), traces.trips.ids[across][0])

    def part(of_traces: Bools, of_rides: Bools) -> tuple[Traces, Rides]:
        return Traces(traces.trips.select(of_traces)), rides.select(of_rides)

    return part(left, ~ride), HeldDays(*part(held, ride), len(chosen))


def _size(share: float, total: int, what: str) -> int:
    if total < 2:
        raise InputError(f"holdout needs two or more {what}, and there are {total}")
    return int(np.clip(round(share * total), 1, total - 1))
