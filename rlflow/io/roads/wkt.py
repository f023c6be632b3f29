"""Lines in well-known text (WKT)."""

import re

import numpy as np

from rlflow.core.arrays import Floats

LINE = re.compile(r"(?:SRID=\d+;)?\s*(?:MULTI)?LINESTRING\s*(?:ZM|Z|M)?\s*\((.*)\)", re.I | re.S)


def parse_line(text: str) -> Floats | None:
    """The x and y of a line's points, or ``None`` if it is no line. Several parts are joined."""
    match = LINE.fullmatch(text)
    if match is None:
        return None
    corners = match[1].replace("(", " ").replace(")", " ").split(",")
    try:
        points = np.array([corner.split()[:2] for corner in corners], dtype=np.float64)
    except ValueError:
        return None
    return (
        points if len(points) > 1 and points.shape[1] == 2 and np.isfinite(points).all() else None
    )


def format_line(points: Floats) -> str:
    """A line's text, which is empty if a point is unknown."""
    if np.isnan(points).any():
        return ""
    return "LINESTRING (" + ", ".join(f"{x} {y}" for x, y in points.tolist()) + ")"
