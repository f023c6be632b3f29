"""Weights & Biases: the settings, curves, tables and files of a run."""

import logging
import os
import shlex
import shutil
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from rlflow.core import InputError
from rlflow.core.errors import check_choice

MAX_TABLE_ROWS = 2000  # W&B inspects every cell, so a longer table goes as its file alone
OFFLINE_RUNS = "wandb/offline-run-*"

logger = logging.getLogger(__name__)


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
    """A W&B run, or nothing at all if tracking is disabled. What fails here is only a warning."""

    def __init__(self, run: Any = None) -> None:
        self._run = run

    def curves(self, step: int, values: Mapping[str, float]) -> None:
        if self._run is not None:
            with _as_warning("the curves"):
                # W&B drops a point whose step goes back, and a fit may have several loops.
                self._run.log({**values, "step": step})

    def table(self, name: str, table: pd.DataFrame) -> None:
        if self._run is not None and 0 < len(table) <= MAX_TABLE_ROWS:
            with _as_warning(f"the table {name}"):
                import wandb

                logged = wandb.Table(dataframe=table.iloc[: 0 if self._run.offline else None])
                if self._run.offline:
                    # A file of the run, which needs no types. An artifact would be staged
                    # elsewhere, by absolute path.
                    logged.data = table.to_numpy(object).tolist()
                    logged.bind_to_run(self._run, name, 0)
                self._run.log({name: logged})

    def image(self, path: Path) -> None:
        if self._run is not None:
            with _as_warning(path.name):
                import wandb

                self._run.log({path.stem: wandb.Image(str(path))})

    def results(self, metrics: Mapping[str, object], folder: Path, files: list[Path]) -> None:
        """Copies, not W&B's usual links: the folder is about to be renamed."""
        if self._run is None:
            return
        with _as_warning("the metrics"):
            self._run.summary.update(metrics)
        with _as_warning("the run's files"):
            for path in files:
                copy = Path(self._run.dir, "run", path.relative_to(folder))
                copy.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(path, copy)
                self._run.save(str(copy), base_path=self._run.dir, policy="now", glob=False)


@contextmanager
def track(settings: Tracking, folder: Path, name: str, config: dict[str, Any]) -> Iterator[Tracker]:
    """Keep a W&B run open, with its files in ``folder/wandb``.

    An online run that cannot start is refused, since it is early enough to log in.
    """
    with ExitStack() as stack:
        run = None
        try:
            if settings.mode != "disabled":
                stack.enter_context(_service(folder))
                run = stack.enter_context(_wandb_run(settings, folder, name, config))
        except Exception as error:
            if settings.mode == "online":
                cause = f"W&B did not start: {str(error).removesuffix('.')}."
                raise InputError(f"{cause} wandb.mode=offline needs no login") from None
            logger.warning("W&B did not start, so the run is not tracked: %s", error)
        yield Tracker(run)


def sync_command(folder: Path) -> str:
    """What uploads the offline runs of a run or a sweep, if it has any."""
    quote = (lambda path: f'"{path}"') if os.name == "nt" else shlex.quote
    if runs := sorted(folder.glob(OFFLINE_RUNS)):
        return " ".join(["wandb sync", *(quote(str(run)) for run in runs)])
    if any(folder.glob(f"*/{OFFLINE_RUNS}")):
        return f"wandb sync {quote(str(folder))}/*/{OFFLINE_RUNS}"
    return ""


@contextmanager
def _service(folder: Path) -> Iterator[None]:
    """W&B's background process. It needs no home folder, and ends before the run is renamed."""
    os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
    ours = "WANDB_SERVICE" not in os.environ  # and not that of the program that called us
    unset = [name for name in ("WANDB_DATA_DIR", "WANDB_CACHE_DIR") if name not in os.environ]
    with TemporaryDirectory(prefix="rlflow-", ignore_cleanup_errors=True) as scratch:
        import wandb

        os.environ.update(dict.fromkeys(unset, scratch))
        try:
            yield
        finally:
            if ours:
                with _as_warning("its last records"):
                    wandb.teardown()
            for name in unset:
                os.environ.pop(name, None)
            for link in folder.glob("wandb/*/logs/debug-core.log"):  # it points outside
                link.unlink()


@contextmanager
def _wandb_run(
    settings: Tracking, folder: Path, name: str, config: dict[str, Any]
) -> Iterator[Any]:
    import wandb

    offline = settings.mode == "offline"
    quiet: dict[str, Any] = {"silent": offline, "console": "off", "symlink": False}
    quiet |= {f"x_disable_{what}": offline for what in ("stats", "meta", "machine_info")}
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
    status = 1
    try:
        run.define_metric("*", step_metric="step")
        yield run
        status = 0
    finally:  # so that the next job of a sweep gets a run of its own
        with _as_warning("the end of the run"):
            run.finish(status)


@contextmanager
def _as_warning(what: str) -> Iterator[None]:
    try:
        yield
    except (Exception, SystemExit) as error:  # it exits if its service has died
        logger.warning("W&B did not record %s (%s: %s)", what, type(error).__name__, error)
