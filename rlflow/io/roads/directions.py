"""Which way traffic runs on the rows of a table of links, however the table codes it."""

import logging
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from rlflow.core.arrays import Bools, Floats, Ints, Texts
from rlflow.core.uses import OPEN_TO_CARS
from rlflow.io.roads.options import NetworkOptions
from rlflow.io.table import Table
from rlflow.io.table.cells import column_key, quoted
from rlflow.io.table.numbers import MISSING, parse_number

logger = logging.getLogger(__name__)

FORWARD, BACKWARD, BOTH = 1, -1, 0  # the traffic on a road, against the way it is drawn
CLOSED, UNSTATED = 2, 3
MEANINGS = {"forward": FORWARD, "backward": BACKWARD, "both": BOTH, "closed": CLOSED}
TRUE = ("true", "1", "t", "yes", "y", "wahr", "vrai", "verdadero")
FALSE = ("false", "0", "f", "no", "n", "falsch", "faux", "falso")


def _codes(words: Mapping[int, str]) -> dict[str, int]:
    return {word: traffic for traffic, some in words.items() for word in some.split()}


WORDS = _codes(
    {
        FORWARD: "1 ft ab forward forwards oneway with indirection positive",
        BACKWARD: "-1 1- (1) tf ba backward backwards reverse reversed against "
        "inoppositedirection negative",
        BOTH: "0 b both twoway tw bothways bothdirections bidirectional reversible alternating",
        CLOSED: "closed nv",
    }
)
ONE_WAY = WORDS | dict.fromkeys(TRUE, FORWARD) | dict.fromkeys(FALSE, BOTH)
TWO_WAY = dict.fromkeys(TRUE, BOTH) | dict.fromkeys(FALSE, FORWARD)
FROM_TO = {"f": FORWARD, "t": BACKWARD}  # Geofabrik's and HERE's
COLUMNS = {  # in order of precedence
    "directed": dict.fromkeys(TRUE, FORWARD) | dict.fromkeys(FALSE, BOTH) | {"-1": BACKWARD},
    **dict.fromkeys(("oneway", "is_oneway"), ONE_WAY),
    **dict.fromkeys(("two_way", "is_two_way", "bidirectional"), TWO_WAY),
    **dict.fromkeys(
        ("direction", "dir", "dir_travel", "travel_dir", "trafdir", "directionality", "flow_dir"),
        WORDS | FROM_TO,
    ),
}
COMPASS = re.compile(r"(north|south|east|west|[nsew]){1,2}(b|bound)?")
SIDED = (re.compile(r"(.+?)_?(ab)"), re.compile(r"(?:ab)_?(.+)"))
SIDED_NAMES = {"cap": "capacity"}


@dataclass(frozen=True, eq=False)
class Directions:
    """The traffic on each row, and the column that says so."""

    column: str
    traffic: Ints  # FORWARD, BACKWARD, BOTH or UNSTATED
    closed: Bools  # to cars. Such a row is kept, both ways


def read_directions(table: Table, options: NetworkOptions) -> Directions | None:
    """The directions by the first column that codes them, or by the one that the user names."""
    own = {
        _word(code): MEANINGS[meaning]
        for meaning, codes in options.directions.items()
        for code in str(codes).split("+")
    }
    names = ["direction"] if "direction" in options.columns else list(COLUMNS)
    for column in filter(table.__contains__, names):
        rows, texts = pd.factorize(table.text(column))
        words = [_word(text) for text in texts]
        codes = {"": UNSTATED} | _vocabulary(column, set(words)) | own
        if not any(words) and column not in ("directed", "oneway"):
            continue
        unknown = np.array([word not in codes for word in words], dtype=bool)[rows]
        if unknown.any() and not own and column not in ("directed", "oneway"):
            _note_unread(table, column, words)
            continue
        _refuse_unknown(table, column, unknown)
        traffic = np.array([codes[word] for word in words], dtype=np.int64)[rows]
        if column not in ("directed", "oneway"):
            sizes = [(traffic == code).sum() for code in (BOTH, FORWARD, BACKWARD)]
            message = "%s: by the column %s, %d rows are two-way, %d run forward and %d backward"
            logger.info(message, table.path, column, *sizes)
        return Directions(column, np.where(traffic == CLOSED, BOTH, traffic), traffic == CLOSED)
    return None


