"""What OpenStreetMap's tags say about speed and lanes."""

import logging
import re
from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from rlflow.core.arrays import Floats, Texts
from rlflow.core.link_quantities import KM_PER_HOUR
from rlflow.io.roads.attributes import read_attributes
from rlflow.io.roads.directions import ONE_WAY
from rlflow.io.table import Table

logger = logging.getLogger(__name__)

Tags = Mapping[str, str]

# The classes that cars use, from the largest, and their speeds in km/h where none is tagged.
SPEEDS = {
    **{"motorway": 110, "trunk": 80, "primary": 60, "secondary": 50, "tertiary": 50},
    **{"motorway_link": 60, "trunk_link": 50, "primary_link": 50, "secondary_link": 50},
    **{"tertiary_link": 40, "unclassified": 40, "road": 40, "residential": 30, "service": 20},
    "living_street": 10,
}
OTHER_SPEED = 30
WALKING_SPEED = 5
SPEED = re.compile(r"(\d{1,3}(?:\.\d+)?)\s*(\S*)")
ZONE = re.compile(r"[a-z]{2}(?:-\w+)?:(?:zone:?)?(?=\d)")  # as in DE:zone30
GIVEN_SPEEDS = ("speed_kph", "speed_kmph")
NAMES = ("osmid", "ref")


def values_of(text: str) -> list[str]:
    """The values of a tag.

    >>> values_of("['30', '50']"), values_of("40|60")
    (['30', '50'], ['40', '60'])
    """
    return [value for part in re.split("[;|,]", text) if (value := part.strip("[]'\" "))]


def read_speeds(tagged: Texts, highways: Texts, path: Path) -> Floats:
    """In km/h: the mean of a tag's speeds, or without one the default of the road's class."""
    codes, texts = pd.factorize(tagged)
    speeds = np.array([_speed(text) for text in texts], dtype=np.float64)[codes]
    unknown = np.isnan(speeds)
    several = np.array([len(values_of(text)) > 1 for text in texts], dtype=bool)[codes] & ~unknown
    words = unknown & (tagged != "")
    faults = {
        "have several speeds and take their mean": several,
        "have a word for a speed and take their class's default": words,
        "have no speed and take their class's default": unknown & ~words,
    }
    if found := [
        f"{marked.sum()} roads {what}" + (f" (first {one!r})" if (one := tagged[marked][0]) else "")
        for what, marked in faults.items()
        if marked.any()
    ]:
        logger.warning("%s: %s", path, "; ".join(found))
    return np.where(unknown, [SPEEDS.get(highway, OTHER_SPEED) for highway in highways], speeds)


def read_lanes(tagged: Texts) -> Floats:
    """The least of each tag's numbers, which is the lanes along the whole road. NaN if none."""
    codes, texts = pd.factorize(tagged)
    numbers = ([v for v in values_of(text) if re.fullmatch(r"\d+(\.\d*)?", v)] for text in texts)
    return np.array([min(map(float, some), default=np.nan) for some in numbers])[codes]


def tagged_attributes(
    table: Table, structural: Collection[str]
) -> tuple[pd.DataFrame, dict[str, str]]:
    """The attributes of links that may carry OSM's tags, and the units that this settles."""
    if table.first_of("highway", "maxspeed", "osmid") is None:
        return read_attributes(table, structural), {}
    parsed = ("highway", "maxspeed", "lanes", "oneway", *NAMES)
    attributes = read_attributes(table, [*structural, *parsed])
    for name in filter(table.__contains__, NAMES):
        attributes[name] = table.text(name)
    highways = np.array([_largest_class(text) for text in table.optional("highway")], dtype=object)
    if "highway" in table:
        attributes["highway"] = highways
        attributes["facility_type"] = attributes.get("facility_type", highways)
    if "lanes" in table:
        attributes["lanes"] = read_lanes(table.text("lanes"))
    if "oneway" in table:
        words = [text.lower().removesuffix(".0") for text in table.text("oneway")]
        one_way = np.abs([ONE_WAY.get(word, np.nan) for word in words])
        attributes["oneway"] = np.where(one_way > 1, np.nan, one_way)
    if "maxspeed" in table or ("highway" in table and table.first_of(*GIVEN_SPEEDS) is None):
        attributes["maxspeed"] = read_speeds(table.optional("maxspeed"), highways, table.path)
    units = {"maxspeed": "km/h"} if "maxspeed" in attributes else {}
    speed = next((name for name in (*GIVEN_SPEEDS, "maxspeed") if name in attributes), None)
    if speed and "free_speed" not in attributes:
        attributes["free_speed"], units["free_speed"] = attributes[speed], "km/h"
    return attributes, units


def _speed(text: str) -> float:
    text = ZONE.sub("", text.lower()).replace("walk", str(WALKING_SPEED))
    matches = [match for value in values_of(text) if (match := SPEED.fullmatch(value))]
    speeds = [float(match[1]) * KM_PER_HOUR.get(match[2] or "km/h", 0) for match in matches]
    known = [speed for speed in speeds if speed > 0]
    return sum(known) / len(known) if known else np.nan


def _largest_class(text: str) -> str:
    classes = values_of(text)
    return next((name for name in SPEEDS if name in classes), min(classes, default=""))
