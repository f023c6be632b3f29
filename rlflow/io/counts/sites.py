"""Gives each row the columns that place it: its own, a table of sites', or its file's name."""

import logging
import re
from pathlib import Path

import numpy as np
import pandas as pd

from rlflow.core import InputError, Network
from rlflow.io.counts.advice import share_of_links
from rlflow.io.counts.distinct import constant, distinct, only, texts, without
from rlflow.io.counts.names import PLACE, USUAL
from rlflow.io.counts.options import CountOptions
from rlflow.io.ids import refuse_repeats, without_zero_fraction
from rlflow.io.table import Table, read_table
from rlflow.io.table.cells import column_name, quoted
from rlflow.io.table.columns import Mapped, rename

logger = logging.getLogger(__name__)

NUMBER = r"(-?\d+(?:\.\d+)?)"
WKT_POINT = re.compile(rf"(?:SRID=\d+;)?(?:MULTI)?POINT\s*Z?\s*\(+\s*{NUMBER}\s+{NUMBER}.*", re.I)
JSON_POINT = re.compile(rf".*coordinates\W+?\[+\s*{NUMBER},\s*{NUMBER}\s*\]+[^\[]*")
LAT_LON = re.compile(rf"\(?{NUMBER}\s*,\s*{NUMBER}\)?")
COORDINATES = ("lon", "lat", "x", "y")


class NothingCountedError(InputError):
    """A file is sound, but has no count on this network."""


def with_places(
    table: Table, network: Network, mapped: Mapped, options: CountOptions, origins: dict[str, str]
) -> Table:
    """The table with at most one of a ``link_id``, two nodes and coordinates."""
    stem = table.path.name.partition(".")[0]
    if options.sites:
        if "station" not in table:
            named = table.text("link_id") if "link_id" in table else constant(stem, len(table))
            table = table.assign(station=named)
        table = _joined(without(table, "link_id", "point", *COORDINATES), mapped, options)
    guessed = "link_id" in origins and "link_id" not in {*mapped, *options.given}
    guessed = guessed and not options.sites and bool(table.first_of("point", "lon", "x"))
    if guessed and share_of_links(table, "link_id", network) < 0.5:
        message = "%s: %s does not hold the network's links, so coordinates place the counts"
        logger.info(message, table.path, origins["link_id"])
        stations = table.text("station" if "station" in table else "link_id")
        origins.setdefault("station", origins["link_id"])
        table = without(table, "link_id").assign(station=stations)
    if "link_id" in table:
        return without(table, "to_node_id", "point", *COORDINATES)
    if "to_node_id" in table:
        return without(table, "point", *COORDINATES)
    if table.first_of("lon", "x"):
        return without(table, "point")
    if "point" in table:
        return _split_points(table, options)
    if stem in network.link_ids:
        logger.warning("%s: no column names a place, so the file's name is the link", table.path)
        return table.assign(link_id=constant(stem, len(table)))
    return table


def _split_points(table: Table, options: CountOptions) -> Table:
    """``POINT (x y)`` and GeoJSON have x first, and a bare pair has the latitude first."""
    codes, points = distinct(table, "point")
    pairs = []
    for index, cell in enumerate(points.text("point")):
        if match := WKT_POINT.fullmatch(cell) or JSON_POINT.fullmatch(cell):
            pairs.append(match.groups())
        elif match := LAT_LON.fullmatch(cell):
            pairs.append(match.groups()[::-1] if abs(float(match[1])) <= 90 else match.groups())
        elif cell:
            cause = f"the place is {quoted(cell)}, but must be POINT (x y), or latitude, longitude"
            raise points.error(index, cause)
        else:
            pairs.append(("", ""))
    degrees = all(abs(float(x or 0)) <= 180 and abs(float(y or 0)) <= 90 for x, y in pairs)
    names = ("lon", "lat") if degrees else ("x", "y")
    columns = {name: texts(pair[i] for pair in pairs)[codes] for i, name in enumerate(names)}
    return without(table, "point").assign(**columns)


def _read_sites(path: Path, mapped: Mapped) -> Table:
    usual = {name: USUAL[name] for name in (*PLACE, "point", "station", "direction", "lane")}
    usual["station"] += ("id", "dz_nr")
    stations = ("station", mapped.get("station", "station"), *usual["station"])
    sites = read_table(path, [tuple(dict.fromkeys(stations))])
    known = {name: column for name, column in mapped.items() if name in usual and column in sites}
    sites = rename(sites, usual, known)
    if not sites.first_of("link_id", "to_node_id", "lon", "x", "point"):
        raise InputError("the sites have no column link_id, and no nodes or coordinates", path)
    return sites


def _keys(table: Table, columns: list[str]) -> pd.Index:
    """Agencies write one station as 970 in one file and as 0970 in another."""
    plain = [
        [column_name(without_zero_fraction(cell)).lstrip("0") for cell in table.text(name)]
        for name in columns
    ]
    return pd.Index(["\n".join(key) for key in zip(*plain, strict=True)], dtype=object)


def _joined(table: Table, mapped: Mapped, options: CountOptions) -> Table:
    sites = _read_sites(Path(str(options.sites)).expanduser(), mapped)
    by = ["station", *(name for name in ("direction", "lane") if name in sites and name in table)]
    if "direction" in by and (bearing := sites.first_of("bearing", "heading")):
        placing = sites.assign(direction=sites.text(bearing))
    else:
        placing = without(sites, *by)
    placing = only(placing, *PLACE, "point", "direction", "lane")
    keys = _keys(sites, by)
    again = pd.DataFrame({**placing.cells, "key": keys}).duplicated().to_numpy()
    sites, placing, keys = sites.select(~again), placing.select(~again), keys[~again]
    refuse_repeats(sites, keys.to_numpy(), "station", ". Tell them apart by direction or lane")
    codes, stations = distinct(table, *by)
    found = keys.get_indexer(_keys(stations, by))
    if "link_id" in placing:
        found[np.append(placing.text("link_id"), "")[found] == ""] = -1
    if (found < 0).all():
        example = " ".join(f"{name} {quoted(stations.text(name)[0])}" for name in by)
        raise NothingCountedError(f"{sites.path} places no station, such as {example}", table.path)
    stations.warn(found < 0, f"left out stations that {sites.path} does not place")
    site = found[codes]
    if (site < 0).any():
        table, site = table.select(site >= 0), site[site >= 0]
    return table.assign(**{name: cells[site] for name, cells in placing.cells.items()})
