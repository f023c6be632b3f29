"""The direction that a row of counts names, and the directed link that it means."""

import re

import numpy as np
import pandas as pd

from rlflow.core import Network
from rlflow.core.arrays import Bools, Floats, Ints
from rlflow.io.counts.names import TOTALS, bare
from rlflow.io.counts.options import CountOptions, setting
from rlflow.io.counts.sites import NothingCountedError
from rlflow.io.ids import opposites, without_zero_fraction
from rlflow.io.roads.projection import crs_in_use, in_metres
from rlflow.io.table import Table
from rlflow.io.table.cells import quoted
from rlflow.io.table.numbers import parse_number

# A heading is degrees clockwise from north, NaN for none, or one of these.
BOTH, UNKNOWN, FORWARD, BACKWARD = -1.0, -2.0, -3.0, -4.0
OPPOSITE = 150.0  # degrees from which another link is the way back
SIDEWAYS = 10.0  # degrees from a right angle, within which neither direction of a link fits
COMPASS = {name: 45.0 * i for i, name in enumerate(("n", "ne", "e", "se", "s", "sw", "w", "nw"))}
BOTH_WAYS = (
    *("both", "twoway", "combined", "c", "bothways", "bothdirections", "2way", "bidirectional"),
    *("beide", "querschnitt", "ambos", "doublesens"),
)
WORDS = dict.fromkeys((*BOTH_WAYS, *TOTALS), BOTH)
WORDS |= dict.fromkeys(("forward", "ab"), FORWARD) | dict.fromkeys(
    ("backward", "reverse", "ba"), BACKWARD
)
POINTS = {
    "n": "north|norte|norden|nord",
    "s": "south|suden|sud|sur",
    "w": "westen|west|ouest|oeste|ovest",
    "e": "east|osten|ost|este|est",
}


def angle(first: Floats, second: Floats | float) -> Floats:
    """The degrees between two bearings, from 0 to 180."""
    return np.abs((first - second + 180) % 360 - 180)


def read_directions(sites: Table, road: Ints, options: CountOptions) -> Floats:
    """The heading of each site. An empty one beside a road's directions is their total."""
    codes, cells = pd.factorize(sites.optional("direction"))
    meanings = {bare(str(code)): str(meaning) for code, meaning in options.directions.items()}
    words = [meanings.get(bare(without_zero_fraction(cell)), cell) for cell in cells]
    if "w" in map(bare, words) and "e" not in map(bare, words):  # Ost, and not Ouest
        words = ["e" if bare(word) == "o" else word for word in words]
    headings = np.array([_heading(word) for word in words])
    numbers = np.array([without_zero_fraction(word).lstrip("-").isdigit() for word in words])
    if (
        0 < np.minimum(headings, 360 - headings)[numbers].max(initial=0) < 10
    ):  # codes, and not degrees
        headings[numbers] = UNKNOWN
    headings = headings[codes]
    directed = pd.Series(~np.isnan(headings) & (headings != BOTH))
    several = pd.Series(codes).where(directed).groupby(road).transform("nunique").to_numpy() > 1
    return np.where(np.isnan(headings) & several, BOTH, headings)


def _heading(text: str) -> float:
    """Of a number, or of a word such as NB or south-eastbound."""
    number = parse_number(text.replace(",", ".").removesuffix("°"), ".")
    if number is not None:
        return UNKNOWN if abs(number) > 360 else number % 360
    if (word := bare(text)) in WORDS:
        return WORDS[word]
    for letter, names in POINTS.items():
        word = re.sub(names, letter.upper(), word)
    word = re.sub("bound|bnd|b", "", word.lower())
    return (
        BOTH
        if word in ("ns", "sn", "ew", "we") and re.search("[b/&+]", text.lower())
        else COMPASS.get(word, UNKNOWN)
    )


def ask_meaning(sites: Table, index: int, expected: str, example: str = "N") -> str:
    text = sites.text("direction")[index]
    return (
        f"direction is {quoted(text)}, but must be {expected}. "
        f"Say what each code means, as with {setting(f'directions.{bare(text)}', example)}"
    )


