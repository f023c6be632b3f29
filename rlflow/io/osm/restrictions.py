"""OpenStreetMap's turn restrictions for cars."""

import logging
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rlflow.core import Network
from rlflow.io.ids import opposites
from rlflow.io.osm.tags import Tags, values_of
from rlflow.io.roads.build import keep_turns

logger = logging.getLogger(__name__)

KEYS = ("restriction:motorcar", "restriction:motor_vehicle", "restriction")
AT_TIMES = ("time", "hour_on", "day_on", "restriction:conditional")
LinksAt = dict[tuple[str, str], list[int]]  # by way and node


@dataclass(frozen=True)
class Restriction:
    id: int
    kind: str  # such as no_left_turn or only_straight_on
    from_ways: list[str]
    via_nodes: list[str]
    to_ways: list[str]
    at_times: bool


def restriction_of(relation: Any, tags: Tags) -> Restriction | None:
    """The restriction that an osmium relation puts on cars, if any."""
    kind = next((tags[key] for key in (*KEYS, "restriction:conditional") if key in tags), "")
    exempt = {"motorcar", "motor_vehicle"} & set(values_of(tags.get("except", "")))
    for_cars = tags.get("type") in ("restriction", *KEYS) and not exempt
    if not for_cars or not kind.startswith(("no_", "only_")) or kind.endswith("_on_red"):
        return None
    members = [(member.role, member.type, str(member.ref)) for member in relation.members]
    refs = (
        [ref for role, form, ref in members if (role, form) == wanted]
        for wanted in (("from", "w"), ("via", "n"), ("to", "w"))
    )
    before, via, after = refs
    return Restriction(relation.id, kind, before, via, after, any(key in tags for key in AT_TIMES))


def restrict_turns(network: Network, restrictions: list[Restriction], path: Path) -> Network:
    """The network without the forbidden turns. Its links have the attribute ``way_id``."""
    entering, leaving = _links_at_nodes(network)
    opposite = opposites(network.link_ids)
    allowed = np.ones(network.num_turns, dtype=bool)
    skipped = defaultdict(list)
    for rule in restrictions:
        if reason := _why_skipped(rule, entering, leaving):
            skipped[reason].append(rule.id)
            continue
        via = rule.via_nodes[0]
        for link in (link for way in rule.from_ways for link in entering[way, via]):
            targets = [target for way in rule.to_ways for target in leaving[way, via]]
            if rule.from_ways == rule.to_ways:  # the way goes on, or is left by turning back
                u_turn = rule.kind.endswith("u_turn")
                targets = [target for target in targets if (target == opposite[link]) == u_turn]
            turns = slice(network.turn_ptr[link], network.turn_ptr[link + 1])
            allowed[turns] &= np.isin(network.turn_to[turns], targets) == rule.kind.startswith("o")
    if restrictions:
        applied = len(restrictions) - sum(map(len, skipped.values()))
        logger.info("%s: %d turn restrictions forbid %d turns", path, applied, (~allowed).sum())
    if skipped:
        reasons = (f"{len(ids)} {why} (first {ids[0]})" for why, ids in skipped.items())
        logger.warning("%s: some turn restrictions were not applied: %s", path, "; ".join(reasons))
    return keep_turns(network, allowed)


def _links_at_nodes(network: Network) -> tuple[LinksAt, LinksAt]:
    assert network.nodes is not None
    nodes = network.nodes
    entering: LinksAt = defaultdict(list)
    leaving: LinksAt = defaultdict(list)
    for link, way in enumerate(network.link_attributes["way_id"]):
        entering[way, nodes.ids[nodes.head[link]]].append(link)
        leaving[way, nodes.ids[nodes.tail[link]]].append(link)
    return entering, leaving


def _why_skipped(rule: Restriction, entering: LinksAt, leaving: LinksAt) -> str:
    if rule.at_times:
        return "hold only at certain times"
    if len(rule.via_nodes) != 1:
        return "do not pass through a single node"
    before = [len(entering[way, rule.via_nodes[0]]) for way in rule.from_ways]
    after = [len(leaving[way, rule.via_nodes[0]]) for way in rule.to_ways]
    if not any(before) or not any(after):
        return "name a turn that the network lacks"
    if max(before + after) > 1 and rule.from_ways != rule.to_ways:
        return "do not say which part of a way they mean"
    return ""
