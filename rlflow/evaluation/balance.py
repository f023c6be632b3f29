"""Nodes at which the counts in and the counts out differ."""

import numpy as np
import pandas as pd

from rlflow.core import Counts, Network, Trips
from rlflow.core.arrays import sum_by

BALANCED = 0.01  # a smaller share of a node's traffic is no imbalance


def node_imbalance(network: Network, counts: Counts, trips: Trips | None = None) -> pd.DataFrame:
    """The nodes whose links are all counted, where none of the trips ends, the worst first."""
    nodes = network.nodes
    if nodes is None:
        return pd.DataFrame()
    inflow, outflow = (
        sum_by(end, counts.by_link(), len(nodes)) for end in (nodes.head, nodes.tail)
    )
    through = np.intersect1d(nodes.head[network.turn_from], nodes.tail)
    if trips is not None:
        through = np.setdiff1d(through, np.r_[nodes.tail[trips.first], nodes.head[trips.last]])
    columns = {"node_id": nodes.ids, "counted_in": inflow, "counted_out": outflow}
    table = pd.DataFrame(columns).assign(imbalance=outflow - inflow).iloc[through]
    table = table[table["imbalance"].abs() > np.maximum(BALANCED * table["counted_in"], 1)]
    return table.sort_values("imbalance", key=abs, ascending=False, ignore_index=True)


def describe_imbalance(nodes: pd.DataFrame) -> str:
    """One line for a table that is not empty."""
    node, inflow, outflow = nodes.iloc[0, :3]
    return (
        f"the counts do not balance at {len(nodes)} nodes where no known trip starts or ends "
        f"(worst: node {node}, with {inflow:g} in and {outflow:g} out)"
    )
