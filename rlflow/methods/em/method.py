"""The settings of EM, and its fit from start to end."""

import logging
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from rlflow.core import InputError, Network, Status, Trips
from rlflow.core.arrays import Bools, Floats
from rlflow.core.errors import check_choice, check_setting, checked_fit
from rlflow.core.monitor import SILENT, Monitor
from rlflow.envs.time_budget import moves_of
from rlflow.methods.em import steps
from rlflow.methods.em.candidates import CandidateDeadlines
from rlflow.methods.em.features import choose_features
from rlflow.methods.em.likelihood import DIFFERENCE, LikelihoodValue, TrackLikelihood
from rlflow.methods.em.model import EmModel
from rlflow.solvers.deadline.paths import DeadlineSolver
from rlflow.solvers.deadline.priors import PRIORS

FLAT = 1e-6  # information for each track, below which a direction is not determined
RUNAWAY = 5.0  # a reward that is not determined and this large is on its way to infinity
ROUNDING = 1e-7  # the gain for each track that may be left when no step can raise the objective
MAX_LATE = 0.02  # the share of deadlines beyond the tracks' end that is worth a warning

logger = logging.getLogger(__name__)


@dataclass
class Em:
    """Rewards and hidden deadlines from tracks with one row for each time step."""

    name: ClassVar[str] = "em"

    features: list[str] | None = None  # columns, or stay; by default all that describe the ground
    deadline: str = "negative_binomial"  # the paper's; or free_spread
    accelerate: bool = True  # take Newton steps where they gain; false is the paper's EM
    penalty: float = 0.0  # on the squared rewards; it keeps those of unvisited ground finite
    max_iterations: int = 500

    def __post_init__(self) -> None:
        check_choice("deadline", self.deadline, PRIORS)
        check_setting("penalty", self.penalty, 0 <= self.penalty < np.inf, "0 or more")
        check_setting("max_iterations", self.max_iterations, self.max_iterations > 0, "1 or more")

    @checked_fit
    def fit(self, network: Network, trips: Trips, *, monitor: Monitor = SILENT) -> EmModel:
        """Take tracks with a visit for each time step, and return rewards and a deadline prior."""
        tracks, moves, prior = _usable(trips), moves_of(network), PRIORS[self.deadline]
        features = choose_features(network, self.features)
        if clash := set(features.names) & set(prior.names):
            raise InputError(f"the feature {min(clash)} has the name of a parameter. Rename it")
        values, units = features.standardised()
        candidates = CandidateDeadlines.of(tracks, network, moves, values)
        solver = DeadlineSolver(moves, values)
        likelihood = TrackLikelihood(solver, candidates, tracks.weights, prior, self.penalty)
        point, history = self._iterate(likelihood, monitor)

        def reported(parameters: Floats) -> Floats:
            return np.append(
                parameters[: len(units)] / units, prior.values(parameters[len(units) :])
            )

        names = np.array([*features.names, *prior.names], dtype=object)
        errors, runaway = _standard_errors(likelihood, point, names)
        slopes = reported(point.parameters + DIFFERENCE) - reported(point.parameters - DIFFERENCE)
        ends = pd.DataFrame({"origin": tracks.first, "goal": tracks.last, "weight": tracks.weights})
        model = EmModel(
            network,
            tuple(names),
            features.values,
            np.array([reported(row[1:]) for row in history]),
            history[:, 0],
            errors * np.abs(slopes) / (2 * DIFFERENCE),
            self.deadline,
            point.raw,
            ends.groupby(["origin", "goal"], as_index=False).sum(),
            int(tracks.lengths.max()) - 1,
            len(tracks) > 1 and not np.ptp(tracks.lengths),
            self._status(steps.gain_left(likelihood, point), len(history), names[runaway].tolist()),
        )
        _note_deadlines(model, likelihood)
        return model

    def _iterate(
        self, likelihood: TrackLikelihood, monitor: Monitor
    ) -> tuple[LikelihoodValue, Floats]:
        """The last point, and for each iteration its log-likelihood and its parameters."""
        iteration = steps.accelerated_iteration if self.accelerate else steps.em_iteration
        if (saved := monitor.load_checkpoint()) is not None:
            *history, last = saved["history"]
            point = likelihood.at(*np.split(last[1:], [-len(likelihood.prior.names)]))
        else:
            monitor.progress("Fitting the plain baseline", 0)
            history, point = [], steps.first_iteration(likelihood)
        while True:
            history.append(np.append(point.log_likelihood, point.parameters))
            monitor.log(len(history), {"em/log_likelihood": point.log_likelihood})
            monitor.progress("EM iterations", len(history))
            if monitor.checkpoint_due():
                monitor.save_checkpoint({"history": np.array(history)})
            settled = steps.gain_left(likelihood, point) < steps.TOLERANCE
            if settled or len(history) >= self.max_iterations:
                break
            reached = iteration(likelihood, point)
            if not reached.objective > point.objective:
                break
            point = reached
        return point, np.array(history)

    def _status(self, gain: float, iterations: int, runaway: list[str]) -> Status:
        message = ""
        if runaway:
            message = (
                f"the reward of {', '.join(runaway)} has no finite estimate: the tracks always "
                "take the most or the least of it. Leave it out, or set method.penalty=0.1"
            )
        elif not gain < ROUNDING:
            message = (
                f"after {iterations} iterations the log-likelihood could still rise by {gain:.1e} "
                "for each track. Raise method.max_iterations, or set method.penalty=0.1"
            )
        return Status(not message, iterations, gain, message)


