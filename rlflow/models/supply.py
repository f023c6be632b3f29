"""Costs for assignment on a network as a city has it: with gaps, tolls and hourly capacities."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from rlflow.core import InputError, Network
from rlflow.core.arrays import Floats
from rlflow.core.link_quantities import TIMES, link_lengths, positive_column
from rlflow.core.uses import CAR
from rlflow.models.scenario.roads import free_times, numeric
from rlflow.solvers.assignment.costs import GeneralisedCosts, amounts, read_costs, seconds_in_unit

VALUE_OF_TIME = 15.0

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Pricing:
    """What the network does not say."""

    hours: float = 1.0  # that the demand covers, and by which capacities are multiplied
    value_of_time: float | None = None  # of an hour, in the currency of the column toll
    distance_factor: float | None = None  # the cost of a unit of length, in the unit of time


def route_costs(
    network: Network, pricing: Pricing | None = None, vehicle_class: str | None = None
) -> GeneralisedCosts:
    """Like ``read_costs``, with tolls, and no delay on a link without a capacity.

    Of several classes joined by ``+``, the first says which links are open.
    """
    pricing, table = pricing or Pricing(), network.link_attributes
    table = table.assign(fixed_cost=_fixed(network, pricing))
    capacity = table.get("capacity", np.full(network.num_links, np.nan))
    if capacity.dtype == np.float64:
        unlimited = np.asarray(np.isnan(capacity) | np.isin(capacity, [0, np.inf]))
        if unlimited.any():
            message = "%d of the %d links have no capacity, and so no delay (first: link %s)"
            first = network.link_name(int(unlimited.argmax()))
            logger.warning(message, unlimited.sum(), network.num_links, first)
            table["b"] = np.where(unlimited, 0, numeric(network, "b"))
            table["power"] = np.where(unlimited, 1, numeric(network, "power"))
        table["capacity"] = np.where(unlimited, 1, pricing.hours * capacity)
    use = (vehicle_class or CAR).partition("+")[0]
    costs = read_costs(replace(network, link_attributes=table), use)
    if costs.closed.any():
        logger.info("%d links are closed to the class %s", costs.closed.sum(), use)
    return costs


def timed(network: Network) -> Network:
    """The network with a ``free_flow_time`` on every link, in seconds if it is derived in units."""
    _report_gaps(network)
    times, seconds = free_times(network)
    units = dict(network.units)
    if seconds and "free_flow_time" not in units:
        times, units["free_flow_time"] = seconds * times, "s"
    table = network.link_attributes.assign(free_flow_time=times)
    return replace(network, link_attributes=table, units=units)


def _report_gaps(network: Network) -> None:
    table = network.link_attributes
    name = next((name for name in TIMES if positive_column(network, name) is not None), None)
    if "free_flow_time" in table:
        amounts(network, "free_flow_time")  # refuses text, and a negative time
    if name is not None:
        lacking, basis = table[name].isna().sum(), "one from their lengths and speeds"
    elif positive_column(network, "length") is None:
        raise InputError("assign needs the links' free_flow_time, or their length and free_speed")
    elif (speeds := positive_column(network, "free_speed")) is not None:
        lacking, basis = np.isnan(speeds).sum(), "one at the median speed"
    else:
        lacking, basis = network.num_links, "their length for one"
    if lacking:
        logger.warning("%d links have no free_flow_time, and take %s", lacking, basis)


def _fixed(network: Network, pricing: Pricing) -> Floats:
    table, value = network.link_attributes, pricing.value_of_time
    if "fixed_cost" in table:
        if value is None and pricing.distance_factor is None:
            return amounts(network, "fixed_cost")
        logger.warning("value_of_time and distance_factor replace the network's own fixed costs")
    fixed = (pricing.distance_factor or 0.0) * link_lengths(network)
    if "toll" not in table or not (tolls := amounts(network, "toll")).any():
        return fixed
    if value is None and "free_flow_time" not in network.units:  # TNTP's tolls may be in cents
        logger.warning("the tolls do not count, as their unit is unknown. Set value_of_time")
        return fixed
    if value is None:
        logger.warning("tolls count at %g for an hour. value_of_time sets this", VALUE_OF_TIME)
    return fixed + tolls / (value or VALUE_OF_TIME) * 3600 / seconds_in_unit(network, "tolls")
