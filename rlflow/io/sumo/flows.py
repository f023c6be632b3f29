"""When SUMO's vehicles leave, and how many a flow has."""

import math

import numpy as np

from rlflow.core.periods import DAY, Period
from rlflow.io.sumo.clock import seconds
from rlflow.io.table.markup import Element


def departure(vehicle: Element) -> float | None:
    """``None`` for a word, such as "triggered"."""
    return None if vehicle["depart"].isalpha() else seconds(vehicle, "depart")


def flow_size(
    flow: Element, interval: Element | None, period: Period
) -> tuple[float, float, float]:
    """When a flow's first vehicle in the period leaves, how many there are, and over how long.

    An enclosing ``<interval>`` gives the begin and the end that the flow lacks.
    """
    begin, stated_end = (_time(name, flow, interval) for name in ("begin", "end"))
    begin = begin or 0.0
    end = begin + DAY if stated_end is None else stated_end
    if not begin <= end < 1e9:
        raise flow.error("the flow must end after it begins, and within 30 years")
    rate, regular = _rate(flow)
    if rate is None:
        vehicles = flow.amount("number")
    elif "number" in flow.attributes:  # whichever comes first: the last vehicle, or the end
        vehicles = flow.amount("number")
        if stated_end is not None and "end" not in flow.attributes:
            vehicles = min(vehicles, math.floor(rate * (end - begin) + 1e-9) + 1)
        if rate and "end" not in flow.attributes:
            end = min(begin + vehicles / rate, 1e9 if stated_end is None else end)
    else:
        vehicles = rate * (end - begin)
        if regular:  # the first leaves at the begin, so a broken headway has a vehicle too
            vehicles = math.ceil(vehicles - 1e-9)
    inside = period.seconds_within(np.array([begin]), np.array([end]))[0]
    if not period.selects or not inside:
        return begin, vehicles, end - begin
    return period.next_start(begin), float(vehicles * inside / (end - begin)), float(inside)


def _time(name: str, flow: Element, interval: Element | None) -> float | None:
    for element in (flow, interval):
        if element is not None and name in element.attributes:
            is_word = name == "begin" and element[name] in ("triggered", "now", "begin")
            return None if is_word else seconds(element, name)
    return None


def _rate(flow: Element) -> tuple[float | None, bool]:
    """Vehicles a second, on average, and whether their headways are equal."""
    for name, unit in {"vehsPerHour": 3600, "perHour": 3600, "probability": 1}.items():
        if name in flow.attributes:
            return min(flow.amount(name) / unit, 1e9), name != "probability"
    if flow.get("period").startswith("exp("):
        return min(flow.amount_in("period", flow["period"][4:-1]), 1e9), False
    if "period" in flow.attributes:
        return 1 / max(seconds(flow, "period"), 1e-3), True
    return None, False
