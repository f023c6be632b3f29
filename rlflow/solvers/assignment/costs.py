"""What a route costs: congested times, tolls and the like on links, and penalties on turns."""

import logging
from typing import NamedTuple

import numpy as np
import pandas as pd

from rlflow.core import InputError, Network
from rlflow.core.arrays import Bools, Floats, Ints
from rlflow.core.kernels import njit
from rlflow.core.link_quantities import SECONDS, size_of
from rlflow.core.uses import ALLOWED_USES, CAR, OPEN_TO_CARS, open_to
from rlflow.solvers.assignment.bpr import Bpr, read_bpr

logger = logging.getLogger(__name__)


class GeneralisedCosts(NamedTuple):
    """All in the unit of ``free_flow_time``."""

    bpr: Bpr
    fixed: Floats  # (num_links,) beside the time, such as a toll
    penalties: Floats  # (num_turns,) infinite for a turn that is closed to these vehicles
    closed: Bools  # (num_links,)

    @property
    def curve(self) -> Bpr:
        """A link's whole cost by its flow."""
        return self.bpr._replace(free=self.bpr.free + self.fixed)

    def turn_costs(self, network: Network, links: np.ndarray, ptr: Ints) -> Floats:
        """The sum of the penalties along each path."""
        if not self.penalties.any():
            return np.zeros(len(ptr) - 1)
        return _along(network.turn_ptr, network.turn_to, self.penalties, links, ptr)


@njit(cache=True)
def _along(turn_ptr: Ints, turn_to: Ints, values: Floats, links: np.ndarray, ptr: Ints) -> Floats:
    sums = np.zeros(len(ptr) - 1)
    for path in range(len(sums)):
        for i in range(ptr[path], ptr[path + 1] - 1):
            turn = turn_ptr[links[i]]
            while turn_to[turn] != links[i + 1]:
                turn += 1
            sums[path] += values[turn]
    return sums


def read_costs(network: Network, vehicle_class: str = CAR) -> GeneralisedCosts:
    """BPR's attributes, and where given ``fixed_cost``, turns' ``penalty`` and allowed uses."""
    fixed, penalties = np.zeros(network.num_links), np.zeros(network.num_turns)
    if "fixed_cost" in network.link_attributes:
        fixed = amounts(network, "fixed_cost")
    if "penalty" in network.turn_attributes:
        seconds = amounts(network, "penalty", of_turns=True)
        penalties = seconds / (seconds_in_unit(network, "turn penalties") if seconds.any() else 1)
    penalties[_closed(network.turn_attributes, vehicle_class)] = np.inf
    closed = _closed(network.link_attributes, vehicle_class)
    return GeneralisedCosts(read_bpr(network), fixed, penalties, closed)


def uncongested(network: Network, link_costs: Floats) -> GeneralisedCosts:
    """These costs at any flow, on the links and turns that cars may use."""
    none = np.zeros(network.num_links)
    bans = np.where(_closed(network.turn_attributes, CAR), np.inf, 0.0)
    closed = _closed(network.link_attributes, CAR)
    return GeneralisedCosts(Bpr(link_costs, none, none + 1, none), none, bans, closed)


def _closed(table: pd.DataFrame, vehicle_class: str) -> Bools:
    if ALLOWED_USES in table or OPEN_TO_CARS in table:
        return ~open_to(table, vehicle_class)
    return np.zeros(len(table), dtype=bool)


def amounts(network: Network, name: str, of_turns: bool = False) -> Floats:
    """A column of costs, in which an empty cell is 0."""
    column = (network.turn_attributes if of_turns else network.link_attributes)[name]
    if column.dtype != np.float64:
        raise InputError(f"assignment needs numbers in the attribute {name}, but it has text")
    values = column.fillna(0).to_numpy()
    if (bad := np.flatnonzero((values < 0) | np.isinf(values))).size:
        what = (
            f"turn {network.turn_name(bad[0])}" if of_turns else f"link {network.link_name(bad[0])}"
        )
        raise InputError(f"{name} of {what} is {values[bad[0]]}, but must be finite and 0 or more")
    return values


def seconds_in_unit(network: Network, purpose: str) -> float:
    """Of ``free_flow_time``. Files that do not state its unit mostly mean minutes."""
    seconds = size_of(network.units.get("free_flow_time"), SECONDS)
    if seconds is None:
        logger.warning("free_flow_time has no known unit, and is taken as minutes for %s", purpose)
    return seconds or 60.0
