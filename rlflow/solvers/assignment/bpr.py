"""Travel times that rise with the flow, by the Bureau of Public Roads' formula."""

import logging
from typing import NamedTuple

import numpy as np

from rlflow.core import InputError, Network
from rlflow.core.arrays import Bools, Floats
from rlflow.core.errors import check_setting

BPR_DEFAULTS = {"b": 0.15, "power": 4.0}

log = logging.getLogger(__name__)


class Bpr(NamedTuple):
    """A link takes ``free + delay * (flow / capacity) ** power``."""

    free: Floats
    delay: Floats
    capacity: Floats
    power: Floats

    def times(self, flows: Floats) -> Floats:
        return self.free + self.delay * (flows / self.capacity) ** self.power


def read_bpr(network: Network, time: str = "free_flow_time") -> Bpr:
    """From the link attributes ``time``, ``capacity``, ``b`` and ``power``."""
    free, capacity, b, power = (
        _attribute(network, name) for name in (time, "capacity", "b", "power")
    )
    delay = free * b
    _refuse(network, "capacity", capacity, (capacity == 0) & (delay > 0), "above 0")
    _refuse(network, "power", power, (power > 0) & (power < 1) & (delay > 0), "0, or 1 or more")
    return Bpr(free, delay, np.where(delay > 0, capacity, 1.0), np.where(delay > 0, power, 0.0))


def _attribute(network: Network, name: str) -> Floats:
    table = network.link_attributes
    if name not in table and name not in BPR_DEFAULTS:
        known = ", ".join(table) or "none"
        raise InputError(f"assignment needs the link attribute {name}. The network has: {known}")
    column = table[name].to_numpy() if name in table else np.full(network.num_links, np.nan)
    if column.dtype != np.float64:
        raise InputError(f"assignment needs numbers in the link attribute {name}, but it has text")
    values = column.copy()
    if name in BPR_DEFAULTS and (missing := np.isnan(values)).any():
        values[missing] = BPR_DEFAULTS[name]
        log.info(
            "%d links have no BPR parameter %s, and get %g (first: link %s)",
            missing.sum(),
            name,
            BPR_DEFAULTS[name],
            network.link_name(int(missing.argmax())),
        )
    _refuse(network, name, values, ~(np.isfinite(values) & (values >= 0)), "finite and 0 or more")
    return values


def _refuse(network: Network, name: str, values: Floats, bad: Bools, expected: str) -> None:
    if bad.any():
        link = int(bad.argmax())
        value = "missing" if np.isnan(values[link]) else values[link]
        setting = f"{name} of link {network.link_name(link)}"
        check_setting(setting, value, False, f"{expected} for assignment")
