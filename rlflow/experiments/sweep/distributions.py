"""W&B's distributions that are more than an interval or a list. A search works on quantiles."""

from dataclasses import dataclass
from typing import Any

import numpy as np

TAIL = 1e-9  # keeps a normal draw finite


@dataclass(frozen=True)
class Continuous:
    """A distribution of ``scipy.stats``. With a step ``q``, x becomes ``round(x / q) * q``."""

    family: str
    arguments: dict[str, float]
    q: float | None = None

    def draw(self, quantile: float) -> str:
        value = float(self._frozen().ppf(np.clip(quantile, TAIL, 1 - TAIL)))
        if self.q is None:
            return repr(float(f"{value:.4g}"))
        return number_text(round(value / self.q) * self.q)

    def quantile(self, text: str) -> float:
        return float(self._frozen().cdf(float(text)))

    def _frozen(self) -> Any:
        from scipy import stats  # slow to import

        return getattr(stats, self.family)(**self.arguments)


@dataclass(frozen=True)
class Categorical:
    """Values with probabilities, which are above 0 and sum to 1."""

    values: list[str]
    probabilities: list[float]

    def draw(self, quantile: float) -> str:
        return self.values[np.searchsorted(np.cumsum(self.probabilities)[:-1], quantile)]

    def quantile(self, text: str) -> float:
        index = self.values.index(text)
        return sum(self.probabilities[:index]) + self.probabilities[index] / 2


Distribution = Continuous | Categorical


def number_text(value: float) -> str:
    """0.3 for 3 x 0.1, and 64 for 64.0, which a setting for whole numbers would refuse."""
    value = float(f"{value:.12g}")
    return str(int(value)) if value.is_integer() else repr(value)