def _usable(trips: Trips) -> Trips:
    _warn_of(trips, trips.lengths < 2, "have only one row, and are left out")
    tracks = trips.select((trips.lengths > 1) & (trips.weights > 0))
    if not len(tracks):
        raise InputError("em needs a track with two rows or more")
    what = "end where they start. Their shortest time is that of the shortest loop, which lowers mu"
    _warn_of(tracks, tracks.first == tracks.last, what)
    if tracks.times is not None:
        same = np.diff(tracks.trip_of_visit) == 0
        gaps = np.where(same, np.diff(tracks.times), np.nan)
        if np.isfinite(gaps).any():
            usual = np.nanmedian(gaps)
            uneven = tracks.trip_of_visit[1:][np.abs(gaps - usual) > 0.25 * usual]
            what = f"have rows that are not {usual:g} s apart. Every row counts as one time step"
            _warn_of(tracks, np.isin(np.arange(len(tracks)), uneven), what)
    return tracks


def _warn_of(tracks: Trips, marked: Bools, what: str) -> None:
    if marked.any():
        logger.warning("%d tracks, such as %s, %s", marked.sum(), tracks.ids[marked][0], what)


def _standard_errors(
    likelihood: TrackLikelihood, point: LikelihoodValue, names: np.ndarray
) -> tuple[Floats, Bools]:
    """From the observed information, NaN where it has none; and the rewards that run away."""
    free = steps.free_parameters(likelihood, point)
    sizes, directions = np.linalg.eigh(point.observed[np.ix_(free, free)])
    flat = sizes < FLAT * likelihood.total
    variances = directions[:, ~flat] ** 2 @ (1 / sizes[~flat])
    errors = np.full(len(free), np.nan)
    errors[free] = np.where((directions[:, flat] ** 2).sum(axis=1) > 1e-4, np.nan, variances**0.5)
    if (unknown := np.isnan(errors)).any():
        logger.warning(
            "no standard error for %s: these tracks do not determine it, or put it at its limit",
            ", ".join(names[unknown]),
        )
    is_reward = np.arange(len(free)) < len(point.rewards.theta)
    idle = np.zeros(len(free))  # the part of the parameters that the likelihood no longer feels
    level = directions[:, np.abs(sizes) < FLAT * likelihood.total]
    idle[free] = level @ (point.parameters[free] @ level)
    return errors, is_reward & (np.abs(idle) > RUNAWAY)


def _note_deadlines(model: EmModel, likelihood: TrackLikelihood) -> None:
    candidates = likelihood.candidates
    if len(candidates.deadline) == len(candidates.weights):
        logger.info("no track waits at its goal, so each deadline is known and EM is the baseline")
    if not model.padded:
        return
    shortest, pair_of = np.unique(candidates.shortest[candidates.ptr[:-1]], return_inverse=True)
    in_time = [
        np.exp(model.log_prior(np.array([least]), np.arange(least, model.horizon + 1))).sum()
        for least in shortest
    ]
    late = 1 - np.average(np.take(in_time, pair_of), weights=candidates.weights)
    if late > MAX_LATE:
        logger.warning(
            "the fit puts %.0f%% of deadlines after the tracks' %d steps. If slower walkers were "
            "cut off or left out, mu is too high",
            *(100 * late, model.horizon),
        )
