"""SUMO's times."""

import re

from rlflow.io.table.markup import Element

CLOCK = re.compile(r"(?:(\d{1,5}):)?(\d{1,5}):(\d\d):(\d\d(?:\.\d*)?)")


def seconds(element: Element, name: str) -> float:
    """An attribute in seconds, which may be written as ``[days:]hours:minutes:seconds``."""
    if match := CLOCK.fullmatch(element[name]):
        parts = zip(match.groups("0"), (86_400, 3600, 60, 1), strict=True)
        return sum(float(part) * size for part, size in parts)
    return element.amount(name)


def interval_times(interval: Element) -> dict[str, str]:
    """The cells ``begin`` and ``end``. With an exponent, no decimal mark can be misread."""
    return {name: f"{seconds(interval, name):.14e}" for name in ("begin", "end")}
