"""The monitor that a run gives to a fit."""

import logging
import time
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import safetensors.numpy
from rich.progress import Progress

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
        self.curves: list[tuple[int, dict[str, float]]] = []

    def attach(self, tracker: Tracker, checkpoint: Path) -> None:
        """Until the run has a folder, only progress is shown."""
        self._tracker, self._checkpoint = tracker, checkpoint

    def log(self, step: int, values: Mapping[str, float]) -> None:
        self.curves.append((int(step), {name: float(value) for name, value in values.items()}))
        self._tracker.curves(step, values)

    def progress(self, task: str, done: int, total: int | None = None) -> None:
        if task != self._task:
            for old in self._bar.task_ids:
                self._bar.remove_task(old)
            self._task = task
            self._bar.add_task(task, total=total)
        self._bar.update(self._bar.task_ids[0], completed=done)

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
