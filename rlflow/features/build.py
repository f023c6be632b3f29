"""Named features of links and turns, as sparse matrices."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy.sparse as sp

from rlflow.core import InputError, Network
from rlflow.core.angles import u_turns
from rlflow.core.arrays import Floats, Ints, Texts
from rlflow.features.road_classes import road_classes
from rlflow.features.turns import side_turns

BUILT_IN = ("link_constant", "left_turn", "right_turn", "u_turn", "link_id", "road_class")


@dataclass(frozen=True, eq=False)
class Features:
    """A trip's features are the sum over the links that it enters and the turns that it makes."""

    names: tuple[str, ...]
    links: sp.csr_array  # (num_links, num_features)
    turns: sp.csr_array  # (num_turns, num_features)

    def __len__(self) -> int:
        return len(self.names)

    def total(self, link_use: Floats, turn_use: Floats) -> Floats:
        """The features summed over this use of links and turns."""
        return self.links.T @ link_use + self.turns.T @ turn_use

    def of_steps(self, network: Network) -> sp.csr_array:
        """For each turn, its own features and those of the link that it enters."""
        return self.turns + self.links[network.turn_to]

    def largest(self) -> Floats:
        """The largest size of each feature on any link or turn; 1 for one that is always 0."""
        sizes = abs(sp.vstack([self.links, self.turns])).max(axis=0).toarray().ravel()
        return np.where(sizes > 0, sizes, 1.0)

    def typical(self) -> Floats:
        """The mean size of each feature where it is not 0; 1 for one that always is."""
        both = abs(sp.vstack([self.links, self.turns]))
        used = both.sign().sum(axis=0)
        return np.where(used > 0, both.sum(axis=0) / np.maximum(used, 1), 1.0)

    def design(self, network: Network, chosen: Ints) -> tuple[sp.csr_array, sp.csr_array, Floats]:
        """The chosen features of first links and of steps over their typical sizes, and those."""
        scales = self.typical()[chosen]
        first, steps = (x[:, chosen] / scales for x in (self.links, self.of_steps(network)))
        return first.tocsr(), steps.tocsr(), scales

    def scaled(self, factors: Floats) -> "Features":
        """Each feature times its factor."""
        scale = sp.diags_array(factors)
        return Features(self.names, self.links @ scale, self.turns @ scale)

    def rewards(self, weights: Floats) -> tuple[Floats, Floats]:
        """The linear reward of each link and of each turn."""
        return self.links @ weights, self.turns @ weights


def build_features(network: Network, names: Sequence[str]) -> Features:
    """Look up each name as a column of the links, then of the turns, then as a built-in feature.

    A text column gives one indicator for each value, named ``column=value``. That name also
    asks for the one indicator alone.
    """
    if isinstance(names, str) or not names:
        raise InputError(f"features must be a list of one or more names, got {names!r}")
    parts = [_feature(network, name) for name in names]
    labels = pd.Index([label for part in parts for label in part.names])
    if labels.has_duplicates:
        raise InputError(f"the feature {labels[labels.duplicated()][0]} is listed twice")
    return join_features(parts)


def with_u_turn(network: Network, names: Sequence[str]) -> list[str]:
    """The names, and ``u_turn`` too if the network allows any."""
    wanted = "u_turn" not in names and network.nodes is not None and u_turns(network).any()
    return [*names, "u_turn"] if wanted else list(names)


def join_features(parts: Sequence[Features]) -> Features:
    """The features side by side."""
    return Features(
        tuple(name for part in parts for name in part.names),
        sp.hstack([part.links for part in parts], format="csr"),
        sp.hstack([part.turns for part in parts], format="csr"),
    )


def _feature(network: Network, name: str) -> Features:
    column, _, value = name.partition("=")
    for on_links, table in ((True, network.link_attributes), (False, network.turn_attributes)):
        if name in table:
            return _column(network, name, table[name].to_numpy(), on_links)
        if column in table:
            return _column(network, name, _matches(table[column], value), on_links)
    match name:
        case "link_constant":
            return _column(network, name, np.ones(network.num_links), on_links=True)
        case "u_turn":
            return _column(network, name, u_turns(network).astype(float), on_links=False)
        case "left_turn" | "right_turn":
            turns = side_turns(network, name.removesuffix("_turn"))
            return _column(network, name, turns.astype(float), on_links=False)
        case "link_id":
            ids = [network.link_name(link) for link in range(network.num_links)]
            return _column(network, name, np.array(ids, dtype=object), on_links=True)
        case "road_class":
            classes = road_classes(network).items()
            return join_features(
                [_column(network, f"road_{key}", kind, True) for key, kind in classes]
            )
    known = dict.fromkeys([*network.link_attributes, *network.turn_attributes, *BUILT_IN])
    raise InputError(f"there is no feature {name!r}. This network has: {', '.join(known)}")


def _matches(column: pd.Series, value: str) -> Floats:
    wanted = pd.to_numeric(value, errors="coerce") if column.dtype == np.float64 else value
    matches = (column == wanted).to_numpy(np.float64)
    if not matches.any():
        seen = ", ".join(map(str, column.unique()[:10]))
        raise InputError(f"the column {column.name} never holds {value!r}. It holds: {seen}")
    return matches


def _column(network: Network, name: str, values: Floats | Texts, on_links: bool) -> Features:
    if values.dtype == object:
        codes, levels = pd.factorize(values)
        names = tuple(f"{name}={level}" for level in levels)
        entries = (np.ones(len(codes)), (np.arange(len(codes)), codes))
        matrix = sp.csr_array(entries, shape=(len(codes), len(names)))
    else:
        if (bad := np.flatnonzero(~np.isfinite(values))).size:
            first = bad[0]
            place = f"link {network.link_name(first)}" if on_links else network.turn_name(first)
            found = "empty" if np.isnan(values[first]) else values[first]
            raise InputError(
                f"the column {name} cannot be a feature: it is {found} on {place}, "
                f"and not a finite number in {bad.size} rows in all"
            )
        names, matrix = (name,), sp.csr_array(values[:, None])
    if on_links:
        return Features(names, matrix, sp.csr_array((network.num_turns, len(names))))
    return Features(names, sp.csr_array((network.num_links, len(names))), matrix)
