"""Hydra's launchers as executors.

The settings are those of Hydra's plugins, but we drive joblib and submitit ourselves. The plugins
can only start whole commands, and they lose every result when one process is killed.
"""

import os
import shutil
import subprocess
import time
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from unittest.mock import patch

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf

from rlflow.cli.compose import compose
from rlflow.cli.interrupts import deaf_children, ignore_ctrl_c
from rlflow.core import InputError
from rlflow.core.errors import check_choice, check_setting
from rlflow.experiments.run.executor import SERIAL, Executor, Failure, Task, attempt
from rlflow.io.extras import install_advice

IDLE_SECONDS = 60  # after which a worker exits, also one whose command was killed
POLL_SECONDS = {"local": 0.2, "slurm": 2.0}
QUEUE_SECONDS = 30  # between two questions to Slurm's controller
MAX_ARRAY = 1000  # Slurm's default limit on a job array
KILLED = "its process was killed, perhaps for lack of memory"
# submitit takes these as they are, and the others with the cluster's name in front.
SHARED = {"timeout_min", "cpus_per_task", "gpus_per_node", "tasks_per_node", "mem_gb", "nodes"}
SHARED |= {"name", "stderr_to_stdout"}


@contextmanager
def executor(flags: Sequence[str], overrides: Mapping[str, str]) -> Iterator[Executor]:
    """The executor that the settings of ``launcher`` ask for. Its workers end with the block."""
    own = {key: value for key, value in overrides.items() if is_launcher_key(key)}
    if not own:
        yield SERIAL
        return
    names = {own.get("launcher", ""), own.get("hydra/launcher", "")}
    wants_submitit = any(name == "slurm" or name.startswith("submitit") for name in names)
    if wants_submitit and not find_spec("hydra_plugins.hydra_submitit_launcher"):
        raise InputError(f"this launcher needs submitit. {install_advice('slurm')}")
    settings = compose("common", flags, own, _launcher_settings)
    kind = settings.pop("_target_").rpartition(".")[2].removesuffix("Launcher").lower()
    check_choice("the launcher", kind, ("basic", "joblib", "slurm", "local"))
    if kind == "joblib":
        import joblib

        check_setting("launcher.n_jobs", 0, settings["n_jobs"] != 0, "above 0, or -1 for all cores")
        with Processes(joblib.effective_n_jobs(settings["n_jobs"])) as processes:
            yield processes
    elif kind == "slurm" and not shutil.which("sbatch"):
        raise InputError("launcher=slurm needs Slurm's sbatch. On one machine, use launcher=joblib")
    else:
        yield SERIAL if kind == "basic" else Submitit(kind, settings)


def is_launcher_key(key: str) -> bool:
    return key.lstrip("+").startswith(("launcher", "hydra/launcher", "hydra.launcher"))


def worker_environment(threads: int) -> dict[str, str]:
    """torch, MKL and the engine follow ``OMP_NUM_THREADS``. Workers draw no progress bars."""
    counts = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), threads)
    counts |= {"OPENBLAS_NUM_THREADS": 1, "TTY_COMPATIBLE": 0}
    return {name: str(count) for name, count in counts.items()}


