"""The monitor that a run gives to a fit."""

import logging
import time
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import safetensors.numpy
from rich.progress import Progress, TaskID

from rlflow.core import InputError
from rlflow.core.monitor import Monitor, State
from rlflow.experiments.run.folder import write_atomically
from rlflow.experiments.run.tracking import Tracker

logger = logging.getLogger(__name__)


class RunMonitor(Monitor):
    """Curves go to W&B, progress to the terminal, and checkpoints to a file."""

    def __init__(self, bar: Progress, seconds: float) -> None:
        self._bar, self._seconds, self._tracker = bar, seconds, Tracker()
        self._task, self._saved_at = "", time.monotonic()
        self._done = 0
        self._shown: TaskID | None = None
        self._compiling: TaskID | None = None
        self.curves: list[tuple[int, dict[str, float]]] = []

    def attach(self, tracker: Tracker, checkpoint: Path) -> None:
        """Until the run has a folder, only progress is shown."""
        self._tracker, self._checkpoint = tracker, checkpoint

    def log(self, step: int, values: Mapping[str, float]) -> None:
        self.curves.append((int(step), {name: float(value) for name, value in values.items()}))
        self._tracker.curves(step, values)

    def progress(self, task: str, done: int, total: int | None = None) -> None:
        if self._shown is None or task != self._task or done < self._done:  # or it starts over
            self.clear()
            self._task, self._shown = task, self._bar.add_task(task, total=total, first=done)
        self._done = done
        self._bar.update(self._shown, completed=done, total=total, at=time.monotonic())

    def clear(self) -> None:
        """Show no task until the next one reports."""
        if self._shown is not None:
            self._bar.remove_task(self._shown)
            self._shown = None

    def compiling(self, done: int, total: int) -> None:
        """A line of its own, under that of the task that waits for the kernel."""
        if self._compiling is None:
            self._compiling = self._bar.add_task("Compiling kernels, once", total=total)
        self._bar.update(self._compiling, completed=done, at=time.monotonic())
        if done == total:
            self._bar.remove_task(self._compiling)
            self._compiling = None

    def checkpoint_due(self) -> bool:
        return time.monotonic() - self._saved_at >= self._seconds

    def save_checkpoint(self, state: State) -> None:
        arrays = {name: np.array(array, order="C") for name, array in state.items()}
        write_atomically(self._checkpoint, safetensors.numpy.save(arrays))
        self._saved_at = time.monotonic()

    def load_checkpoint(self) -> State | None:
        if not self._checkpoint.exists():
            return None
        try:
            state = safetensors.numpy.load(self._checkpoint.read_bytes())
        except safetensors.SafetensorError:
            cause = "the checkpoint is damaged. Delete it to start again"
            raise InputError(cause, self._checkpoint) from None
        logger.info("resumed from the checkpoint of an interrupted run")
        return state
