"""Choosing a method from the observations that there are."""

import logging
import pkgutil
from collections.abc import Collection
from dataclasses import dataclass
from typing import ClassVar

from rlflow.core import InputError
from rlflow.core.protocols import Method

# The first that fits. Each is imported only when it is chosen.
CHOICES = (
    (("counts",), "kriging.Kriging"),
    (("trips",), "ru_irl.RuIrl"),
    (("traces", "rides"), "seirl.Seirl"),
)

logger = logging.getLogger(__name__)


@dataclass
class Auto:
    """The best method for the data, with its defaults."""

    name: ClassVar[str] = "auto"

    def choose(self, observations: Collection[str]) -> Method:
        for needs, path in CHOICES:
            if set(needs) <= set(observations):
                method: Method = pkgutil.resolve_name(f"{__package__}.{path}")()
                logger.info("method=auto chose %s, given the %s", method.name, " and ".join(needs))
                return method
        if "demand" in observations:
            raise InputError(
                "a demand matrix needs data.counts=PATH to be corrected. "
                "To assign it with a fitted route model, use rlflow whatif data.demand=PATH"
            )
        raise InputError("there is nothing to fit: give data.trips=PATH, data.counts=PATH or both")
