"""Numbers as people write them, with either decimal mark and with thousands separators."""

import math
import re
from collections.abc import Iterable

MISSING = frozenset({"", "na", "n/a", "n.a.", "#n/a", "nan", "null", "none", "\\n", "-", "–", "—"})
SPACERS = " '’\u00a0\u202f\u2009"
TO_ASCII = str.maketrans("−－．０１２３４５６７８９", "--.0123456789")
PLAIN = re.compile(r"[+-]?(([0-9]+(\.[0-9]*)?|\.[0-9]+)(e[+-]?[0-9]+)?|inf|infinity)", re.I)
AMBIGUOUS = re.compile(r"[+\-−]?[1-9][0-9]{0,2}[.,][0-9]{3}")

# The whole part in groups, by decimal mark. Groups of two are Indian: 12,34,567.
GROUPED = {
    mark: re.compile(rf"[+-]?[1-9][0-9]{{0,2}}([{other}{SPACERS}])([0-9]{{2,3}}\1)*[0-9]{{3}}")
    for mark, other in ((".", ","), (",", "."))
}


def parse_number(text: str, mark: str) -> float | None:
    """The value of a text under this decimal mark: NaN if missing, ``None`` if not a number.

    >>> parse_number("1.234,5", ",")
    1234.5
    """
    if mark == "." and PLAIN.fullmatch(text):
        return float(text)
    if text.lower() in MISSING:
        return math.nan
    whole, point, fraction = text.translate(TO_ASCII).partition(mark)
    if grouped := GROUPED[mark].fullmatch(whole):
        whole = whole.replace(grouped[1], "")
    plain = f"{whole}.{fraction}" if point else whole
    return float(plain) if "." not in whole and PLAIN.fullmatch(plain) else None


def is_number(text: str) -> bool:
    """Whether a text is a number, or a missing one, under either decimal mark."""
    return parse_number(text, ".") is not None or parse_number(text, ",") is not None


def decimal_mark(texts: Iterable[str]) -> str | None:
    """The decimal mark of the first number that can be read in only one way."""
    for text in texts:
        if "." in text or "," in text:
            marks = [mark for mark in ".," if parse_number(text, mark) is not None]
            if len(marks) == 1:
                return marks[0]
    return None
