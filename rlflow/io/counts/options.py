"""What a user can say about a file of counts that the file does not say itself."""

import re
import shlex
from dataclasses import dataclass, field, replace
from typing import Any

from rlflow.core.errors import check_choice, check_setting
from rlflow.core.periods import date_spans
from rlflow.io.table.times import TIME_UNITS, length_of

ACROSS = ("vehicle_class", "lane", "direction", "interval", "date", "link_id", "station")
CHOICES = {
    "across": ACROSS,
    "unit": ("vehicles", "per_hour", "per_day"),
    "decimal": ("point", "comma"),
    "stamp": ("begin", "end"),
    "time_unit": (*TIME_UNITS, "hhmm"),
    "duration_unit": tuple(TIME_UNITS),
    "date_order": ("dmy", "mdy", "ymd"),
    "unknown_links": ("refuse", "drop"),
    "lanes": ("network", "counted"),
    "repeats": ("refuse", "add", "mean"),
    "gaps": ("missing", "zero"),
    "dead_days": ("drop", "keep"),
    "surveys": ("latest", "all"),
}


@dataclass
class CountOptions:
    """How to read a file of counts. What is ``None`` is worked out from the file."""

    given: dict[str, str] = field(default_factory=dict)  # a column it lacks: our name, one value
    where: dict[str, str] = field(default_factory=dict)  # its column: the values to keep, as a+b
    header: list[str] = field(default_factory=list)  # names for the first columns, if it has none
    across: str | None = None  # what several columns of counts differ by, such as lane
    sites: str | None = None  # a table that gives each station's link or coordinates
    crs: str | None = None  # of x and y, if it is not the network's
    radius: float = 30.0  # metres from a station to its link
    unknown_links: str = "refuse"  # a link_id that the network lacks: refuse or drop
    directions: dict[str, str] = field(default_factory=dict)  # its code: N, both, forward, ...
    unit: str | None = None  # vehicles in the interval, per_hour or per_day
    decimal: str | None = None  # point or comma. The other one then marks thousands
    missing: list[str] = field(default_factory=list)  # what stands for no count, such as [-1]
    stamp: str | None = None  # whether a time is its interval's begin or end
    interval: str | None = None  # the length of each, such as 15min
    time_unit: str | None = None  # of times that are numbers: s, min, h, d or hhmm
    duration_unit: str | None = None  # s, min, h or d
    date_order: str | None = None  # dmy, mdy or ymd
    lanes: str = "network"  # a count needs the network's number of lanes, or those counted
    repeats: str = "refuse"  # rows of one detector, class and time: refuse, add or mean
    gaps: str = "missing"  # an interval without a row is missing, or zero
    dead_days: str = "drop"  # whole days of 0 at a busy detector: drop or keep
    dates: str | None = None  # such as 2023, 2023-03 or 2023-03-01..2023-03-14
    surveys: str = "latest"  # of a detector's surveys in different years: latest or all

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if (value := getattr(self, name)) is not None:
                check_choice(f"count_options.{name}", value, choices)
        check_setting("count_options.radius", self.radius, 0 < self.radius <= 1000, "1 to 1000 m")
        if self.interval is not None:
            valid = length_of(str(self.interval)) >= 1
            check_setting("count_options.interval", self.interval, valid, "like 30s, 15min or 1h")
        if self.dates is not None:
            self.dates = str(self.dates)
            date_spans(self.dates)

    def completed(self, **implied: Any) -> "CountOptions":
        """With these values for the options that are not set."""
        return replace(self, **{key: x for key, x in implied.items() if not getattr(self, key)})


def setting(name: str, value: object) -> str:
    """A setting as a message shows it, ready to be pasted into a command.

    >>> setting("where.kind", "all day")
    "'data.count_options.where.kind=all day'"
    """
    return _argument(f"data.count_options.{name}={value}")


def column_setting(name: str, column: str) -> str:
    """The setting that gives one of the file's columns our name."""
    return _argument(f"data.count_columns.{name}={column}")


def _argument(text: str) -> str:
    return shlex.quote(text) if re.search(r"[^\w.=+:/,\[\]-]", text) else text
