"""What a regression may know of each link: its attributes, its place and its surroundings."""

import numpy as np
import pandas as pd
import scipy  # loads scipy.spatial, which is slow, on first use
import scipy.sparse as sp

from rlflow.core import Network
from rlflow.core.arrays import Floats, Ints, sum_by
from rlflow.core.layout import drawing
from rlflow.core.link_quantities import positive_column
from rlflow.features import roads
from rlflow.features.trip_ends import link_ends

SIZES = (("capacity",), ("lanes",), ("free_speed", "speed"), ("length",))
MOST_CLASSES = 40  # the commonest
CORRIDOR = 8  # steps of averaging along the road


def road_attributes(network: Network) -> Floats:
    """Logs of capacity, lanes, speed and length, being two-way, and any columns ``feature_*``."""
    columns = [1.0 * (roads.opposite_links(network) != np.arange(network.num_links))]
    for names in SIZES:
        if (values := positive_column(network, *names)) is not None:
            typical = np.nanmedian(values)
            columns.append(np.log(np.nan_to_num(values, nan=typical) + 0.05 * typical))
    own = network.link_attributes.select_dtypes("number").filter(regex="^feature_")
    own = own.where(np.isfinite(own))
    return np.column_stack([*columns, own.fillna(own.median()).fillna(0).to_numpy()])


def road_types(network: Network) -> Ints:
    """A code for each link's ``facility_type`` or ``link_type``."""
    table = network.link_attributes
    kinds = table.get("facility_type", table.get("link_type", np.zeros(network.num_links)))
    return pd.factorize(kinds, use_na_sentinel=False)[0]


def type_indicators(network: Network) -> Floats:
    """A column for each type of road."""
    kinds = road_types(network)
    return 1.0 * (kinds[:, None] == np.argsort(-np.bincount(kinds), kind="stable")[:MOST_CLASSES])


def midpoints(network: Network) -> Floats:
    """Where each link is, on a map or else in a schematic layout. The centre if unknown."""
    shapes = drawing(network)
    xy = (shapes.points[shapes.ptr[:-1]] + shapes.points[shapes.ptr[1:] - 1]) / 2
    return np.nan_to_num(xy - pd.DataFrame(xy).mean().to_numpy())


def along_corridors(network: Network, loads: Floats, values: Floats) -> Floats:
    """Each column's mean over the road before and after a link, as most of its load goes."""
    before, after, drawn = network.turn_from, network.turn_to, ~roads.connectors(network)
    weights = np.minimum(loads[before], loads[after]) * np.exp(2 * roads.straightness(network) - 2)
    steps = network.turn_matrix(
        weights * (drawn[before] & drawn[after] & ~roads.turning_back(network))
    )
    steps = steps + steps.T + sp.diags_array(loads + 1e-12)
    steps = sp.diags_array(1 / steps.sum(axis=1)) @ steps
    for _ in range(CORRIDOR):
        values = steps @ values
    return values


def surroundings(network: Network, xy: Floats, loads: Floats) -> Floats:
    """How sparse the streets are near and far, how remote the link is, and its junctions' loads."""
    tail, head, places = link_ends(network)
    streets = xy[~roads.connectors(network)] if not roads.connectors(network).all() else xy
    span = np.linalg.norm(xy.std(axis=0)) or 1.0
    near = scipy.spatial.KDTree(streets).query(xy, [int(np.clip(len(streets) // 20, 1, 20))])[0]
    thinned = streets[:: max(len(streets) // 1200, 1)]
    far = scipy.spatial.KDTree(thinned).query(xy, [min(30, len(thinned))])[0]
    remote = np.linalg.norm(xy - np.average(xy, axis=0, weights=loads + 1e-12), axis=1)
    junction = sum_by(np.r_[tail, head], np.tile(loads, 2), places)
    junctions = np.sort(np.c_[junction[tail], junction[head]], axis=1)
    return np.log(np.c_[np.c_[near, far, remote] / span + 1e-3, junctions + 1])
