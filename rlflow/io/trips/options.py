"""The settings for reading trips and GPS points."""

import math
from dataclasses import dataclass

from rlflow.core.errors import check_choice, check_setting

PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}


@dataclass
class TripOptions:
    """What a file of trips or GPS points may not say itself."""

    time_unit: str | None = None  # of times that are numbers: s, ms, us, ns, or spreadsheet days
    interval: float | None = None  # seconds between the points of a track that has only a start
    crs: str | None = None  # of x and y, if it is not the network's
    date_order: str | None = None  # dmy or mdy, for dates such as 01/02/2024

    def __post_init__(self) -> None:
        if self.time_unit is not None:
            check_choice("trip_options.time_unit", self.time_unit, [*PER_SECOND, "days"])
        if self.date_order is not None:
            check_choice("trip_options.date_order", self.date_order, ["dmy", "mdy"])
        valid = self.interval is None or 0 < self.interval < math.inf
        check_setting("trip_options.interval", self.interval, valid, "above 0 seconds")
