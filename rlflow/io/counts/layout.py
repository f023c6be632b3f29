"""Opens a table of counts in any layout, and gives it one count in each row, under our names."""

import logging
import re
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from rlflow.core import InputError, Network
from rlflow.core.errors import check_choice
from rlflow.io.counts import wide
from rlflow.io.counts.advice import NO_HEADER, ask_for_count, ask_for_place, kind_of
from rlflow.io.counts.distinct import constant, only, without
from rlflow.io.counts.exports import as_exported
from rlflow.io.counts.filters import (
    keep_where,
    note_hidden_parts,
    without_flagged,
    without_summaries,
)
from rlflow.io.counts.headers import Labels, time_labels
from rlflow.io.counts.names import PLACE, TIMES, USUAL, read_heading
from rlflow.io.counts.options import CountOptions, setting
from rlflow.io.counts.sites import with_places
from rlflow.io.counts.tmas import is_tmas, tmas_counts
from rlflow.io.matsim.counts import matsim_counts
from rlflow.io.sumo.counts import sumo_counts
from rlflow.io.table import Table, read_table
from rlflow.io.table.cells import column_key, column_name
from rlflow.io.table.columns import Mapped, rename, sources_of
from rlflow.io.table.decoding import HEAD, read_bytes
from rlflow.io.table.dialect import Hint
from rlflow.io.table.markup import is_xml, root_tag
from rlflow.io.table.numbers import is_number

logger = logging.getLogger(__name__)

ASPECTS = {
    "site": (*PLACE, "station"),
    "direction": ("direction",),
    "lane": ("lane",),
    "class": ("vehicle_class",),
    "time": TIMES,
}


@dataclass(frozen=True, eq=False)
class Layout:
    """A table of counts in the long form."""

    table: Table
    source: Table  # as it was written
    options: CountOptions  # with what a known export implies
    origins: dict[str, str] = field(default_factory=dict)  # our name: the file's column
    reading: dict[str, str] = field(default_factory=dict)  # for the user: aspect, and finding

    def origin(self, name: str) -> str:
        return self.origins.get(name, name)


class _Counts(Hint):
    def fits(self, cells: list[str]) -> bool:
        names = [column_name(cell) for cell in cells if len(cell) < 100]
        return super().fits(cells) or any(map(read_heading, names)) or len(time_labels(names)) > 2


class _Words(Hint):
    """Several names, where a title has one and a row of data has numbers."""

    def fits(self, cells: list[str]) -> bool:
        filled = [cell.strip() for cell in cells if cell.strip()]
        return (len(filled) > 1 and not any(map(is_number, filled))) or len(
            time_labels([*map(column_name, filled)])
        ) > 2


def read_layout(path: Path, network: Network, mapped: Mapped, options: CountOptions) -> Layout:
    """Read a table, SUMO's edge data or MATSim's counts."""
    for name in (*mapped, *options.given):
        check_choice("a key of columns" if name in mapped else "a key of given", name, USUAL)
    if is_tmas(head := read_bytes(path, HEAD)):
        source = tmas_counts(path)
    elif is_xml(head):
        source, mapped = _from_xml(path, mapped, network), {}
        options = options.completed(
            decimal="point", time_unit="s", duration_unit="s", unit="vehicles"
        )
    else:
        source = _read(path, mapped, options)
    if not len(source):
        raise InputError("the table has no counts", path)
    mapped, options, export = as_exported(source, mapped, options)
    early = {name: value for name, value in options.where.items() if name in source}
    table = without_flagged(keep_where(source, early), early, mapped)
    chosen = wide.named_columns(table, mapped["count"]) if "count" in mapped else []
    table, origins, chosen = _named(table, chosen, mapped, options)
    if "count" in options.given:
        options = options.completed(interval="1min")
        table, chosen = (
            table.assign(count=constant(str(options.given["count"]), len(table))),
            ["count"],
        )
    if not (labels := wide.count_columns(table, chosen, network, options)):
        raise InputError(ask_for_count(table, network), path)
    names = [origins.get(name, name) for name in labels]
    origins["count"] = names[0]
    if names != ["count"]:
        logger.info("%s: read the counts from %s", path, _listed(names))
    table.note_unused([*USUAL, *labels, *early])
    note_hidden_parts(table, [*USUAL, *labels, *early])
    table = keep_where(
        wide.melt(table, labels), {k: x for k, x in options.where.items() if k not in early}
    )
    table = with_places(without_summaries(table, network), network, mapped, options, origins)
    if not table.first_of("link_id", "to_node_id", "lon", "x"):
        raise InputError(ask_for_place(table, source, network, origins), path)
    if export.startswith("FHWA") and "lane" in table:  # where lane 0 is all lanes together
        table = table.assign(lane=np.where(table.text("lane") == "0", "total", table.text("lane")))
    reading = ({"export": export} if export else {}) | _aspects(table, labels, origins)
    return Layout(table, source, options, origins, reading)


