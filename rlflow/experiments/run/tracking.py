"""Weights & Biases: the settings, curves, tables and files of a run."""

import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from rlflow.core import InputError
from rlflow.core.errors import check_choice

MAX_TABLE_ROWS = 2000  # W&B inspects every cell, so a longer table goes as its file alone


@dataclass
class Tracking:
    """Nothing leaves the machine unless the mode is ``online``."""

    mode: str | None = None  # offline, online or disabled; by default WANDB_MODE, or else offline
    project: str = "rlflow"
    entity: str | None = None
    group: str | None = None

    def __post_init__(self) -> None:
        self.mode = self.mode or os.environ.get("WANDB_MODE") or "offline"
        check_choice("wandb.mode", self.mode, ("offline", "online", "disabled"))


class Tracker:
    """A W&B run, or nothing at all if tracking is disabled."""

    def __init__(self, run: Any = None) -> None:
        self._run = run

    def curves(self, step: int, values: Mapping[str, float]) -> None:
        if self._run is not None:
            # W&B drops a point whose step goes back, and a fit may have several loops.
            self._run.log({**values, "step": step})

    def table(self, name: str, table: pd.DataFrame) -> None:
        if self._run is not None and 0 < len(table) <= MAX_TABLE_ROWS:
            import wandb

            self._run.log({name: wandb.Table(dataframe=table)})

    def image(self, path: Path) -> None:
        if self._run is not None:
            import wandb

            self._run.log({path.stem: wandb.Image(str(path))})

    def results(self, metrics: Mapping[str, object], folder: Path, files: list[Path]) -> None:
        """Copies, not W&B's usual links: the folder is about to be renamed."""
        if self._run is None:
            return
        self._run.summary.update(metrics)
        for path in files:
            copy = Path(self._run.dir, "run", path.relative_to(folder))
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, copy)
            self._run.save(str(copy), base_path=self._run.dir, policy="now", glob=False)


@contextmanager
def track(settings: Tracking, folder: Path, name: str, config: dict[str, Any]) -> Iterator[Tracker]:
    """Keep a W&B run open, with its files in ``folder/wandb``."""
    if settings.mode == "disabled":
        yield Tracker()
        return
    os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
    import wandb

    offline = settings.mode == "offline"
    quiet: dict[str, Any] = {"silent": offline, "console": "off", "symlink": False}
    quiet |= {f"x_disable_{what}": offline for what in ("stats", "meta", "machine_info")}
    try:
        run = wandb.init(
            mode="offline" if offline else "online",
            project=settings.project,
            entity=settings.entity,
            group=settings.group,
            name=name,
            job_type=config["command"],
            dir=folder,
            config=config,
            settings=wandb.Settings(**quiet),
        )
    except wandb.Error as error:
        raise InputError(
            f"W&B did not start: {error} wandb.mode=disabled runs without it"
        ) from None
    with run:  # finishes it, so that the next job of a sweep gets a run of its own
        run.define_metric("*", step_metric="step")
        yield Tracker(run)
