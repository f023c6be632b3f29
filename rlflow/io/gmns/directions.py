"""The directed links that the rows of a link table stand for."""

import logging

import numpy as np

from rlflow.core import Nodes
from rlflow.core.arrays import Bools, Ints, Texts
from rlflow.io.ids import find_ids, refuse_repeats
from rlflow.io.roads.directions import (
    BACKWARD,
    BOTH,
    FORWARD,
    UNSTATED,
    Directions,
    as_oriented,
    mirrored,
)
from rlflow.io.table import Table

logger = logging.getLogger(__name__)


def directed_links(
    links: Table, nodes: Nodes | None, directions: Directions | None
) -> tuple[Ints, Bools]:
    """The record of each directed link, and whether it runs against that record."""
    ids = links.ids("link_id")
    if nodes is None:
        if directions is not None and directions.column == "directed":
            two_way = directions.traffic == BOTH
            links.refuse(two_way, lambda _: "a link without nodes cannot be two-way")
        refuse_repeats(links, ids, "link_id")
        return np.arange(len(links)), np.zeros(len(links), dtype=bool)
    traffic = _traffic(links, directions)
    ends = np.stack([nodes.tail, nodes.head], axis=1)
    traffic[(traffic == BOTH) & (nodes.tail == nodes.head)] = FORWARD  # the same link twice
    traffic = _without_doubles(links, ends, traffic, directions.column if directions else "")
    ends = np.where((traffic == BACKWARD)[:, None], ends[:, ::-1], ends)
    _check_shared_ids(links, ids, ends)
    traffic = np.where(mirrored(ends, ids) & (traffic == BOTH), FORWARD, traffic)
    record = np.repeat(np.arange(len(links)), 1 + (traffic == BOTH))
    return record, (np.diff(record, prepend=-1) == 0) | (traffic[record] == BACKWARD)


def _traffic(links: Table, directions: Directions | None) -> Ints:
    traffic = np.full(len(links), UNSTATED) if directions is None else directions.traffic.copy()
    if directions is not None and directions.column == "oneway" and (traffic != UNSTATED).any():
        traffic[traffic == UNSTATED] = BOTH  # only the one-way roads are marked
    if "dir_flag" in links:
        # By the specification, 0 is a link that is undirected or has no shape.
        flagged = (links.numbers("dir_flag") == 0) & (traffic == UNSTATED)
        drawn = (links.optional("geometry") != "") | (links.optional("geometry_id") != "")
        traffic[flagged & drawn] = BOTH
        links.warn(
            flagged & drawn, "rows with a shape, a dir_flag of 0 and no directed are two-way"
        )
        links.warn(
            flagged & ~drawn,
            "rows with a dir_flag of 0 and no directed are taken as one-way. "
            "If it means two-way, set columns={direction:dir_flag}",
        )
    if unstated := int((traffic == UNSTATED).sum()):
        message = "%s: %d links have no value for directed, and are taken as one-way"
        logger.info(message, links.path, unstated)
    return np.where(traffic == UNSTATED, FORWARD, traffic)


def _without_doubles(links: Table, ends: Ints, traffic: Ints, column: str) -> Ints:
    """Some tables have a row for each direction, and still call the road two-way or reversed."""
    two_way = traffic == BOTH
    if (traffic == FORWARD).all():
        return traffic
    lengths = links.optional(links.first_of("length", "distance") or "length")
    if "length" in links:
        lengths = np.array([f"{size:.5g}" for size in links.numbers("length")], dtype=object)
    traffic = as_oriented(traffic, ends, lengths, links.path)
    doubled = two_way & mirrored(ends, lengths) & ~mirrored(ends, links.text("link_id"))
    mostly = doubled.sum() > two_way.sum() / 2
    if column == "directed":  # GMNS leaves no doubt, but its users sometimes get it wrong
        advice = f"directions={{forward:{links.text(column)[doubled.argmax()]}}}"
        what = f"two-way rows also have a row the other way. If all rows are one-way, set {advice}"
        links.warn(doubled & mostly, what)
        return traffic
    if doubled.any():
        message = "%s: %d two-way rows also have a row the other way, so %s one link each"
        logger.info(message, links.path, doubled.sum(), "all give" if mostly else "they give")
    return np.where(two_way if mostly else doubled, FORWARD, traffic)


def _check_shared_ids(links: Table, ids: Texts, ends: Ints) -> None:
    """Two rows may share an id only as the two directions of one road."""
    first = find_ids(ids, ids)
    mirrors = (ends == ends[first, ::-1]).all(axis=1) & (ends[:, 0] != ends[:, 1])
    refuse_repeats(links, 2 * first + mirrors, "link_id")
    links.warn(mirrors, "opposite links with one id were read as a two-way link")
