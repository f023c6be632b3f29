"""Nothing that fails after the fit, or is interrupted, costs the fitted model."""

import errno
import json
import shlex
import socket
import sys
from pathlib import Path

import psutil
import pytest

from rlflow import load_model
from rlflow.cli import main
from rlflow.core import InputError
from rlflow.core.flows import FlowUnit
from rlflow.experiments import models
from rlflow.experiments.fit import command
from rlflow.experiments.run import fitted
from tests.commands import refusal, rlflow, table
from tests.release.runs import FILES

FIT = ["method=irl_f", "data.network=roads", "data.trips=trips.csv", "data.counts=counts.csv"]
FIT += ["folds=2"]
QUIET = [*FIT, "wandb.mode=disabled"]
FULL = OSError(errno.ENOSPC, "No space left on device")
STAGES = {
    "flows": "rlflow.experiments.run.job.write_table",
    "diagnostics": "rlflow.experiments.fit.command._findings",
    "cross-validation": "rlflow.evaluation.validation.fit_method",
    "baseline": "rlflow.experiments.fit.flow_results.fit_method",
    "map": "rlflow.experiments.fit.flow_results.flow_map",
    "report": "rlflow.experiments.run.job.write_report",
    "metrics": "rlflow.experiments.run.job._plain",
    "tracking": "rlflow.experiments.run.tracking.Tracker.results",
}


@pytest.fixture(autouse=True)
def _inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(text)


def raising(error):
    def fail(*args, **kwargs):
        raise type(error)(*error.args)

    return fail


def stopped(monkeypatch, stage, error, *arguments):
    with monkeypatch.context() as patch:
        patch.setattr(STAGES[stage], raising(error))
        return main([*QUIET, *arguments])


def forbid_fits(monkeypatch):
    monkeypatch.setattr(command, "fit_method", raising(AssertionError("fitted again")))


@pytest.mark.parametrize("stage", STAGES)
def test_the_model_outlives_each_stage(stage, monkeypatch, capsys):
    assert stopped(monkeypatch, stage, KeyboardInterrupt(), "out=run") == 130
    forbid_fits(monkeypatch)
    assert stopped(monkeypatch, stage, FULL, "out=run") == 2
    lines = [line for line in capsys.readouterr().err.splitlines() if line.startswith("rlflow:")]
    assert len(lines) == 2
    for line in lines:
        held, lacking = line.split("run.partial holds its model")[1].split("It lacks")
        assert "flows.csv" in (lacking if stage == "flows" else held)
        assert ("metrics.json" in lacking) == (stage != "tracking")
    assert not Path("run").exists()
    flows = load_model("run.partial").flows().links
    if stage != "flows":
        assert table("run.partial/flows.csv")["flow"].tolist() == pytest.approx(flows)
    with pytest.raises(InputError, match=r"opens as run\.partial"):
        load_model("run")


def test_a_bug_keeps_its_traceback_and_the_model(monkeypatch):
    with pytest.raises(ZeroDivisionError) as bug:
        stopped(monkeypatch, "diagnostics", ZeroDivisionError(), "out=run")
    assert "The fit is safe" in bug.value.__notes__[0]
    assert load_model("run.partial").status.converged


def test_a_finished_run_is_the_same_as_one_that_never_stopped(monkeypatch):
    whole = rlflow(Path("whole"), *FIT)
    stopped(monkeypatch, "baseline", KeyboardInterrupt(), "out=run")
    forbid_fits(monkeypatch)
    assert rlflow(Path("run"), *FIT) | {"seconds": 0} == whole | {"seconds": 0}
    assert {one.name for one in Path("run").rglob("*")} == {
        one.name for one in Path("whole").rglob("*")
    }
    for path in Path("whole").glob("*.csv"):
        assert Path("run", path.name).read_bytes() == path.read_bytes()


def test_only_settings_that_leave_the_model_alone_may_change(monkeypatch, capsys):
    stopped(monkeypatch, "cross-validation", KeyboardInterrupt(), "out=run")
    assert main([*QUIET, "out=run", "method.gamma=0.9"]) == 2
    assert "the fitted model of a run with other settings" in capsys.readouterr().err
    forbid_fits(monkeypatch)
    assert "cv_wape" not in rlflow(Path("run"), *FIT, "folds=0")


