"""The next-link baselines of Pitombeira-Neto et al. They know only the current link."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from rlflow.core import InputError, Network, Status, Trips
from rlflow.core.arrays import Floats, Ints
from rlflow.core.errors import check_choice, check_setting, checked_fit
from rlflow.core.link_quantities import LENGTHS, TIMES
from rlflow.core.stored import stored
from rlflow.features.build import build_features


@stored("turn_shares")
@dataclass(frozen=True, eq=False)
class TurnShares:
    """A fixed probability for each turn."""

    network: Network
    shares: Floats  # (num_turns,)
    status: Status

    @classmethod
    def proportional(cls, network: Network, weights: Floats) -> "TurnShares":
        """Where a link's turns all weigh 0, they are equally likely."""
        weights = np.where(network.totals_at_turns(weights) > 0, weights, 1.0)
        return cls(network, weights / network.totals_at_turns(weights), Status(True))

    def next_turns(self, trips: Trips, visits: Ints) -> Floats:
        return self.shares[self.network.turns_out_of(trips.links[visits])[0]]


@dataclass
class Markov:
    """Each turn is as likely as it was frequent."""

    name: ClassVar[str] = "markov"

    @checked_fit
    def fit(self, network: Network, trips: Trips) -> TurnShares:
        """Take trips, and return each turn's observed share of the turns out of its link."""
        return TurnShares.proportional(network, trips.turn_loads(network))


@dataclass
class Nearest:
    """One of the nearest next links, at random."""

    name: ClassVar[str] = "nearest"

    by: str = "distance"  # or time
    among: int = 1  # how many of the nearest are equally likely

    def __post_init__(self) -> None:
        check_choice("by", self.by, ("distance", "time"))
        check_setting("among", self.among, self.among > 0, "1 or more")

    @checked_fit
    def fit(self, network: Network) -> TurnShares:
        """Take only the network, and return equal shares for the nearest next links."""
        wanted = LENGTHS if self.by == "distance" else TIMES
        columns = [*network.link_attributes, *network.turn_attributes]
        found = [name for name in wanted if name in columns]
        if not found:
            if self.among >= np.diff(network.turn_ptr).max():  # all next links are among them
                return TurnShares.proportional(network, np.ones(network.num_turns))
            raise InputError(f"nearest by {self.by} needs one of the columns {', '.join(wanted)}")
        costs = pd.Series(build_features(network, found[:1]).of_steps(network) @ np.ones(1))
        ranks = costs.groupby(network.turn_from).rank(method="min").to_numpy()
        return TurnShares.proportional(network, (ranks <= self.among).astype(np.float64))
