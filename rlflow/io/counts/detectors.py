"""From the places that a table names to detectors on links and turns."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy.sparse as sp

from rlflow.core import Network
from rlflow.core.arrays import Bools, Floats, Ints, Texts
from rlflow.io.counts import places
from rlflow.io.counts.directions import BOTH as BOTH_WAYS
from rlflow.io.counts.directions import on_links, read_directions
from rlflow.io.counts.distinct import combine, firsts, joint, texts
from rlflow.io.counts.names import TOTALS, bare
from rlflow.io.counts.options import CountOptions, setting
from rlflow.io.counts.records import Detectors
from rlflow.io.counts.sites import NothingCountedError
from rlflow.io.ids import ask_direction, find_ids, link_choices, why_no_turn
from rlflow.io.table import Table
from rlflow.io.table.cells import quoted

BOTH = "both"


@dataclass(frozen=True, eq=False)
class Placed:
    """Where the sites of a table are."""

    detectors: Detectors
    labels: Texts  # (num_detectors,) the link, as a message about a row names it
    lanes: Floats  # (num_detectors,) how many the network has there, NaN if unknown
    grouped: Bools  # (num_detectors,) whether its total may stand in a row for each link
    detector: Ints  # (num_sites,) -1 where a site is left out
    road: Ints  # (num_sites,) the same for the directions of one station
    both_ways: Bools  # (num_sites,)


def place_sites(sites: Table, network: Network, options: CountOptions) -> Placed:
    """``sites`` has a row for each combination of place, station, direction and lane."""
    road = combine(sites, "link_id", "to_link_id", "group", "lon", "lat", "x", "y", "station")
    headings = read_directions(sites, road, options)
    items = counted_items(sites, headings, network, options)
    kept = np.flatnonzero(items[:, 0] >= 0)
    both_ways = (headings == BOTH_WAYS) | _says_both(sites, network)
    stations, groups = _stations(sites), sites.optional("group")
    names = texts(_name(one, network) if one[0] >= 0 else "" for one in items)
    if "link_id" not in sites and "to_node_id" not in sites:
        names = np.where(items[:, 1] >= 0, stations + " both ways", names)
    names = np.where(groups == "", names, groups)
    detector = np.full(len(sites), -1)
    detector[kept] = found = _detectors(sites.select(kept), items[kept], stations[kept])
    first = kept[firsts(found)]
    counted = items[kept] >= 0
    entries = (found[np.nonzero(counted)[0]], items[kept][counted])
    shape = (len(first), network.num_links + network.num_turns)
    matrix = sp.csr_array((np.ones(counted.sum()), entries), shape=shape).sign()
    named = _station_of(sites.select(kept), found, stations[kept])
    detectors = Detectors(
        matrix[:, : network.num_links], matrix[:, network.num_links :], names[first], named
    )
    lanes = pd.Series(_lanes(items[kept], network)).groupby(found).max().to_numpy()
    labels = sites.text("link_id")[first] if "link_id" in sites else names[first]
    return Placed(detectors, labels, lanes, groups[first] != "", detector, road, both_ways)


def counted_items(sites: Table, headings: Floats, network: Network, options: CountOptions) -> Ints:
    """What each site counts: (num_sites, 2), -1 for nothing. Turns follow the links."""
    is_turn = sites.optional("to_link_id") != ""
    items = np.full((len(sites), 2), -1)
    if "link_id" in sites:
        known = _known(sites, network, options)
        items[known] = _named_links(sites.select(known), headings[known], network, options)
    elif "to_node_id" in sites:
        items[:, 0] = places.between_nodes(sites, network)
        stated = np.ones(len(sites), dtype=bool)
        items = on_links(sites, items, headings, stated, network, options)
    else:
        items = places.locate(sites, headings, network, options)
    if (is_turn := is_turn & (items[:, 0] >= 0)).any():
        turns = _turns(sites.select(is_turn), items[is_turn], network)
        items[is_turn, 0], items[is_turn, 1] = network.num_links + turns, -1
    return items


def _known(sites: Table, network: Network, options: CountOptions) -> Bools:
    ids = sites.text("link_id")
    known = find_ids(network.link_ids, ids) >= 0
    if options.unknown_links == "refuse":
        advice = f". To leave such rows out, give {setting('unknown_links', 'drop')}" * bool(
            known.any()
        )
        sites.refuse(
            ~known,
            lambda i: (
                f"link_id {quoted(ids[i])} is not a link of the network{advice}"
                if ids[i]
                else f"link_id is empty{advice}"
            ),
        )
    elif not known.any():
        raise NothingCountedError("no link_id is a link of the network", sites.path)
    sites.warn(~known, "left out sites whose link_id is not a link of the network")
    return known


def _says_both(sites: Table, network: Network) -> Bools:
    starts = sites.optional("from_node_id")
    both = np.array([text.lower() == BOTH for text in starts])
    if network.nodes is not None and both.any():
        both &= ~np.isin(starts, network.nodes.ids[pd.Index(network.nodes.ids).str.lower() == BOTH])
    return both


def _named_links(sites: Table, headings: Floats, network: Network, options: CountOptions) -> Ints:
    both, is_turn = _says_both(sites, network), sites.optional("to_link_id") != ""
    starts = np.where(both, "", sites.optional("from_node_id"))
    items = link_choices(sites.assign(from_node_id=starts), network)
    sites.refuse(
        both & (is_turn | (items[:, 1] < 0)),
        lambda _: f"from_node_id is {BOTH}, which needs a two-way link. For two links, use a group",
    )
    free = ~is_turn & ~both & (sites.optional("group") == "") | (
        ~is_turn & ~both & (items[:, 1] >= 0)
    )
    if free.any():
        items[free] = on_links(
            sites.select(free), items[free], headings[free], starts[free] != "", network, options
        )
    sites.refuse(
        ~is_turn & ~both & (headings != BOTH_WAYS) & (items[:, 1] >= 0),
        lambda i: (
            f"{ask_direction(network, items[i, 0])}, or {BOTH} for their sum. "
            f"For all rows, give {setting('given.direction', BOTH)}"
        ),
    )
    return items


def _turns(table: Table, entering: Ints, network: Network) -> Ints:
    leaving = link_choices(table, network, "to_link_id")
    before, after = np.repeat(entering, 2, axis=1), np.tile(leaving, 2)
    turns = np.where((before >= 0) & (after >= 0), network.find_turns(before, after), -1)
    fitting = (turns >= 0).sum(axis=1)
    table.refuse(
        fitting == 0,
        lambda i: f"this turn cannot be counted: {why_no_turn(network, before[i, 0], after[i, 0])}",
    )
    table.refuse(fitting > 1, lambda i: ask_direction(network, entering[i, 0]))
    return turns.max(axis=1)


def _stations(sites: Table) -> Texts:
    """A station without a name goes by its coordinates."""
    stations = sites.optional("station")
    for x, y in (("lon", "lat"), ("x", "y")):
        if x in sites and y in sites:
            return np.where(stations == "", sites.text(x) + " " + sites.text(y), stations)
    return stations


def _detectors(sites: Table, items: Ints, stations: Texts) -> Ints:
    """Lanes add up across stations, as each may have its own detector, unless one lane has two."""
    groups = sites.optional("group")
    ordered = np.where((groups == "")[:, None], np.sort(items, axis=1) + 1, 0)
    place = joint(combine(sites, "group"), *ordered.T)
    station = pd.factorize(stations)[0]
    whole = np.array([bare(lane) in ("", *TOTALS) for lane in sites.optional("lane")])
    shared = pd.Series(station).groupby(joint(place, combine(sites, "lane"))).transform("nunique")
    apart = ((shared > 1) | whole).groupby(place).transform("any").to_numpy() & (groups == "")
    return joint(place, station * apart)


def _station_of(sites: Table, detector: Ints, stations: Texts) -> Texts:
    named = np.flatnonzero(stations != "")[::-1]
    found = np.full(detector.max() + 1, "", dtype=object)
    found[detector[named]] = stations[named]
    given, groups = sites.optional("station"), sites.optional("group")
    sites.refuse(
        (groups != "")
        & (given != "")
        & (given != found[detector])
        & (sites.optional("lane") == ""),
        lambda i: f"group {quoted(groups[i])} has more than one station",
    )
    return found


def _lanes(items: Ints, network: Network) -> Floats:
    """How many lanes each site's count should cover: NaN if that is unknown, 0 for a turn."""
    attributes = network.link_attributes
    lanes = np.full(network.num_links, np.nan)
    if "lanes" in attributes and attributes["lanes"].dtype == np.float64:
        lanes = attributes["lanes"].to_numpy()
        if "osmid" in attributes and "oneway" in attributes:  # OSMnx gives both directions' lanes
            lanes = np.where(attributes["oneway"] == 0, lanes // 2, lanes)
    on_link = (items >= 0) & (items < network.num_links)
    return np.where(on_link, lanes[np.where(on_link, items, 0)], 0).sum(axis=1)


def _name(items: Ints, network: Network) -> str:
    if items[0] >= network.num_links:
        return network.turn_name(items[0] - network.num_links)
    if items[1] >= 0:
        return f"{network.link_ids[items[0]]} both ways"
    return network.link_name(items[0])