class Processes:
    """joblib's workers, each in a pool of its own, since a killed worker breaks its whole pool."""

    def __init__(self, workers: int) -> None:
        import joblib

        threads, limit = (
            max(joblib.cpu_count() // workers, 1),
            os.environ.get("OMP_NUM_THREADS", ""),
        )
        if limit.isdecimal() and 0 < int(limit) < threads:
            threads = int(limit)
        self._workers, self._environment = workers, worker_environment(threads)
        self._idle: list[Any] = []
        self._busy: dict[Future[Any], tuple[int, Any]] = {}

    def __enter__(self) -> "Processes":
        return self

    def __exit__(self, *_: object) -> None:
        for _index, pool in self._busy.values():
            pool.shutdown(kill_workers=True)
        for pool in self._idle:
            pool.shutdown()

    def run(self, tasks: Sequence[Task], logs: Path) -> Iterator[tuple[int, Any]]:
        for index, task in enumerate(tasks):
            if len(self._busy) == self._workers:
                yield self._next_result()
            pool = self._idle.pop() if self._idle else self._new_pool()
            with deaf_children():
                self._busy[pool.submit(attempt, task)] = index, pool
        while self._busy:
            yield self._next_result()

    def _new_pool(self) -> Any:
        from joblib.externals.loky import ProcessPoolExecutor

        return ProcessPoolExecutor(
            1, timeout=IDLE_SECONDS, initializer=ignore_ctrl_c, env=self._environment
        )

    def _next_result(self) -> tuple[int, Any]:
        future = wait(self._busy, return_when=FIRST_COMPLETED).done.pop()
        index, pool = self._busy.pop(future)
        if isinstance(error := future.exception(), BrokenExecutor):
            pool.shutdown(kill_workers=True)
            return index, Failure(KILLED, trace=str(error))
        self._idle.append(pool)
        return index, attempt(future.result)


@dataclass
class Submitit:
    """Job arrays on Slurm, or submitit's local executor, which imitates them."""

    cluster: str  # slurm or local
    settings: dict[str, Any]
    asked_at: float = field(default_factory=time.monotonic)  # when the queue was last read
    missing: set[str] = field(default_factory=set)  # the jobs that it lacked then

    def __post_init__(self) -> None:
        for name in ("nodes", "tasks_per_node"):
            check_setting(f"launcher.{name}", self.settings[name], self.settings[name] == 1, "1")

    def run(self, tasks: Sequence[Task], logs: Path) -> Iterator[tuple[int, Any]]:
        """An interrupted command cancels its jobs."""
        import joblib

        threads = self.settings["cpus_per_task"] or 1
        # Slurm has a queue, but the local executor would start everything at once.
        room = max(joblib.cpu_count() // threads, 1) if self.cluster == "local" else len(tasks)
        running: dict[int, Any] = {}
        sent = 0
        try:
            while running or sent < len(tasks):
                if batch := tasks[sent : sent + min(room - len(running), MAX_ARRAY)]:
                    running.update(enumerate(self._submit(batch, logs, threads), sent))
                    sent += len(batch)
                time.sleep(POLL_SECONDS[self.cluster])
                for index in self._ended(running):
                    yield index, _result(running.pop(index))
        finally:
            for job in running.values():
                job.cancel(check=False)

    def _ended(self, jobs: Mapping[int, Any]) -> list[int]:
        if self.cluster == "local":
            return [index for index, job in jobs.items() if job.done()]
        lost = self._lost({job.job_id for job in jobs.values()})
        return [index for index, job in jobs.items() if _has_result(job) or job.job_id in lost]

    def _lost(self, ids: set[str]) -> set[str]:
        """The jobs that were missing from the queue twice, which gives their files time to arrive.

        submitit would ask Slurm's accounting, and wait for ever on a cluster that has none.
        """
        if time.monotonic() - self.asked_at < QUEUE_SECONDS:
            return set()
        command = ["squeue", "--me", "--all", "--array", "--noheader", "--format=%i"]
        answer = subprocess.run(command, capture_output=True, text=True)
        missing = set() if answer.returncode else ids - set(answer.stdout.split())
        lost, self.missing, self.asked_at = missing & self.missing, missing, time.monotonic()
        return lost

    def _submit(self, tasks: Sequence[Task], logs: Path, threads: int) -> list[Any]:
        import submitit

        settings = {
            name if name in SHARED else f"{self.cluster}_{name}": value
            for name, value in self.settings.items()
            if value is not None
        }
        retries = {f"{self.cluster}_max_num_timeout": settings.pop("slurm_max_num_timeout", 0)}
        queue = submitit.AutoExecutor(logs, self.cluster, **retries)
        queue.update_parameters(**settings)
        try:
            with patch.dict(os.environ, worker_environment(threads)):  # a job inherits it
                return queue.submit_array([Requeued(task) for task in tasks])
        except submitit.core.utils.FailedJobError as error:
            raise InputError(f"Slurm refused the jobs: {str(error).strip()}") from None


@dataclass
class Requeued:
    """A task that submitit starts again after preemption. A fit resumes from its checkpoint."""

    task: Task

    def __call__(self) -> Any:
        return attempt(self.task)

    def checkpoint(self) -> Any:
        import submitit

        return submitit.helpers.DelayedSubmission(self)


def _has_result(job: Any) -> bool:
    return bool(job.paths.result_pickle.exists())


def _result(job: Any) -> Any:
    if _has_result(job):
        return attempt(job.result)
    return Failure(f"its job {job.job_id} ended with no result, perhaps at a limit: see logs/")


def _launcher_settings(_: DictConfig) -> dict[str, Any]:
    launcher: Any = HydraConfig.get().launcher
    names = [name for name in launcher if name != "submitit_folder"]  # logs go with the run
    values = {name: launcher[name] for name in names}
    return {
        name: OmegaConf.to_container(value, resolve=True) if OmegaConf.is_config(value) else value
        for name, value in values.items()
    }