def _aspects(table: Table, labels: Labels, origins: dict[str, str]) -> dict[str, str]:
    """The file's columns behind each aspect of a row."""
    across = [key for key in next(iter(labels.values())) if key != "end"]
    reading = {"count": _listed(list(labels))}
    if across:
        reading["count"] += ", one for each " + " and ".join(across).replace("begin", "interval")
    for aspect, ours in ASPECTS.items():
        found = [x for x in ours if x in table and x not in next(iter(labels.values()))]
        if found:
            reading[aspect] = ", ".join(dict.fromkeys(origins.get(name, name) for name in found))
    return reading


def _from_xml(path: Path, mapped: Mapped, network: Network) -> Table:
    data = read_bytes(path)
    if root_tag(data, path) == "counts":
        return matsim_counts(data, path)
    return sumo_counts(data, path, mapped.get("count"), network)


def _read(path: Path, mapped: Mapped, options: CountOptions) -> Table:
    if options.header:
        table = read_table(path, ["column_1"])
        names = dict(zip(table.columns, map(column_name, map(str, options.header)), strict=False))
        return replace(table, cells={names.get(x) or x: cells for x, cells in table.cells.items()})
    if mapped and all(re.fullmatch(r"column_?\d+", name) for name in mapped.values()):
        return read_table(path, list(mapped.values()))

    def spellings(*ours: str) -> list[str]:
        return [x for name in ours for x in (mapped.get(name, name), *USUAL[name])]

    counts = _Counts(part for name in spellings("count") for part in name.split("+"))
    hints = [counts, Hint(spellings(*PLACE)), Hint(spellings("station")), Hint(spellings(*TIMES))]
    try:
        return read_table(path, [*hints, _Words()])
    except InputError as error:
        if not re.fullmatch(r"the column '[\d.]+' appears twice", error.cause):
            raise
        raise InputError(f"{error.cause}. {NO_HEADER}", path, error.row) from None


def _named(
    table: Table, chosen: list[str], mapped: Mapped, options: CountOptions
) -> tuple[Table, dict[str, str], list[str]]:
    """The table with our names for all but the counts, the file's names, and the chosen counts."""
    # A chosen column of counts may have a name that we use, such as lane.
    safe = {
        name: f"{name}_counted" if name in USUAL and name != "count" else name for name in chosen
    }
    counts = {new: table.text(old) for old, new in safe.items()}
    rest = without(table, *chosen)
    usual = {name: others for name, others in USUAL.items() if name != "count"} | _short_names(rest)
    if any(name in rest or name in mapped for name in ("link_id", "lon", "x", "to_node_id")):
        usual |= dict.fromkeys(("link_id", "point"), ())  # our own name rules out a guess
    mapped = {name: column for name, column in mapped.items() if name != "count"}
    if options.sites:  # the others may be columns of that table
        mapped = {
            name: x
            for name, x in mapped.items()
            if x in rest or name not in (*PLACE, "point", "direction")
        }
    origins = {name: column_name(x) for name, x in sources_of(rest, usual, mapped).items()}
    named = rename(rest, usual, mapped)
    order = {column_key(name): i for i, name in enumerate(table.columns)}
    named = named.assign(**counts)
    named = only(named, *sorted(named.columns, key=lambda x: order.get(column_key(x), -1)))
    for name, value in options.given.items():
        if name in named and any(cells := named.text(name)):
            if all(cells):
                cause = (
                    f"given.{name} is set, but the table has the column {origins.get(name, name)}"
                )
                raise InputError(
                    cause + f". To choose rows, give {setting(f'where.{name}', value)}", table.path
                )
            named = named.assign(
                **{name: pd.Series(cells, dtype=object).replace("", str(value)).to_numpy(object)}
            )
        else:
            named, origins[name] = (
                named.assign(**{name: constant(str(value), len(named))}),
                f"{name}={value}",
            )
    return named, origins | {new: old for old, new in safe.items()}, list(counts)


def _short_names(table: Table) -> dict[str, tuple[str, ...]]:
    """Names that tell a column only beside other columns, or with its cells: M, D and MM."""
    has = {name: table.first_of(name, *USUAL[name]) for name in ("year", "month", "hour")}
    short: dict[str, tuple[str, ...]] = {}
    if has["year"]:
        short = {"month": ("m", "mm"), "day": ("d", "tag"), "hour": ("h",)}
    if has["hour"] or (has["year"] and "h" in table):
        short["minute"] = ("min", "minutes", "mm")
    kinds = {name: kind_of(table, name) for name in table.others(USUAL)[:50]}
    short["direction"] = tuple(name for name, kind in kinds.items() if kind == "direction")
    for first, last in (("from", "to"), ("von", "bis")):
        if (kinds.get(first), kinds.get(last)) == ("begin", "end"):
            short |= {"begin": (first,), "end": (last,)}
    return {name: (*USUAL[name], *others) for name, others in short.items()}


def _listed(names: list[str]) -> str:
    return ", ".join(names if len(names) <= 14 else [*names[:12], "...", names[-1]])
