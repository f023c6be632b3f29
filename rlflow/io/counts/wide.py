"""Finds the columns that hold counts, and puts one count in each row."""

import logging
import re
from collections import Counter
from dataclasses import asdict
from fnmatch import fnmatchcase
from itertools import takewhile

import numpy as np
import pandas as pd

from rlflow.core import InputError, Network
from rlflow.io.counts.distinct import only, texts
from rlflow.io.counts.headers import Labels, time_labels
from rlflow.io.counts.names import NOT_MOTOR, TOTALS, USUAL, Heading, bare, read_heading
from rlflow.io.counts.options import CountOptions, column_setting, setting
from rlflow.io.table import Table
from rlflow.io.table.cells import column_key, column_name, quoted
from rlflow.io.table.numbers import is_number
from rlflow.io.table.records import check_cells

logger = logging.getLogger(__name__)

OPPOSITES = ({"n", "s"}, {"e", "w"}, {"i", "o"}, {"a", "b"}, {"1", "2"})
ALL = {"direction": "both", "lane": "total", "vehicle_class": "total"}
NO_COUNT = re.compile(
    r"speed|occ|^v|(^|_)(id|no|pct|percent|share|length|lanes|km|mph|kmh)(_|$)|id$"
)
SAMPLE = 2000


def named_columns(table: Table, choice: str) -> list[str]:
    """The columns in a setting such as ``Kfz``, ``car+van`` or ``KFZ_R*``."""
    if choice in table and "*" not in choice:
        return [name for name in table.columns if column_key(name) == column_key(choice)]
    names = []
    for part in choice.split("+"):
        pattern = "*".join(map(column_key, part.split("*")))
        if not (found := [x for x in table.columns if fnmatchcase(column_key(x), pattern)]):
            listed = ", ".join(table.columns[:20])
            cause = f"there is no column {quoted(part)} for count. The columns are {listed}"
            raise InputError(cause, table.path)
        names += found
    return list(dict.fromkeys(names))


def count_columns(
    table: Table, chosen: list[str], network: Network, options: CountOptions
) -> Labels:
    """The columns of counts, in a table whose other columns have our names. Empty if none."""
    free = table.others([name for name in USUAL if name != "count"])
    if len(chosen) > 1 or options.across:
        return _across(table, chosen, free, network, options)
    headings = {name: one for name in free if (one := read_heading(name))}
    if chosen:
        is_total = headings.get(chosen[0]) == Heading()
        return _with_classes(table, chosen[0], headings if is_total else {})
    rank = {column_key(name): i for i, name in enumerate(("count", *USUAL["count"]))}
    plain = [name for name in free if headings.get(name) == Heading() or column_key(name) in rank]
    plain.sort(key=lambda name: rank.get(column_key(name), len(rank)))
    placed = table.first_of("link_id", "station", "lon", "x", "to_node_id", "point")
    if not placed and not plain and (sites := _links(free, network, least=0.8)):
        return sites
    times = time_labels(free, options)
    if times and (not plain or _is_their_total(table, plain[0], times)):
        return times
    if parts := _parts(table, headings, plain):
        return parts
    if len(plain) > 1 and column_key(plain[0]) not in rank:
        cause = f"each of {', '.join(plain)} could be the count. Choose one, as with "
        raise InputError(cause + column_setting("count", plain[0]), table.path)
    return _with_classes(table, plain[0], headings) if plain else {}


def melt(table: Table, labels: Labels) -> Table:
    """The columns that have our names, with a row for each count."""
    kept = only(table, *(name for name in USUAL if name != "count"))
    if "begin" in next(iter(labels.values())) and "begin" in kept and "date" not in kept:
        kept = kept.assign(date=kept.text("begin"))
    if len(labels) > 1:
        check_cells(len(table) * len(labels), table.path)
        kept = kept.select(np.repeat(np.arange(len(table)), len(labels)))
    added = {
        key: np.tile(texts(label[key] for label in labels.values()), len(table))
        for key in next(iter(labels.values()))
    }
    counts = [table.text(name) for name in labels]
    return kept.assign(count=np.stack(counts, 1).ravel() if counts[1:] else counts[0], **added)


def holds_numbers(table: Table, name: str) -> bool:
    """Whether the column's first rows are mostly numbers."""
    cells = [cell for cell in table.text(name)[:SAMPLE] if cell]
    return sum(map(is_number, cells)) > 0.8 * len(cells)


def _is_their_total(table: Table, total: str, labels: Labels) -> bool:
    """Three peak hours beside a day's total do not replace it."""
    if len(labels) >= 24 or bare(total) in TOTALS:
        return True
    top = pd.DataFrame({name: table.text(name)[:SAMPLE] for name in (total, *labels)})
    values = top.apply(pd.to_numeric, errors="coerce").to_numpy(np.float64)
    return bool(np.isclose(values[:, 0], np.nansum(values[:, 1:], axis=1), 0.02).mean() > 0.8)


