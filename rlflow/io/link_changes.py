"""Links that a user names, and tables of changes to their attributes."""

from collections.abc import Sequence
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path

import numpy as np
import pandas as pd

from rlflow.core import InputError, Network
from rlflow.core.arrays import Floats, Ints
from rlflow.core.link_quantities import TIMES
from rlflow.io.ids import find_ids, link_choices, opposites
from rlflow.io.roads.delays import lanes_of
from rlflow.io.roads.options import LANE
from rlflow.io.table import Table, read_table
from rlflow.io.table.numbers import is_number


def find_links(network: Network, name: str) -> Ints:
    """The link with this id: both directions if it is two-way, unless it is ``ID from NODE``."""
    link = find_ids(network.link_ids, np.array([name], dtype=object))[0]
    if link >= 0:
        other = opposites(network.link_ids)[link]
        return np.array([link] if other < 0 else [link, other])
    directed = [
        link for link in np.flatnonzero(network.two_way).tolist() if network.link_name(link) == name
    ]
    if not directed:
        raise InputError(f"there is no link {name!r} in the model's network")
    return np.array(directed)


def find_directed_links(network: Network, names: Sequence[str]) -> list[int]:
    """One link for each name."""
    found = [find_links(network, name) for name in names]
    for name, links in zip(names, found, strict=True):
        if len(links) > 1:
            choices = " or ".join(repr(network.link_name(link)) for link in links)
            raise InputError(f"link {name!r} is two-way. Name it as {choices}")
    return [int(links[0]) for links in found]


def read_link_changes(
    path: str | Path, network: Network, new_columns: Sequence[str] = ()
) -> Network:
    """Apply ``link_id`` and any attribute columns. An empty cell keeps its value.

    A two-way link changes in both directions, unless ``from_node_id`` picks one. Travel times
    follow a new speed or length, and capacities a new number of lanes, unless they are given too.
    ``new_columns`` are numbers that the table may give although the network has none.
    """
    table = read_table(path, ["link_id"])
    if not len(table):
        raise InputError("the table has no rows, so nothing would change", path)
    choices, attributes = link_choices(table, network), network.link_attributes.copy()
    fresh = [name for name in new_columns if name in table and name not in attributes]
    attributes = attributes.assign(**dict.fromkeys(fresh, np.nan))
    known = ["link_id", "from_node_id", *attributes]
    changes = any(name in table for name in attributes)
    for name in table.others(known):  # a remark may stay, but not a change that would be lost
        numeric = any(text and is_number(text) for text in table.text(name))
        if numeric or not changes or get_close_matches(name, known):
            have = ", ".join(attributes) or "none"
            raise InputError(f"the links have no attribute {name}. They have: {have}", path)
    if not changes:
        raise InputError("the table has no column to change", path)
    table.note_unused(known)
    rows, links = np.nonzero(choices >= 0)[0], choices[choices >= 0]
    again = np.isin(np.arange(len(table)), np.delete(rows, np.unique(links, return_index=True)[1]))
    table.refuse(again, lambda i: f"link {table.text('link_id')[i]!r} is already in an earlier row")
    before, stated = attributes.copy(), pd.DataFrame(False, attributes.index, attributes.columns)
    for name in (name for name in attributes if name in table):
        values = attributes[name].to_numpy(copy=True)
        new = _finite(table, name) if values.dtype == np.float64 else table.text(name)
        given = (~np.isnan(new) if values.dtype == np.float64 else new != "")[rows]
        values[links[given]] = new[rows[given]]
        attributes[name], stated.loc[links[given], name] = values, True
    return replace(network, link_attributes=_following(before, attributes, stated, network))


def _following(
    before: pd.DataFrame, after: pd.DataFrame, stated: pd.DataFrame, network: Network
) -> pd.DataFrame:
    """``after``, with the columns that depend on the changed ones."""
    numbers = after.select_dtypes("number")

    def ratio(name: str) -> pd.Series | float:
        if name not in numbers:
            return 1.0
        return (after[name] / before[name]).where(before[name] > 0).fillna(1)

    for name in numbers.columns.intersection(TIMES):
        derived = after[name] * (ratio("length") / ratio("free_speed"))
        after[name] = after[name].where(stated[name], derived)
    if "capacity" in numbers:
        given = after["capacity"] * (lanes_of(after) if network.capacity_per == LANE else 1)
        after["capacity"] = given.where(stated["capacity"], after["capacity"] * ratio("lanes"))
    return after


def _finite(table: Table, name: str) -> Floats:
    values = table.numbers(name)
    table.refuse(np.isinf(values), lambda _: f"{name} is infinite. To close a link, use close")
    if name in ("length", "lanes", "capacity", *TIMES):
        return table.amounts(name)
    if name == "free_speed":
        table.refuse(values <= 0, lambda _: f"{name} must be above 0. To close a link, use close")
    return values
