"""Ctrl-C and SIGTERM, sent to real processes."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

import psutil
import pytest

from rlflow import load_model

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="it sends POSIX signals")
ROOT = Path(__file__).parents[2]


@dataclass
class Endless:
    """A baseline that says when it has begun."""

    name: ClassVar[str] = "endless"

    def fit(self, network):
        Path(f"began-{os.getpid()}").touch()
        time.sleep(600)


class Deaf(Endless):
    """As compiled code is."""

    def fit(self, network):
        with suppress(KeyboardInterrupt):
            super().fit(network)
        time.sleep(600)


def is_running(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


def interrupt(folder, number, send, baseline, *arguments, jobs=1):
    """The exit status, and the lines that came after the signal."""
    settings = ["method=scaled", "data.size=6", f"baselines=[tests.cli.test_interrupts.{baseline}]"]
    with (folder / "log").open("w") as log:
        process = subprocess.Popen(
            [sys.executable, "-m", "rlflow", *arguments, *settings, "out=run"],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": str(ROOT)},
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
    try:
        while len(list(folder.glob("began-*"))) < jobs:  # a slower one would still print
            assert process.poll() is None, (folder / "log").read_text()
            time.sleep(0.05)
        before = len((folder / "log").read_text())
        children = psutil.Process(process.pid).children(recursive=True)
        assert children  # workers, or the service of W&B
        send(process.pid, number)
        status, deadline = process.wait(60), time.monotonic() + 30
        while any(map(is_running, children)):
            assert time.monotonic() < deadline, "a process was left behind"
            time.sleep(0.05)
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
    return status, (folder / "log").read_text()[before:].splitlines()


@pytest.mark.parametrize(
    ("number", "baseline"), [(signal.SIGTERM, "Endless"), (signal.SIGINT, "Deaf")]
)
def test_a_signal_ends_a_run_with_one_line_and_keeps_its_model(number, baseline, tmp_path):
    status, (line,) = interrupt(tmp_path, number, os.kill, baseline)
    assert status == 128 + number
    assert line.startswith("rlflow: interrupted. The fit is safe")
    assert load_model(tmp_path / "run.partial").flows().links.any()


def test_ctrl_c_leaves_no_worker(tmp_path):
    sweep = ["-m", "seed=0,1", "launcher=joblib", "launcher.n_jobs=2", "wandb.mode=disabled"]
    status, lines = interrupt(tmp_path, signal.SIGINT, os.killpg, "Endless", *sweep, jobs=2)
    assert status == 130
    assert lines == ["rlflow: interrupted. The same command with out=run resumes the sweep"]
    assert any(tmp_path.glob("run/*.partial/model/model.json"))
