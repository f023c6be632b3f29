"""The settings of map matching."""

import math
from dataclasses import dataclass

from rlflow.core.errors import check_setting


@dataclass
class Matching:
    """Distances are in metres and times in seconds, whatever the network's units."""

    radius: float = 80.0  # the farthest that a point may lie from its link
    noise: float = 10.0  # the least standard deviation of a position; a noisy track gets more
    spacing: float = 12.0  # successive points this near to their mean count as one
    detour: float = 15.0  # the extra length that makes a route e times less likely
    u_turn: float = 100.0  # the extra length that a U-turn counts for
    max_speed: float = 200.0  # km/h; a faster jump is an outlier, or cuts the track
    max_stop: float = 300.0  # a longer stop ends a trip
    max_gap: float = 600.0  # a longer time without points ends a trip
    min_length: float = 30.0  # a shorter trip is left out
    max_break: float = 0.0  # a break that the file marks is bridged if it is shorter than this
    min_quality: float = 0.0  # a trip of lower quality is left out

    def __post_init__(self) -> None:
        for name in ("radius", "noise", "detour"):
            value = getattr(self, name)
            check_setting(name, value, 0 < value <= 10_000, "above 0 and at most 10000")
        for name in ("spacing", "u_turn", "min_length", "max_break"):
            value = getattr(self, name)
            check_setting(name, value, 0 <= value < math.inf, "finite and 0 or more")
        check_setting("min_quality", self.min_quality, 0 <= self.min_quality <= 1, "from 0 to 1")
        for name in ("max_speed", "max_stop", "max_gap"):
            check_setting(name, getattr(self, name), getattr(self, name) > 0, "above 0")