def mirrored(ends: Texts | Ints, sizes: Floats | Texts) -> Bools:
    """The rows for which another of the same size runs between the same nodes the other way."""
    keys = list(zip(*ends.T.tolist(), sizes.tolist(), strict=True))
    present = set(keys)
    return np.array([a != b and (b, a, size) in present for a, b, size in keys], dtype=bool)


def as_oriented(traffic: Ints, ends: Texts | Ints, sizes: Floats | Texts, path: Path) -> Ints:
    """Some tables have a row for each direction, and only label the second as the backward one."""
    backward = traffic == BACKWARD
    if not backward.any():
        return traffic
    keys = list(zip(*ends.T.tolist(), sizes.tolist(), strict=True))
    forward = {key for key, code in zip(keys, traffic, strict=True) if code == FORWARD}
    twins = np.array([(b, a, size) in forward for a, b, size in keys], dtype=bool)
    if twins[backward].mean() <= 0.5:
        return traffic
    message = "%s: the backward rows mirror forward ones, so all %d run as their nodes are given"
    logger.warning(message, path, backward.sum())
    return np.where(backward, FORWARD, traffic)


def by_direction(attributes: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Pairs such as ``lanes_ab`` and ``lanes_ba`` as ``lanes``: along the row, and against it."""
    along, against = {}, {}
    keys = {column_key(name): name for name in attributes}
    for name in attributes:
        for pattern in SIDED:
            if match := pattern.fullmatch(name):
                stem = SIDED_NAMES.get(match[1], match[1])
                other = name[:-2] + "ba" if pattern is SIDED[0] else "ba" + name[2:]
                alone = f"{match[1]}_ab" == name or f"ab_{match[1]}" == name
                if column_key(stem) not in keys and (other in attributes or alone):
                    along[stem] = attributes[name]
                    against[stem] = attributes.get(other, attributes[name])
    return attributes.assign(**along), pd.DataFrame(against)


def with_closed(attributes: pd.DataFrame, directions: Directions | None) -> pd.DataFrame:
    """The attributes of the rows, with ``cars_allowed`` if the directions close some."""
    if directions is None or not directions.closed.any():
        return attributes
    cars = np.where(directions.closed, 0.0, attributes.get(OPEN_TO_CARS, 1.0))
    return attributes.assign(**{OPEN_TO_CARS: cars})


def _word(text: str) -> str:
    """A code in one spelling. Of OSMnx's list of flags, false makes the road two-way."""
    text = min(re.findall(r"[\w-]+", text), default="") if text.startswith("[") else text
    if text.lower() in MISSING:
        return ""
    if (number := parse_number(text, ".")) is not None or (
        number := parse_number(text, ",")
    ) is not None:
        return f"{number + 0.0:.15g}"
    return re.sub(r"[\s_]|(?<=[a-z])-", "", text.lower())


def _vocabulary(column: str, words: set[str]) -> dict[str, int]:
    codes = COLUMNS[column]
    if codes is ONE_WAY and "b" in words:  # without B, F and T are false and true
        codes = codes | FROM_TO
    # ArcGIS's and HERE's N is a road for no traffic, where something else marks the two-way ones.
    sided = words & {"ft", "tf"} or (words & set(FROM_TO) and "b" in words)
    if column != "directed" and sided and words & {"", "b"}:
        codes = codes | {"n": CLOSED}
    return codes


def _refuse_unknown(table: Table, column: str, unknown: Bools) -> None:
    expected = {"directed": "true or false", "oneway": "yes, no or -1"}.get(column, "a known code")
    table.refuse(
        unknown,
        lambda i: (
            f"{column} is {quoted(table.text(column)[i])}, but must be {expected}. "
            "Other codes need a setting, such as directions={both:1,forward:2,backward:3}"
        ),
    )


def _note_unread(table: Table, column: str, words: list[str]) -> None:
    """A compass direction or a bearing describes a link, and says nothing on its traffic."""
    if len(words) <= 8 and not all(COMPASS.fullmatch(word) for word in words if word):
        logger.warning(
            "%s: the codes of the column %s are unknown, and were not read: %s. If they say which "
            "way traffic runs, give a setting such as directions={both:1,forward:2,backward:3}",
            *(table.path, column, ", ".join(map(quoted, sorted(words)))),
        )
