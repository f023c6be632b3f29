"""The types that every other layer shares. Each is validated once, when it is built."""

from rlflow.core.counts import Counts
from rlflow.core.demand import Demand
from rlflow.core.errors import InputError, RlflowError, SolverError
from rlflow.core.flows import Flows
from rlflow.core.geometry import Shapes
from rlflow.core.network import Network, Nodes
from rlflow.core.periods import Period, Strata
from rlflow.core.prior_flows import PriorFlows
from rlflow.core.status import Status
from rlflow.core.trips import Trips
from rlflow.core.zones import Zones

__all__ = [
    "Counts",
    "Demand",
    "Flows",
    "InputError",
    "Network",
    "Nodes",
    "Period",
    "PriorFlows",
    "RlflowError",
    "Shapes",
    "SolverError",
    "Status",
    "Strata",
    "Trips",
    "Zones",
]
