"""Reads a flow for each link, from a table or from a TNTP flow file."""

import logging
import re
from collections import defaultdict, deque
from pathlib import Path

import numpy as np

from rlflow.core import InputError, Network, PriorFlows
from rlflow.core.arrays import Floats, Ints
from rlflow.io.ids import ask_direction, link_choices, refuse_repeats, require_ids, require_nodes
from rlflow.io.roads.attributes import read_attributes
from rlflow.io.table import Table, read_table
from rlflow.io.tntp.text import is_tntp, read_tntp

# Those of our own flows.csv, whose counts would carry held-out ones into a fit, and of a network.
NO_SOURCES = ("lower", "upper", "observed", "length", "lanes", "capacity", "free_speed")
NO_FLOWS = re.compile("speed|time|year|date|dist|length|share|percent|^(x|y|lon|lat)$")
MOST_SOURCES = 12

logger = logging.getLogger(__name__)


def read_flows(path: str | Path, network: Network) -> Floats:
    """Read ``link_id,flow`` or a ``_flow.tntp`` file: (num_links,), NaN for a link with no row."""
    path = Path(path)
    if is_tntp(path):
        text = read_tntp(path)
        extra = [f"column_{place}" for place in range(5, len(text.heading) + 1)]
        table = text.table(["from", "to", "flow", "cost", *extra], needed=3)
        links = _links_between(table, network)
    else:
        table = read_table(path, ["link_id", "flow"])
        links = _links_of(table, network)
    flows = np.full(network.num_links, np.nan)
    flows[links] = table.amounts("flow")
    unknown = np.flatnonzero(np.isnan(flows))
    if len(unknown) == network.num_links:
        raise InputError("the file holds no flows", path)
    if unknown.size:
        message = "%s: %d links have no flow, such as link %s"
        logger.info(message, path, len(unknown), network.link_name(unknown[0]))
    return flows


def read_prior_flows(path: str | Path, network: Network) -> PriorFlows:
    """Read ``link_id`` and one or more columns of flows, at any scale. Each column is a source."""
    path = Path(path)
    if is_tntp(path):
        return PriorFlows(("flow",), read_flows(path, network)[:, None])
    table = read_table(path, ["link_id"])
    links, sources = _links_of(table, network), {}
    for name, column in read_attributes(table, NO_SOURCES).items():
        varies = column.nunique() > 1 or len(table) < 3
        if name == "flow" or (column.dtype == np.float64 and varies and not NO_FLOWS.search(name)):
            sources[name] = np.full(network.num_links, np.nan)
            sources[name][links] = table.amounts(name)
    sources = {name: flows for name, flows in sources.items() if np.nansum(flows) > 0}
    if not sources:
        raise InputError("the file holds no column of flows above 0, such as flow", path)
    if len(sources) > MOST_SOURCES:
        cause = f"each of {len(sources)} numeric columns would be a source, and the limit is"
        raise InputError(f"{cause} {MOST_SOURCES}. Keep the columns that hold flows", path)
    if unused := [
        name for name in table.columns if name not in sources and not name.endswith("_id")
    ]:
        logger.info("%s: these columns are not read as prior flows: %s", path, ", ".join(unused))
    for name, flows in sources.items():
        if unknown := int(np.isnan(flows).sum()):
            logger.info("%s: %s is unknown on %d links, which is not 0", path, name, unknown)
    return PriorFlows(tuple(sources), np.column_stack(list(sources.values())))


def _links_of(table: Table, network: Network) -> Ints:
    links, other = link_choices(table, network).T
    table.refuse(other >= 0, lambda i: ask_direction(network, links[i]))
    refuse_repeats(table, links, "link_id")
    return links


def _links_between(table: Table, network: Network) -> Ints:
    """The link of each pair of nodes. Parallel links are taken in the network's order."""
    nodes = require_nodes(network, table.path)
    waiting: dict[tuple[int, int], deque[int]] = defaultdict(deque)
    for link, pair in enumerate(zip(nodes.tail.tolist(), nodes.head.tolist(), strict=True)):
        waiting[pair].append(link)
    ends = [require_ids(table, name, nodes.ids, "a node of the network") for name in ("from", "to")]
    links = []
    for index, (tail, head) in enumerate(zip(*ends, strict=True)):
        if not waiting[tail, head]:
            between = f"from node {nodes.ids[tail]} to node {nodes.ids[head]}"
            raise table.error(index, f"the network has no link, or no further link, {between}")
        links.append(waiting[tail, head].popleft())
    return np.array(links, dtype=np.int64)
