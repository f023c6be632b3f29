"""A command imports only the heavy libraries that it uses, and runs where little can be written."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.release.runs import FILES, ROUTES

ROOT = Path(__file__).parents[2]
UNUSED = {"torch", "torch_geometric", "matplotlib", "sklearn", "gymnasium", "networkx", "joblib"}
UNUSED |= {"scipy.optimize", "scipy.spatial", "scipy.stats", "arviz_stats", "sumolib", "openpyxl"}
SCRIPT = """
import json, pathlib, sys
from rlflow.cli import main
status = main()
pathlib.Path("modules.json").write_text(json.dumps(list(sys.modules)))
sys.exit(status)
"""


def run(folder, arguments, **environment):
    """The output of a command in a process of its own, and the modules that it imported."""
    for name, text in FILES.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT, *arguments.split()],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(ROOT)} | environment,
        capture_output=True,
    )
    assert done.returncode == 0, done.stderr.decode(errors="replace")
    return done, set(json.loads((folder / "modules.json").read_text()))


def test_check_needs_no_kernel_and_no_tracking_and_prints_in_any_encoding(tmp_path):
    arguments = f"check {ROUTES} data.counts=counts.csv out=上海"
    done, modules = run(tmp_path, arguments, PYTHONIOENCODING="cp1252")
    assert modules & {*UNUSED, "numba", "wandb"} == set(), "import these where they are used"
    assert (tmp_path / "上海/report.html").exists()
    assert r"Wrote \u4e0a\u6d77" in done.stdout.decode("cp1252")


@pytest.mark.skipif(sys.platform != "linux", reason="other systems keep their caches elsewhere")
def test_a_route_choice_fit_needs_no_torch_and_no_home(tmp_path):
    nowhere = str(tmp_path / "trips.csv" / "home")  # under a file, so that not even root can write
    homes = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "XDG_CONFIG_HOME", "XDG_DATA_HOME"), nowhere)
    done, modules = run(tmp_path, f"{ROUTES} out=run", **homes)
    assert modules & UNUSED == set(), "import these where they are used"
    assert {"numba", "wandb"} <= modules
    assert b"W&B did not" not in done.stderr
    assert any(tmp_path.glob("run/wandb/offline-run-*/files/media/table/flows*"))
