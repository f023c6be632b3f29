"""The road characteristics of Zhong, Kim and Zheng, Table 3: type, length and speed."""

import logging
from collections.abc import Sequence

import numpy as np
import pandas as pd

from rlflow.core import InputError, Network
from rlflow.core.arrays import Floats, Ints, Texts
from rlflow.core.link_quantities import KM_PER_HOUR, METRES, size_of

MOST_VALUES = 20  # a numeric column with more is a measurement, and is cut into quartiles

LENGTH_LIMITS = (100, 500, 1000)  # Table 3's limits between classes, in metres
SPEED_LIMITS = (40, 50, 60)  # and in km/h

logger = logging.getLogger(__name__)


def road_classes(network: Network) -> dict[str, Texts]:
    """Each link's class under each characteristic that the network has or can stand in for."""
    table, classes, basis = network.link_attributes, {}, []

    def numbers(name: str) -> Floats | None:
        usable = name in table and table[name].dtype == np.float64 and (table[name] > 0).any()
        return table[name].to_numpy() if usable else None

    def measured(
        name: str, values: Floats, units: dict[str, float], limits: tuple[int, ...]
    ) -> Texts:
        unit = size_of(network.units.get(name), units)
        basis.append(f"quartiles of {name}" if unit is None else f"the paper's limits on {name}")
        return (
            _classes(values) if unit is None else _classes(values * unit, np.array(limits, float))
        )

    if "facility_type" in table and table["facility_type"].nunique() > 1:
        classes["type"] = np.array([str(value) for value in table["facility_type"]], dtype=object)
        basis.append("facility_type")
    elif (capacity := numbers("capacity")) is not None:
        classes["type"] = _classes(capacity)
        basis.append("quartiles of capacity")
    if (length := numbers("length")) is not None:
        classes["length"] = measured("length", length, METRES, LENGTH_LIMITS)
    if (speed := numbers("free_speed")) is not None:
        classes["speed"] = measured("free_speed", speed, KM_PER_HOUR, SPEED_LIMITS)
    elif length is not None and (time := numbers("free_flow_time")) is not None:
        classes["speed"] = _classes(length / np.where(time > 0, time, np.nan))
        basis.append("quartiles of length / free_flow_time")
    if not classes:
        raise InputError(
            "the feature road_class needs one of the link columns "
            "facility_type, capacity, length or free_speed"
        )
    logger.info("road_class uses %s", ", ".join(basis))
    return classes


def _classes(values: Floats, limits: Floats | None = None) -> Texts:
    """Name each value's interval. Without limits, use the quartiles of the positive values."""
    known = np.isfinite(values)
    if limits is None:
        positive = values[known & (values > 0)]
        quartiles = (
            np.quantile(positive, [0.25, 0.5, 0.75], method="lower") if positive.size else [0]
        )
        limits = np.unique(quartiles)
    names = np.array([*(f"up to {limit:g}" for limit in limits), f"over {limits[-1]:g}", "unknown"])
    return names.astype(object)[np.where(known, np.searchsorted(limits, values), -1)]


def class_columns(network: Network) -> list[str]:
    """The columns for type, speed and lanes that differ between links. Capacity can be lanes."""
    table = network.link_attributes
    choices = (("facility_type", "link_type"), ("free_speed", "speed"), ("lanes", "capacity"))
    usable = [[n for n in names if n in table and table[n].nunique() > 1] for names in choices]
    return [names[0] for names in usable if names]


def nested_classes(network: Network, columns: Sequence[str]) -> list[Ints]:
    """Each link's class by the first column, by the first two, and so on."""
    table, levels = network.link_attributes, []
    classes = np.zeros(network.num_links, dtype=np.int64)
    for name in columns:
        if name not in table:
            known = ", ".join(table) or "none"
            raise InputError(f"there is no link column {name!r}. This network has: {known}")
        values = table[name]
        if values.dtype == np.float64 and values.nunique() > MOST_VALUES:
            values = np.ceil(4 * values.rank(pct=True))
        codes, distinct = pd.factorize(values, use_na_sentinel=False)
        classes = pd.factorize(classes * len(distinct) + codes)[0]
        levels.append(classes)
    return levels
