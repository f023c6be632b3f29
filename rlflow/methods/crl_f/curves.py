"""How an agent learned, call by call."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from rlflow.core.charts import Chart
from rlflow.core.monitor import State

LOSS, RETURN, REGRET = "losses/td_loss", "oracle/return", "oracle/regret"
TITLES = {LOSS: "TD loss", RETURN: "Return", REGRET: "Regret against the exact planner"}


class LearningCurves:
    """They are part of a checkpoint, so a resumed fit has them from its first call."""

    def __init__(self, state: State | None = None) -> None:
        self._points = {name: array.tolist() for name, array in (state or {}).items()}

    def add(self, call: int, values: Mapping[str, float]) -> None:
        for name, value in values.items():
            self._points.setdefault(name, []).append([call, float(value)])

    def state(self) -> State:
        return {name: np.array(points) for name, points in self._points.items()}

    def table(self) -> pd.DataFrame:
        """The columns are ``curve``, ``call`` and ``value``."""
        names = [name for name in dict.fromkeys([*TITLES, *self._points]) if name in self._points]
        rows = [(name, int(call), value) for name in names for call, value in self._points[name]]
        return pd.DataFrame(rows, columns=["curve", "call", "value"])


def curves_chart(curves: pd.DataFrame) -> Chart:
    text = (
        "The reward changes with every call of the oracle, so the return has no trend. An agent "
        "that learns keeps its regret near 0. Both are per unit of λ."
    )
    table = curves.assign(curve=[TITLES.get(name, name) for name in curves["curve"]])
    return Chart("The agent's learning", "line", table, "call", "value", panel="curve", text=text)