def test_the_same_command_without_out_finds_its_fit(monkeypatch):
    stopped(monkeypatch, "report", FULL, "folds=0")
    (partial,) = Path("outputs").iterdir()
    assert main([*QUIET, "folds=0", "seed=1"]) == 0
    assert partial.exists()
    forbid_fits(monkeypatch)
    assert main([*QUIET, "folds=0"]) == 0
    assert (partial.with_suffix("") / "report.html").exists()


def test_an_interruption_while_saving_waits_for_the_model(monkeypatch):
    def interrupted(model, folder, save=fitted.save_model):
        monkeypatch.setattr(fitted, "save_model", save)
        folder.mkdir()
        raise KeyboardInterrupt

    monkeypatch.setattr(fitted, "save_model", interrupted)
    assert main([*QUIET, "out=run"]) == 130
    assert load_model("run.partial").status.converged


def test_half_a_part_never_joins_the_model(monkeypatch):
    def half(folder, value, part, write=models.write_model):
        write(folder, value, part)
        (structure,) = folder.glob(f"*{part}*.json")
        structure.write_text("{")
        raise FULL

    monkeypatch.setattr(models, "write_model", half)
    with pytest.raises(OSError, match="No space"):
        models.save_unit(FlowUnit(per="day"), Path("run/model"))
    assert list(Path("run").rglob("*")) == [Path("run/model")]


def test_a_folder_that_is_taken_meanwhile_costs_nothing(monkeypatch, capsys):
    monkeypatch.setattr(STAGES["tracking"], lambda *_: Path("run").write_text("precious"))
    assert main([*QUIET, "out=run", "folds=0"]) == 2
    assert "lacks only its final name" in capsys.readouterr().err
    assert load_model("run.partial").status.converged


def test_what_can_be_checked_is_refused_before_the_fit(monkeypatch, capsys):
    forbid_fits(monkeypatch)
    assert "cannot write the run here" in refusal(capsys, Path("trips.csv/run"), *FIT)
    monkeypatch.setitem(sys.modules, "pyogrio", None)
    assert '".[gis]"' in refusal(capsys, Path("run"), *FIT, "export=[gpkg]")


def test_a_missing_login_is_refused_before_the_fit(monkeypatch, capsys, tmp_path):
    forbid_fits(monkeypatch)
    monkeypatch.delenv("WANDB_API_KEY", raising=False)
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setenv("WANDB_BASE_URL", f"http://127.0.0.1:{closed.getsockname()[1]}")
        assert main([*FIT, "out=run", "wandb.mode=online"]) == 2
    assert "W&B did not start" in capsys.readouterr().err
    assert not list(tmp_path.glob("run*"))


@pytest.mark.parametrize("calls", [["init"], ["Run.log", "Run.save", "Run.finish"]])
def test_a_failure_of_tracking_is_a_warning(calls, monkeypatch, capsys):
    for call in calls:
        monkeypatch.setattr(f"wandb.{call}", raising(RuntimeError("as planned")))
    assert main([*FIT, "out=run", "folds=0", "wandb.mode=offline"]) == 0
    assert "warning: W&B did not" in capsys.readouterr().err
    assert json.loads(Path("run/metrics.json").read_text())["converged"]


def open_files(folder):
    """Windows would not rename a folder that has one."""
    processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
    files = [file for one in processes if one.status() != "zombie" for file in one.open_files()]
    return [file.path for file in files if file.path.startswith(str(folder))]


def test_an_offline_run_is_whole_in_its_folder_and_closed_before_the_rename(
    monkeypatch, capsys, tmp_path
):
    stopped(monkeypatch, "report", FULL, "out=a run", "folds=0")
    still_open, replace = [], Path.replace

    def rename(old, new):
        if old.name == "a run.partial":
            still_open.append(open_files(old))
        return replace(old, new)

    monkeypatch.setattr(Path, "replace", rename)
    assert main([*FIT, "out=a run", "folds=0", "wandb.mode=offline"]) == 0
    assert still_open == [[]]
    (line,) = [line for line in capsys.readouterr().out.splitlines() if "wandb sync" in line]
    (tracked,) = map(Path, shlex.split(line.partition("wandb sync")[2]))
    records = next(tracked.glob("*.wandb")).read_bytes()
    assert b"irl_f/counts_gradient" in records  # a curve of the earlier run's fit
    assert b"staging" not in records
    (flows,) = tracked.glob("files/media/table/flows*")
    assert flows.name.encode() in records
    assert len(json.loads(flows.read_text())["data"]) == 8
    assert not any(path.is_symlink() for path in tracked.rglob("*"))
