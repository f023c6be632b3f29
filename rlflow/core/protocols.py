"""Methods, and the capabilities of the models that they fit.

Commands and the report ask a model for a capability, never for its method's name.
"""

from collections.abc import Callable, Collection
from typing import Any, ClassVar, Protocol, Self, TypeVar, cast, runtime_checkable

import numpy as np
import pandas as pd

from rlflow.core.arrays import Floats, Ints
from rlflow.core.charts import Diagnostics
from rlflow.core.counts import Counts
from rlflow.core.demand import Demand
from rlflow.core.errors import InputError
from rlflow.core.flows import Flows
from rlflow.core.monitor import SILENT, Monitor
from rlflow.core.network import Network
from rlflow.core.scenario import Assigned, Scenario
from rlflow.core.status import Status
from rlflow.core.trips import Trips

Capability = TypeVar("Capability")


class Model(Protocol):
    """What every fit returns."""

    @property
    def network(self) -> Network: ...

    @property
    def status(self) -> Status: ...


class Method(Protocol):
    """A dataclass of settings whose ``fit`` names just the inputs that it needs.

    A run passes them by name: ``network``, the observations, ``seed`` and ``monitor``.
    """

    name: ClassVar[str]

    @property
    def fit(self) -> Callable[..., Model]: ...


@runtime_checkable
class ChoosesMethod(Protocol):
    """Stands in for a method, which it picks by the names of the observations."""

    def choose(self, observations: Collection[str]) -> Method: ...


@runtime_checkable
class ReusesSettings(Protocol):
    """A method that can make cross-validation cheaper."""

    def for_refit(self, model: Any) -> Method:
        """Itself with the settings that a fit chose, and without what only a report needs."""


@runtime_checkable
class Refits(Protocol):
    """fit itself to other counts"""

    def refit(self, counts: Counts) -> Model:
        """Quicker than a new fit. It reuses nothing that the first counts shaped."""


@runtime_checkable
class HasFlows(Protocol):
    """estimate link flows"""

    def flows(self) -> Flows: ...


@runtime_checkable
class SamplesTrips(Protocol):
    """sample trips"""

    def sample(self, size: int, rng: np.random.Generator) -> Trips: ...


@runtime_checkable
class ScoresTrips(Protocol):
    """give the likelihood of trips. Fit method=ru_irl for that"""

    def log_likelihood(self, trips: Trips) -> Floats:
        """Of each trip, per traversal; -inf if the model cannot make it."""


@runtime_checkable
class PredictsNextLink(Protocol):
    """predict the next link. Fit method=ru_irl for that"""

    def next_turns(self, trips: Trips, visits: Ints) -> Floats:
        """The probability of each turn out of ``trips.links[visits]``, in the order of
        ``Network.turns_out_of``. It knows the trip up to that visit, and that it goes on."""


@runtime_checkable
class PredictsDestinations(Protocol):
    """predict destinations"""

    def likely_destinations(self, trips: Trips, most: int) -> pd.DataFrame: ...

    def with_destination_prior(self, prior: str) -> Self: ...


@runtime_checkable
class ChoosesRoutes(Protocol):
    """choose routes between given ends. Fit method=ru_irl for that"""

    def turn_utilities(self, trips: Trips, visits: Ints) -> Floats:
        """Like ``next_turns``, but as log-odds, and with each trip's destination known."""

    def step_log_probabilities(self, trips: Trips) -> Floats:
        """For each visit, of getting there from the one before. NaN where nothing was chosen."""

    def typical_log_likelihood(self, trips: Trips) -> tuple[Floats, Floats]:
        """The mean and standard deviation over the model's own routes between each trip's ends."""

    def fill_gaps(self, trips: Trips) -> Trips:
        """With the most likely links in each gap."""

    def best_route(self, first: int, last: int) -> Trips:
        """The most likely trip with these first and last links."""

    def sample_demand(self, demand: Demand, size: int | None, rng: np.random.Generator) -> Trips:
        """By default, as many trips as the demand holds."""

    def assign(self, scenario: Scenario, monitor: Monitor = SILENT) -> Assigned:
        """The flows in a changed network, or for another demand."""


@runtime_checkable
class HasCoefficients(Protocol):
    """list reward coefficients"""

    def coefficients(self) -> pd.DataFrame:
        """The columns ``name``, ``estimate`` and ``std_error``."""


@runtime_checkable
class HasDiagnostics(Protocol):
    """describe its own fit"""

    def diagnostics(self) -> Diagnostics: ...


@runtime_checkable
class HasAssessment(Protocol):
    """compare itself with data that it was not fitted to"""

    @property
    def assess(self) -> Callable[..., Diagnostics]:
        """Like ``fit``, it names what it needs of the data set, truth and test data included.
        It is skipped if the data set lacks any of that."""


def require(model: object, capability: Callable[..., Capability]) -> Capability:
    """The model, if it has the capability. A capability's docstring completes "cannot ..."."""
    assert isinstance(capability, type)
    if not isinstance(model, capability):
        raise InputError(f"this kind of model cannot {capability.__doc__}")
    return cast(Capability, model)
