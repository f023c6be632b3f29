"""A method with a known best setting, whose fit takes no time."""

import math
from dataclasses import dataclass
from typing import ClassVar

from rlflow.core import Status
from rlflow.core.charts import Diagnostics
from rlflow.core.stored import stored


@stored("bowl")
@dataclass(frozen=True)
class BowlModel:
    status: Status
    error: float

    def diagnostics(self):
        return Diagnostics({"cv_wape": self.error})


@dataclass
class Bowl:
    """The error is least at x = 1, and the seed adds to it. Above 50 the fit has a bug."""

    name: ClassVar[str] = "bowl"

    x: float = 20.0

    def fit(self, network, seed):
        if self.x > 50:
            raise OverflowError("as planned")
        return BowlModel(Status(True, 1, 0.0), abs(math.log(self.x)) + seed)
