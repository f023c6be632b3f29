"""The flows of each period and class, as a map's selector and cards need them."""

import logging
from dataclasses import dataclass

import numpy as np

from rlflow.core import Flows
from rlflow.core.arrays import Floats
from rlflow.core.flows import FlowUnit
from rlflow.core.profiles import Profiles

logger = logging.getLogger(__name__)

MOST_FLOWS, MOST_BOUNDS = 8_000_000, 1_000_000  # links times slices, in one page


@dataclass(frozen=True, eq=False)
class SliceFlows:
    """The arrays are (num_links, num_periods, num_classes)."""

    periods: list[str]
    classes: list[str]
    hours: list[float]
    weights: list[float]  # of each period in the total
    label: str  # of the legend for one period
    flows: Floats
    bounds: tuple[Floats, Floats] | None

    def largest(self) -> list[list[float]]:
        """Over all periods and then in one: the top flow of all classes, and then of each."""
        flows = np.concatenate([self.flows.sum(axis=2, keepdims=True), self.flows], axis=2)
        whole = np.einsum("lpc,p->lc", flows, self.weights)
        return [whole.max(axis=0).tolist(), flows.max(axis=(0, 1)).tolist()]


def slice_flows(flows: Flows, profiles: Profiles, unit: FlowUnit) -> SliceFlows | None:
    """``None`` if there is nothing to choose, or too much for a page."""
    slices, size = profiles.slices, profiles.shares.size
    if size > MOST_FLOWS:
        logger.warning("the map shows only totals: a page cannot hold %d flows by period", size)
    if size > MOST_FLOWS or len(slices) == 1:
        return None
    labels = {"total": "Vehicles in the period", "day": "Vehicles in the period, per day"}
    return SliceFlows(
        [f"{begin}–{end}" * bool(begin) for begin, end in zip(*slices.clock(), strict=True)],
        list(slices.classes),
        slices.hours.tolist(),
        (1 / profiles.rates[:, 0]).tolist(),
        labels.get(unit.per, str(unit).capitalize()),
        profiles.flows(flows.links),
        profiles.bounds(flows) if flows.lower is not None and size <= MOST_BOUNDS else None,
    )