def _with_classes(table: Table, total: str, headings: dict[str, Heading]) -> Labels:
    classes = {
        name: {"vehicle_class": one.vehicle_class}
        for name, one in headings.items()
        if one.vehicle_class and not (one.lane or one.direction) and _holds_counts(table, name)
    }
    repeated = len({one["vehicle_class"] for one in classes.values()}) < len(classes)
    if not classes or repeated or "vehicle_class" in table:
        return {total: {}}
    return {total: {"vehicle_class": "total"}} | classes


def _holds_counts(table: Table, name: str) -> bool:
    cells = pd.unique(table.text(name))
    return any(cells) and all(
        is_number(cell) and not re.match(r"-\d|0[.,]", cell) for cell in cells
    )


def _parts(table: Table, headings: dict[str, Heading], plain: list[str]) -> Labels:
    """Columns by direction, lane or class."""
    ways = {one.direction for one in headings.values()} - {""}
    signs = {way[-1] if way[-1].isdigit() else way[0] for way in ways}
    two_way = any(pair <= signs for pair in OPPOSITES) and "direction" not in table
    if plain and not two_way:
        return {}
    found = {
        name: asdict(one)
        for name, one in headings.items()
        if (name in plain[:1] or one != Heading()) and (two_way or not one.direction)
        if not any(getattr(one, key) and key in table for key in ALL)
        if holds_numbers(table, name) or not any(table.text(name))
    }
    keys = [key for key in ALL if any(label[key] for label in found.values())]
    labels = {name: {key: x[key] or ALL[key] for key in keys} for name, x in found.items()}
    if "vehicle_class" in keys and all(x["vehicle_class"] for x in found.values()):
        return labels | _unknown_classes(table, labels)
    return labels


def _unknown_classes(table: Table, labels: Labels) -> Labels:
    """A class that we do not know would be missing from the sum of the others."""
    names = table.others([name for name in USUAL if name != "count"])
    places = [names.index(name) for name in labels]
    unknown = [
        name
        for name in names[max(min(places) - 1, 0) :]
        if name not in labels and not NO_COUNT.search(name) and not NOT_MOTOR.search(name)
        if any(cells := table.text(name)[:SAMPLE]) and all(x.isdigit() for x in cells if x)
    ]
    totals = [name for name in unknown if bare(name) in TOTALS]
    if totals and all(len(label) == 1 for label in labels.values()):
        return {totals[0]: {"vehicle_class": "total"}}
    if unknown:
        cause = (
            f"{', '.join(labels)} look like classes, and {', '.join(unknown)} may be too. Name the "
            f"columns to add, as with {column_setting('count', '+'.join([*labels, *unknown]))}"
        )
        raise InputError(cause, table.path)
    return {}


def _links(names: list[str], network: Network, least: float) -> Labels:
    spelt = {link: column_name(link) for link in set(network.link_ids)}
    uses = Counter(spelt.values())
    links = {name: link for link, name in spelt.items() if uses[name] == 1}
    fitting = sum(name in links for name in names)
    if not fitting or fitting < least * len(names):
        return {}
    return {name: {"link_id": links.get(name, name)} for name in names}


def _across(
    table: Table, chosen: list[str], free: list[str], network: Network, options: CountOptions
) -> Labels:
    """The labels of columns that the user chose."""
    across, names = options.across, chosen or [name for name in free if holds_numbers(table, name)]
    if not names:
        return {}
    short = dict(zip(_distinctive(names), names, strict=True))
    if across in (None, "interval", "date"):
        times = time_labels(names, options)
        if len(times) < len(names):
            found = time_labels(list(short), options)
            times = max(times, {short[name]: label for name, label in found.items()}, key=len)
        if len(times) == len(names) or (times and not chosen):
            return times
        if across:
            cause = f"the columns {', '.join(names[:5])} do not name times, such as 07:00 or h7"
            raise InputError(cause, table.path)
        headings = {name: one for name in names if (one := read_heading(name))}
        ways = any(one.direction or one.lane for one in headings.values())
        if ways and len(headings) == len(names) == len(
            parts := _parts(only(table, *names), headings, [])
        ):
            return parts
        across = "lane" if "vehicle_class" in table else "vehicle_class"
        message = "%s: the columns %s are added up. If they are not parts of one count, give %s"
        logger.info(message, table.path, ", ".join(names[:20]), setting("across", "direction"))
    if across in table:
        cause = f"the columns of counts cannot differ by {across}, as the table has that column"
        raise InputError(cause, table.path)
    if across == "link_id":
        return _links(names, network, least=0) or {x: {across: label} for label, x in short.items()}
    whole = across in ("station", "vehicle_class")
    return {name: {across: name if whole else label} for label, name in short.items()}


def _distinctive(names: list[str]) -> list[str]:
    """The names without the words that all begin or end with."""
    words = [name.split("_") for name in names]
    for _ in range(2):
        alike = takewhile(lambda at: len(set(at)) == 1, zip(*words, strict=False))
        shared = min(len(list(alike)), min(map(len, words)) - 1)
        words = [one[shared:][::-1] for one in words]
    return ["_".join(one) for one in words]
