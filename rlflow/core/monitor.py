"""What a fit may tell the outside while it runs."""

from collections.abc import Callable, Mapping
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from rlflow.core.arrays import Floats
from rlflow.core.status import Status

State = Mapping[str, NDArray[Any]]


def nest(**parts: State) -> dict[str, NDArray[Any]]:
    """A checkpoint is flat, so the state of each part goes under its name."""
    return {f"{name}/{key}": array for name, state in parts.items() for key, array in state.items()}


def part(state: State, name: str) -> dict[str, NDArray[Any]]:
    """What ``nest`` put under this name."""
    prefix = f"{name}/"
    return {
        key.removeprefix(prefix): array for key, array in state.items() if key.startswith(prefix)
    }


class Monitor(Protocol):
    """Curves, progress and checkpoints. Subclass it to take only some: the rest do nothing."""

    def log(self, step: int, values: Mapping[str, float]) -> None:
        """Add one point to some curves. Names have the form ``group/quantity``."""
        return

    def progress(self, task: str, done: int, total: int | None = None) -> None:
        """Say how far the current task is."""
        return

    def checkpoint_due(self) -> bool:
        """Whether enough time has passed to make ``save_checkpoint`` worth its cost."""
        return False

    def save_checkpoint(self, state: State) -> None:
        """Keep all that the fit needs to carry on from here."""
        return

    def load_checkpoint(self) -> State | None:
        """The last state that an interrupted run of this same fit saved."""
        return None


class _Silent(Monitor):
    pass


SILENT: Monitor = _Silent()


class StagedCheckpoint(Monitor):
    """Keeps each stage's last state. As a monitor, it shares the checkpoint with the method."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor, self._state = monitor, dict(monitor.load_checkpoint() or {})

    def recall(self, stage: str) -> State:
        """Empty, unless the stage has kept something, in this run or an interrupted one."""
        return part(self._state, stage)

    def keep(self, stage: str, state: State) -> None:
        self._add(nest(**{stage: state}))

    def solved(self, stage: str) -> tuple[Floats, int, float] | None:
        """The weights, steps and residual that ``keep_solved`` was given, if it was."""
        if stage not in self._state:
            return None
        steps, residual = self._state[f"{stage} status"].tolist()
        return self._state[stage], int(steps), residual

    def keep_solved(self, stage: str, weights: Floats, status: Status) -> None:
        self._add({stage: weights, f"{stage} status": np.array([status.steps, status.residual])})

    def _add(self, state: State) -> None:
        self._state |= state
        if self.checkpoint_due():
            self._monitor.save_checkpoint(self._state)

    def once(self, stage: str, work: Callable[[], State]) -> State:
        """The stage's result, which is worked out only if it is not known."""
        if not self.recall(stage):
            self.keep(stage, work())
        return self.recall(stage)

    def log(self, step: int, values: Mapping[str, float]) -> None:
        self._monitor.log(step, values)

    def progress(self, task: str, done: int, total: int | None = None) -> None:
        self._monitor.progress(task, done, total)

    def checkpoint_due(self) -> bool:
        return self._monitor.checkpoint_due()

    def save_checkpoint(self, state: State) -> None:
        self.keep("method", state)

    def load_checkpoint(self) -> State | None:
        return self.recall("method") or None
