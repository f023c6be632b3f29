"""Lengths and costs of links, from whichever columns a network has, and their units."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from rlflow.core import Network
from rlflow.core.arrays import Floats
from rlflow.core.layout import drawing, has_map

TIMES = ("travel_time", "free_flow_time", "time")  # the usual names of these columns
LENGTHS = ("length", "distance")
MILE = 1609.344


def link_lengths(network: Network) -> Floats:
    """The column ``length``, else the distance between a link's ends, else 1."""
    lengths = np.ones(network.num_links)
    column = network.link_attributes.get("length")
    if column is not None and column.dtype == np.float64:
        lengths = column.to_numpy()
    elif has_map(network):
        shapes = drawing(network)
        ends = shapes.points[shapes.ptr[1:] - 1] - shapes.points[shapes.ptr[:-1]]
        lengths = np.linalg.norm(ends, axis=1)
    known = np.isfinite(lengths) & (lengths >= 0)
    if not lengths[known].any():
        return np.ones(network.num_links)
    return np.where(known, lengths, lengths[known].mean())


def positive_column(network: Network, *names: str) -> Floats | None:
    """The first of these numeric link columns with a positive value; NaN where it has none."""
    for name in names:
        column = network.link_attributes.get(name)
        if column is not None and column.dtype == np.float64:
            values = column.where(np.isfinite(column) & (column > 0))
            if values.notna().any():
                return values.to_numpy()
    return None


def complete_column(network: Network, *names: str) -> Floats | None:
    """The first of these numeric link columns that is finite on every link."""
    table = network.link_attributes.select_dtypes("number")
    complete = (name for name in names if name in table and np.isfinite(table[name]).all())
    return next((table[name].to_numpy() for name in complete), None)


def link_costs(
    network: Network, column: Callable[..., Floats | None], speeds: Sequence[str] = ("free_speed",)
) -> tuple[Floats, str]:
    """Free-flow time, else length over speed, else length, else 1; and which of them it is.

    ``column`` says which columns will do: ``complete_column``, or ``positive_column``.
    """
    if (times := column(network, "free_flow_time")) is not None:
        return times, "free_flow_time"
    if (lengths := column(network, "length")) is None:
        return np.ones(network.num_links), "the number of links"
    if (speed := column(network, *speeds)) is None or (speed <= 0).any():
        return lengths, "length"
    return lengths / np.nan_to_num(speed, nan=np.nanmedian(speed)), "length / free_speed"


def _spelt(sizes: Mapping[str, float]) -> dict[str, float]:
    return {name: size for names, size in sizes.items() for name in names.split()}


METRES = _spelt(
    {
        "m meter meters metre metres": 1,
        "km kilometer kilometers kilometre kilometres": 1000,
        "ft foot feet": 0.3048,
        "mi mile miles": MILE,
    }
)
SECONDS = _spelt(
    {"s sec second seconds": 1, "min minute minutes": 60, "h hr hour hours": 3600},
)
KM_PER_HOUR = _spelt(
    {
        "km/h kph kmph kmh km/hr": 1,
        "mph mi/h": MILE / 1000,
        "m/s mps": 3.6,
        "ft/min": 0.3048 * 60 / 1000,
        "knots": 1.852,
    }
)


def size_of(unit: str | None, sizes: Mapping[str, float]) -> float | None:
    """A unit's size in one of the tables above, or ``None`` if it is not there.

    >>> size_of("Feet", METRES)
    0.3048
    """
    return sizes.get((unit or "").strip().lower())