def reverse_links(network: Network) -> Ints:
    """The link that joins the same two nodes the other way round, or -1."""
    other, nodes = opposites(network.link_ids), network.nodes
    if nodes is None:
        return other
    pairs, first = np.unique(nodes.tail * len(nodes) + nodes.head, return_index=True)
    back = pd.Index(pairs).get_indexer(nodes.head * len(nodes) + nodes.tail)
    back = np.where((back >= 0) & (nodes.tail != nodes.head), first[back], -1)
    return np.where(other >= 0, other, back)


def on_links(
    sites: Table,
    choices: Ints,
    headings: Floats,
    stated: Bools,
    network: Network,
    options: CountOptions,
) -> Ints:
    """The directed links of rows that name both a link and a direction.

    ``choices`` has the one or two directions of each row's link. Where a node has ``stated`` which,
    or a one-way link has rows for one direction only, that link is taken.
    """
    if np.isnan(headings).all():
        return choices
    link, items = choices[:, 0], choices.copy()
    reverse = reverse_links(network)[link]
    open_ended = (choices[:, 1] >= 0) | _has_several(sites, link, headings)
    turn = angle(_bearings(network, link, bool((headings >= 0).any())), headings)
    decided = (headings >= 0) & (np.abs(turn - 90) > SIDEWAYS)
    sites.refuse(
        open_ended & ~decided & ((headings >= 0) | (headings == UNKNOWN)),
        lambda i: _ask_which(sites, i, network, choices[i]),
    )
    back = (headings == BACKWARD) | (open_ended & decided & (turn > 90))
    forth = (headings == FORWARD) | (open_ended & decided & (turn < 90))
    items[back | forth, 1] = -1
    items[back, 0] = reverse[back]
    both = (headings == BOTH) & ~stated
    items[both, 1] = reverse[both]
    if (items[:, 0] < 0).all():
        raise NothingCountedError("every row counts against a one-way link", sites.path)
    sites.warn(back & (reverse < 0), "left out directions that run against a one-way link")
    sites.warn(
        back & (reverse >= 0) & (choices[:, 1] < 0),
        "put a link's other direction on the link that leads back",
    )
    sites.warn(both & (reverse < 0), "rows for both directions name a one-way link, which got all")
    sites.warn(
        decided & ~open_ended & (turn > 135), "kept rows whose direction is against their link"
    )
    return items


def _has_several(sites: Table, link: Ints, headings: Floats) -> Bools:
    """Whether the rows of a link name different directions."""
    bearings = pd.Series(np.where(headings >= 0, headings, np.nan)).groupby(link)
    apart = pd.Series(angle(headings, bearings.transform("first").to_numpy()) >= 90) & (
        headings >= 0
    )
    words = pd.Series([*map(bare, sites.optional("direction"))]).where(
        ~np.isnan(headings) & (headings != BOTH)
    )
    unknown = pd.Series(headings <= UNKNOWN).groupby(link).transform("any")
    several = unknown & (words.groupby(link).transform("nunique") > 1)
    return (several | apart.groupby(link).transform("any")).to_numpy()


def _bearings(network: Network, links: Ints, needed: bool) -> Floats:
    """From each link's start to its end, NaN if the network does not show it."""
    shapes = network.shapes
    if not needed or shapes is None:
        return np.full(len(links), np.nan)
    ends = shapes.points[np.concatenate([shapes.ptr[links], shapes.ptr[links + 1] - 1])]
    if (known := np.isfinite(ends).all(axis=1)).any():
        ends[known] = in_metres(ends[known], crs_in_use(network.crs, shapes), ends[known][0])
    east, north = (ends[len(links) :] - ends[: len(links)]).T
    return np.where(np.hypot(east, north) > 0, np.degrees(np.arctan2(east, north)), np.nan)


def _ask_which(sites: Table, index: int, network: Network, choices: Ints) -> str:
    link, text = network.link_ids[choices[0]], sites.text("direction")[index]
    what = "is two-way" if choices[1] >= 0 else "has rows for two directions"
    drawn = ""
    if (nodes := network.nodes) is not None:
        drawn = f" (forward is from node {quoted(nodes.ids[nodes.tail[choices[0]]])})"
    return (
        f"link {quoted(link)} {what}, and the network does not show which way {quoted(text)} runs"
        f"{drawn}. Give {setting(f'directions.{bare(text)}', 'forward')} or backward for each "
        f"direction, or keep one with {setting('where.direction', text)}"
    )
