"""Run a job or a sweep, and turn what went wrong into an exit status."""

import logging
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import OmegaConf

from rlflow.cli.arguments import MULTIRUN, prepare
from rlflow.cli.compose import compose_job, explained
from rlflow.cli.launchers import executor, is_launcher_key
from rlflow.cli.rerun import rerun
from rlflow.cli.sweeps import plan_sweep
from rlflow.core import InputError, RlflowError
from rlflow.core.kernels import private_cache
from rlflow.experiments.run.executor import SERIAL, with_notes
from rlflow.experiments.run.folder import new_folder_name
from rlflow.experiments.run.job import Result
from rlflow.experiments.run.tracking import sync_command
from rlflow.experiments.sweep.folder import claimed_folder
from rlflow.experiments.sweep.run import Sweep
from rlflow.report.terminal import print_summary

ONLY_PRINT = ("--cfg", "-c", "--info", "-i")


def launch(command: str, arguments: Sequence[str]) -> int:
    """The status is 2 for bad input, and 1 if a job or a cell failed for another reason."""
    _house_matplotlib()
    try:
        flags, overrides = prepare(command, arguments)
        is_sweep = MULTIRUN & set(flags) or any(key.startswith("sweep") for key in overrides)
        flags = [flag for flag in flags if flag not in MULTIRUN]
        with _notes_on_stderr():
            if command == "rerun" and is_sweep:
                raise InputError("rerun repeats one run. A sweep resumes with its own command")
            if command == "rerun":
                result = rerun(flags, overrides)
            else:
                result = (_run_sweep if is_sweep else _run_job)(command, flags, overrides)
    except (RlflowError, OSError) as error:
        print(f"rlflow: error: {with_notes(error)}", file=sys.stderr)
        return 2
    except SystemExit as stop:
        return int(stop.code or 0)
    closing = f"Wrote {result.folder}. Open {result.folder / 'report.html'}"
    if sync := sync_command(result.folder):
        closing = f"To send it to Weights & Biases: {sync}\n{closing}"
    print_summary(result.page, closing)
    if not result.failures:
        return 0
    return 2 if all(failure.refused for failure in result.failures) else 1


def _house_matplotlib() -> None:
    """Without a home folder it would complain, and list the fonts anew in every run."""
    home = os.path.expanduser("~")  # noqa: PTH111 (pathlib raises for a user with no name)
    if not os.access(home, os.W_OK) and (folder := private_cache()):
        os.environ.setdefault("MPLCONFIGDIR", str(folder / "matplotlib"))


def _run_job(command: str, flags: list[str], overrides: dict[str, str]) -> Result:
    with executor(flags, overrides) as chosen:
        job, choices = compose_job(command, flags, overrides)
        if chosen is not SERIAL and not job.has_tasks:
            raise InputError("a launcher runs the jobs of a sweep. Add -m, even for one job")
        return job.execute(choices, chosen)


def _run_sweep(command: str, flags: list[str], overrides: dict[str, str]) -> Result:
    given = {key: value for key, value in overrides.items() if not is_launcher_key(key)}
    out = _folder(given.pop("out", "null"))
    plan, compose = plan_sweep(given), partial(compose_job, command, flags)
    with executor(flags, overrides) as chosen:
        if any(flag.partition("=")[0] in ONLY_PRINT for flag in flags):
            compose(plan.grid()[0])
        with claimed_folder(out, command, plan) as folder:
            try:
                return Sweep(plan, folder, compose, chosen, _say).execute()
            except KeyboardInterrupt as stop:
                if any(out.glob("[0-9]*")):
                    stop.__notes__ = [f"The same command with out={out} resumes the sweep"]
                raise


def _folder(quoted: str) -> Path:
    """``out``, read as Hydra would read it."""
    with explained():
        override = OverridesParser.create().parse_override(f"out={quoted}")
        if override.is_sweep_override():
            raise InputError("a sweep has one out=DIR, and numbers its jobs inside it")
        out = OmegaConf.create({"out": override.value()}).out
    return Path(out).expanduser() if out else new_folder_name("sweep")


def _say(line: str) -> None:
    print(line, file=sys.stderr)  # looked up now, since a progress bar replaces it


@contextmanager
def _notes_on_stderr() -> Iterator[None]:
    shown = set()

    class Printer(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            line = (
                f"{'warning' if record.levelno > logging.INFO else 'note'}: {record.getMessage()}"
            )
            if line not in shown:
                shown.add(line)
                _say(line)

    logger, handler = logging.getLogger("rlflow"), Printer(logging.INFO)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
