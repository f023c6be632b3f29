"""Beyond the paper: factors on the chain's flows, by road class and smooth along corridors."""

import numpy as np
import pandas as pd
import scipy.sparse as sp

from rlflow.core import Network
from rlflow.features import roads
from rlflow.features.road_classes import class_columns, nested_classes
from rlflow.methods.inverse_chain.chain import Chain
from rlflow.methods.inverse_chain.design import Block, indicators

REACH, FADING = 6, 0.8  # a bump spans so many links each way, and keeps this share at each
OPPOSITE = 0.7  # the share of a bump that the other direction gets


def residual_blocks(prior: Chain) -> list[Block]:
    """``prior`` is the chain before any count. It says which turns carry a corridor on."""
    network = prior.network
    # A negative weight flattens the chain, where the counts differ less than it expects.
    contrast = np.log(prior.visits / prior.visits.mean() + 0.05)
    blocks = [
        Block.feature("level", "log_prior_flow", contrast, 0.15),
        Block({"level": _bumps(network, _corridors(prior))}, 0.3),
    ]
    if levels := nested_classes(network, class_columns(network)):
        blocks.append(Block({"level": indicators(levels[-1])}, 0.25))
    return blocks


def _corridors(prior: Chain) -> sp.csr_array:
    """The turns that are the main way both out of one link and into the next."""
    network, connector = prior.network, roads.connectors(prior.network)
    street = roads.streets(network)
    before, after = network.turn_from, network.turn_to
    merit = pd.Series(prior.turn_visits * np.exp(2 * roads.straightness(network)))
    usable = np.flatnonzero(
        ~connector[before] & ~connector[after] & (street[before] != street[after])
    )
    best = [merit[usable].groupby(links[usable]).idxmax() for links in (before, after)]
    return network.turn_matrix(only=np.isin(np.arange(network.num_turns), np.intersect1d(*best)))


def _bumps(network: Network, corridors: sp.csr_array) -> sp.csr_array:
    """A bump around each link, scaled so that their sum has unit variance everywhere."""
    own = sp.eye_array(network.num_links, format="csr")
    bumps = ahead = own
    for _ in range(REACH):
        ahead = FADING * ahead @ corridors
        bumps = bumps + ahead + ahead.T
    street = indicators(roads.streets(network))
    bumps = bumps + OPPOSITE * (street @ street.T - own) @ bumps
    return sp.csr_array(sp.diags_array((bumps * bumps).sum(axis=1) ** -0.5) @ bumps)
