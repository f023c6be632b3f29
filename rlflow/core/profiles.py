"""Each link's flow, divided among periods of the day and vehicle classes."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from rlflow.core.arrays import Floats
from rlflow.core.errors import InputError
from rlflow.core.flows import Flows
from rlflow.core.slices import Slices
from rlflow.core.stored import stored

Z = 1.6449  # standard deviations to each end of a 90% interval


@stored("profiles")
@dataclass(frozen=True, eq=False)
class Profiles:
    """The share of each link's flow in each slice. It holds no flows, so it fits any total."""

    slices: Slices
    shares: Floats  # (num_links, num_periods, num_classes); a link's add up to 1
    errors: Floats  # the standard deviation of each share
    pce: Floats  # (num_classes,) passenger-car equivalents
    hourly: bool = False  # whether flows are per hour, so that periods average to the total
    metrics: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        shape = (len(self.shares), *self.slices.shape)
        if not (self.shares.shape == self.errors.shape == shape and self.pce.shape == shape[2:]):
            raise InputError(f"Profiles.shares is {self.shares.shape}, but the slices need {shape}")

    @property
    def rates(self) -> Floats:
        """What turns a share of the total into each period's flow: (num_periods, 1)."""
        hours = self.slices.hours[:, None]
        return hours.sum() / hours if self.hourly else np.ones_like(hours)

    def flows(self, total: Floats) -> Floats:
        """(num_links, num_periods, num_classes), from each link's total."""
        return total[:, None, None] * self.shares * self.rates

    def bounds(self, total: Flows) -> tuple[Floats, Floats]:
        """90% intervals, NaN if the total has none. The two errors add as independent ones."""
        flows = self.flows(total.links)
        if total.lower is None or total.upper is None:
            return np.full_like(flows, np.nan), np.full_like(flows, np.nan)
        # The share is taken as gamma distributed (Wilson and Hilferty), so it stays positive.
        spread = np.minimum(self.errors / np.maximum(self.shares, 1e-12) / 3, 0.5)
        low, high = (np.maximum(1 - spread**2 + z * spread, 0) ** 3 for z in (-Z, Z))
        above = np.maximum(self.shares * (high - 1), Z * self.errors) * self.rates
        below = self.flows((total.links - total.lower).clip(0))
        relative = below / np.maximum(flows, 1e-12)
        lower = flows - np.sqrt(below**2 + (flows * (1 - low)) ** 2 * (1 - relative**2).clip(0))
        wider = self.flows((total.upper - total.links).clip(0))
        mean = np.sqrt((total.links**2 + np.nan_to_num(total.upper) ** 2) / 2)[:, None, None]
        return lower.clip(0), flows + np.hypot(wider, mean * above)

    def table(self, total: Flows) -> pd.DataFrame:
        """The table of ``flows_by_time.csv``."""
        lower, upper = self.bounds(total)
        return self.long(total, flow=self.flows(total.links), lower=lower, upper=upper)

    def pcu_table(self, total: Flows) -> pd.DataFrame:
        """Each link's passenger-car units in each period."""
        pcu = (self.flows(total.links) @ self.pce)[:, :, None]
        slices = Slices(self.slices.begin, self.slices.end)
        one = replace(self, slices=slices, shares=pcu, errors=pcu, pce=np.ones(1))
        return one.long(total, pcu=pcu).drop(columns="vehicle_class")

    def long(self, total: Flows, **values: Floats) -> pd.DataFrame:
        """A row for each link and slice, with columns from arrays shaped like ``shares``."""
        link, period, kind = np.indices(self.shares.shape, np.int32).reshape(3, -1)
        keys = {name: ids.to_numpy(object)[link] for name, ids in total.network.link_keys().items()}
        begin, end = (np.array(texts, dtype=object)[period] for texts in self.slices.clock())
        columns = {"link_id": keys.pop("link_id"), "begin": begin, "end": end}
        columns["vehicle_class"] = np.array(self.slices.classes, dtype=object)[kind]
        return pd.DataFrame(columns | {name: x.ravel() for name, x in values.items()} | keys)
