"""A link's capacity and the parameters of its delay function, under one name in all formats."""

import logging
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from rlflow.core import Network
from rlflow.core.arrays import Floats
from rlflow.io.roads.options import LANE, LINK
from rlflow.io.table.cells import column_key

logger = logging.getLogger(__name__)

LANE_LIMIT = 2600  # vehicles an hour; above what a motorway lane carries
# DTALite numbers its periods, as in VDF_alpha1. The first is read.
SOURCES = {
    "free_flow_time": ("vdffftt1", "vdffftt"),
    "capacity": ("vdfcap1", "vdfcap", "linkcapacity"),
    "b": ("vdfalpha1", "vdfalpha", "bpralpha", "alpha"),
    "power": ("vdfbeta1", "vdfbeta", "bprbeta", "beta"),
    "toll": ("vdftoll1", "vdftoll", "vdftollauto1"),
}
DELAY_COLUMN = re.compile(r"q?vdf|bpr")


def numeric(attributes: pd.DataFrame, *keys: str) -> Floats | None:
    """The first column of numbers that has one of these names, in any spelling."""
    names = {column_key(name): name for name in attributes.select_dtypes("number")}
    return next((attributes[names[key]].to_numpy() for key in keys if key in names), None)


def lanes_of(attributes: pd.DataFrame) -> Floats:
    """What a lane's capacity is multiplied by. A link without lanes, such as a connector, has 1."""
    lanes = numeric(attributes, "lanes")
    if lanes is None:
        return np.ones(len(attributes))
    return np.where((lanes > 0) & np.isfinite(lanes), lanes, 1.0)


def with_link_capacity(network: Network, stated: str | None, usual: str, path: Path) -> Network:
    """Make ``capacity`` that of the whole link, in its direction.

    Args:
        network: with the file's own values.
        stated: whether those are for a ``lane`` or a ``link``, if the file or the user says.
        usual: which the format means. Values that plainly contradict it overrule it.
        path: the file, for notes.
    """
    attributes = network.link_attributes
    capacity, lanes = numeric(attributes, "capacity"), lanes_of(attributes)
    if capacity is None and (capacity := numeric(attributes, "lanecapacity")) is not None:
        stated = LANE
    if capacity is None:
        return network
    if stated is None and (np.isfinite(capacity) & (capacity > 0) & (lanes != 1)).any():
        stated = _evident_basis(capacity, lanes) or usual
        logger.log(
            logging.INFO if stated == usual else logging.WARNING,
            "%s: capacity is taken as that of %s%s. capacity_per=%s says otherwise",
            path,
            "one lane, and multiplied by lanes" if stated == LANE else "the whole link",
            "" if stated == usual else ", going by how it varies with the lanes",
            LINK if stated == LANE else LANE,
        )
    whole = capacity * lanes if stated == LANE else capacity
    attributes = attributes.assign(capacity=whole)
    return replace(network, link_attributes=attributes, capacity_per=stated or usual)


def _evident_basis(capacity: Floats, lanes: Floats) -> str | None:
    known = np.isfinite(capacity) & (capacity > 0)
    narrow, wide = (capacity[known & some] for some in (lanes == 1, lanes >= 2))
    if not wide.size or (narrow.size and np.median(narrow) > LANE_LIMIT):
        return None  # nothing to compare, or these are not hourly values
    widest = known & (lanes >= min(3, lanes[known].max()))
    if np.median(capacity[widest]) > LANE_LIMIT >= np.median((capacity / lanes)[widest]):
        return LINK
    flat = narrow.size and np.median(wide) < 1.25 * np.median(narrow)
    return LANE if flat else None


def with_delay_parameters(network: Network, path: Path) -> Network:
    """Fill our columns from those of DTALite, path4gmns and AequilibraE, which stay as well."""
    attributes, units = network.link_attributes.copy(), dict(network.units)
    read = []
    for name, keys in SOURCES.items():
        values = numeric(attributes, *keys)
        if values is None or (name in attributes and attributes[name].dtype != np.float64):
            continue
        if name in ("b", "power") and "capacity" not in attributes:  # some other alpha or beta
            continue
        if name == "free_flow_time":
            if name in attributes and units.get(name) != "s":
                continue
            values, units[name] = 60 * values, "s"
        own = attributes[name].to_numpy() if name in attributes else values
        attributes[name] = np.where(np.isnan(values), own, values)
        read.append(name)
    if read:
        logger.info("%s: the delay function's own columns give %s", path, ", ".join(read))
    used = {key for keys in SOURCES.values() for key in keys}
    others = [
        name
        for name in attributes
        if DELAY_COLUMN.match(name) and column_key(name) not in used and _varies(attributes[name])
    ]
    if others:
        message = "%s: delays follow BPR with the first period's parameters, and not %s"
        logger.warning(message, path, ", ".join(others[:8]))
    return replace(network, link_attributes=attributes, units=units) if read else network


def _varies(values: pd.Series) -> bool:
    """A factor of 1 or a term of 0 on every link changes nothing."""
    return not (values.isin([0]).all() or values.isin([1]).all())
