"""Grids, searches, sweep files and launchers."""

import json
import os
import shutil
import sys
from functools import partial
from operator import attrgetter

import numpy as np
import pandas as pd
import pytest
import yaml
from wandb.sdk.launch.sweeps.utils import create_sweep_command_args

from rlflow.cli import main
from rlflow.cli.arguments import prepare
from rlflow.cli.compose import compose_job
from rlflow.cli.launchers import executor
from rlflow.cli.sweeps import plan_sweep
from rlflow.cli.usage import CONFIGS, options
from rlflow.experiments.run.executor import Failure
from rlflow.experiments.sweep.plan import Interval, SweepPlan
from rlflow.experiments.sweep.search import propose
from tests.commands import refusal, rlflow

FILES = {
    "net/link.csv": "link_id,from_node_id,to_node_id,length\na,A,B,1\nb,B,C,1\nc,B,C,2\n",
    "trips.csv": "trip_id,path,count\n1,a b,30\n2,a c,10\n",
    "counts.csv": "link_id,count\na,400\nc,120\n",
    "configs/method/bowl.yaml": "defaults:\n  - /schema@_here_: tests.toy_method.Bowl\n",
}
SEARCH = "method.x=tag(log,interval(0.01,1000))", "sweep.objective=cv_wape"


@pytest.fixture
def sweep(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)

    def run(out, *arguments):
        toy = [f"--config-dir={tmp_path}/configs", "method=bowl", f"data.network={tmp_path}/net"]
        return main(["-m", *toy, "wandb.mode=disabled", *arguments, f"out={tmp_path / out}"])

    return run


def test_a_failed_job_leaves_the_others_and_their_table(sweep, tmp_path, capsys):
    assert sweep("a, b", "method.x=1,99,2", "seed=0,2", "sweep.objective=cv_wape") == 1
    out = tmp_path / "a, b"
    assert "job 2 (method.x=99 seed=0): OverflowError" in (out / "failures.txt").read_text()
    assert "Best: method.x=1." in capsys.readouterr().out
    assert pd.read_csv(out / "runs.csv")["run"].tolist() == [0, 1, 4, 5]
    table = pd.read_csv(out / "table.csv")
    assert table[["method.x", "runs"]].to_numpy().tolist() == [[1, 2], [2, 2]]
    assert table["cv_wape_mean"].tolist() == pytest.approx([1, 1 + np.log(2)])
    assert table["cv_wape_spread"].tolist() == pytest.approx([2**0.5] * 2)
    metrics = rlflow(tmp_path / "all", "gather", f"runs={out}")
    assert metrics == {"runs": 4, "runs_unfinished": 2}
    assert (tmp_path / "all/table.csv").read_text() == (out / "table.csv").read_text()


def test_gather_tells_runs_apart_by_the_settings_that_differ(tmp_path, capsys):
    configs = [{"name": "a", "steps": 1}, {"name": "b", "steps": 2}]
    configs += [{"name": "c", **dict.fromkeys("wxyz", value)} for value in (None, 1, 1)]
    for seed, method in enumerate(configs):
        (folder := tmp_path / f"runs/{seed % 2}/{seed}").mkdir(parents=True)
        config = {"command": "fit", "seed": seed, "method": method}
        (folder / "config.yaml").write_text(yaml.safe_dump(config))
        (folder / "metrics.json").write_text(json.dumps({"wape": seed}))
    rlflow(tmp_path / "out", "gather", f"runs={tmp_path / 'runs'}")
    table = pd.read_csv(tmp_path / "out/table.csv").sort_values("wape_mean")
    assert list(table)[:6] == ["method", "method.w", "method.x", "method.y", "method.z", "runs"]
    assert table["wape_mean"].tolist() == [0, 1, 2, 3.5]
    assert "method=c method.w=1 method.x=1" in capsys.readouterr().out


def test_a_sweep_resumes_and_overwrites_nothing(sweep, tmp_path, capsys):
    assert sweep("out", "seed=0,1") == 0
    first = tmp_path / "out/0/metrics.json"
    written = first.stat().st_mtime_ns
    shutil.rmtree(tmp_path / "out/1")
    assert sweep("out", "seed=0,1") == 0
    assert (tmp_path / "out/1/metrics.json").exists()
    assert sweep("out", "seed=1,2") == 2
    assert "a sweep with other settings" in capsys.readouterr().err
    assert sweep("net", "seed=0,1") == 2
    assert [path.name for path in tmp_path.glob("net/*")] == ["link.csv"]
    (tmp_path / "net/link.csv").write_text(FILES["net/link.csv"] + "d,C,D,1\n")
    assert sweep("out", "seed=0,1") == 2
    assert "has changed since" in capsys.readouterr().err
    assert first.stat().st_mtime_ns == written


def test_a_search_outlives_failed_trials_and_can_be_extended(sweep, tmp_path):
    settings = *SEARCH, "sweep.batch=2", "sweep.seed=1"
    sweep("out", *settings, "sweep.trials=4")
    before = yaml.safe_load((tmp_path / "out/sweep.yaml").read_text())["trials"]
    assert sweep("out", *settings, "sweep.trials=8") == 1
    assert yaml.safe_load((tmp_path / "out/sweep.yaml").read_text())["trials"][:4] == before
    trials = pd.read_csv(tmp_path / "out/trials.csv")
    x = trials["method.x"].replace("default", "20").astype(float)
    assert len(trials) == 8
    assert (x > 50).any()
    assert trials["cv_wape"].isna().tolist() == (x > 50).tolist()
    assert trials["cv_wape"][0] == pytest.approx(np.abs(np.log(x[x <= 50])).min())


@pytest.mark.parametrize(("objective", "sign"), [("cv_wape", 1), ("validation_log_likelihood", -1)])
def test_a_bayesian_search_moves_to_the_best(objective, sign):
    plan = SweepPlan({"method.x": Interval(0, 100)}, "bayes", objective, trials=40)
    trials, errors = [{}], [50.0]
    while len(trials) < 40:
        new = propose(plan, trials, [sign * error for error in errors], 4)
        trials += new
        errors += [abs(float(trial["method.x"]) - 10) for trial in new]
    assert np.median(errors[-16:]) < 15  # random trials have 40


@pytest.mark.parametrize(
    "periods",
    [
        ["data.period=07:00-09:00,16:00-18:00"],
        ["data.period.start=07:00,16:00", "data.period.end=09:00,18:00"],
    ],
)
def test_periods_and_classes_are_one_sweep(sweep, tmp_path, periods):
    text = "link_id,begin,end,vehicle_class,count\n"
    for hour, kind, count in [(7, "car", 1), (7, "bus", 20), (16, "car", 300), (16, "bus", 4000)]:
        text += f"a,2024-05-06 {hour:02}:00,2024-05-06 {hour + 2:02}:00,{kind},{count}\n"
    (tmp_path / "counts.csv").write_text(text)
    counts = f"data.counts={tmp_path / 'counts.csv'}"
    assert sweep("out", counts, *periods, "data.vehicle_class=car,car+bus") == 0
    table = pd.read_csv(tmp_path / "out/table.csv")
    columns = ["data.period.start", "data.period.end", "data.vehicle_class", "count_total_mean"]
    assert table[columns].to_numpy().tolist() == [
        ["07:00", "09:00", "car", 1],
        ["07:00", "09:00", "car+bus", 21],
        ["16:00", "18:00", "car", 300],
        ["16:00", "18:00", "car+bus", 4300],
    ]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["sweep=irl_f", "sweep.objective=wape"], "not a validation figure"),
        (["sweep=em", "sweep.objective=test_log_likelihood"], "not a validation figure"),
        (["-m", "method=irl_f", "method.gamma=interval(0.9,1)"], "needs sweep.objective"),
        (["sweep=irl_f", "seed=int(interval(0,9))"], "only a method's settings are searched"),
        (["sweep=irl_f", "sweep.trails=3"], "Did you mean trials?"),
        (["sweep=irl_f", "sweep.trials=x"], "a whole number"),
        (["sweep=nope"], "neither a file nor one of"),
        (["-m", "sede=0,1"], "Did you mean seed?"),
        (["-m", "seed=0,1", "data.network=nowhere"], "no job finished. job 0 (seed=0): nowhere"),
        (["-m", "data.period.start=1:00,2:00,3:00", "data.period.end=4:00,5:00"], "give pairs"),
        (["-m", "launcher=joblib", "launcher.jobs=2"], "Did you mean n_jobs?"),
        (["launcher=joblib"], "Add -m"),
        (["gather"], "needs runs=DIR"),
        (["gather", "runs=nowhere"], "no such folder"),
    ],
)
def test_bad_sweeps_are_refused(arguments, message, tmp_path, capsys):
    assert message in refusal(capsys, tmp_path / "out", *arguments)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("method: [", "it is not YAML"),
        ("- 1", "needs method and parameters"),
        ("{method: grid, parameters: {seed: {values: 3}}}", "must be a list"),
        ("{method: grid, parameters: {}, metric: {name: cv_wape, goal: maximize}}", "minimize"),
    ],
)
def test_a_bad_sweep_file_is_named(text, message, tmp_path, capsys):
    (tmp_path / "mine.yaml").write_text(text)
    error = refusal(capsys, tmp_path / "out", f"sweep={tmp_path / 'mine.yaml'}")
    assert "mine.yaml" in error
    assert message in error


def test_a_missing_extra_names_its_install_command(tmp_path, capsys, monkeypatch):
    for module in ("optuna", "hydra_plugins.hydra_submitit_launcher"):
        monkeypatch.setitem(sys.modules, module, None)
    assert ".[tune]" in refusal(capsys, tmp_path / "out", "sweep=irl_f")
    assert ".[slurm]" in refusal(capsys, tmp_path / "out", "-m", "launcher=slurm")


def agent_arguments(name, end):
    """What a W&B agent would give the program, at one end of every parameter's range."""
    file = yaml.safe_load((CONFIGS / f"sweep/{name}.yaml").read_text())
    assert file["command"][:2] + file["command"][-1:] == [
        "${env}",
        "${program}",
        "${args_no_hyphens}",
    ]
    chosen = {
        key: {"value": (given.get("values") or [given["min"], given["max"]])[end]}
        for key, given in file["parameters"].items()
    }
    words = create_sweep_command_args({"args": chosen})["args_no_hyphens"]
    return [*file["command"][2:-1], *words], chosen


@pytest.mark.parametrize("name", options("sweep"))
def test_a_ready_sweep_gives_valid_jobs_here_and_under_an_agent(name):
    plan = plan_sweep({"sweep": name})
    trial = propose(plan, [{}], [1.0], 1)[0]
    job, _ = compose_job("fit", [], plan.grid(with_tuned=False)[0] | trial)
    assert (job.method.name, job.wandb.mode) == (name, "offline")
    assert bool(job.holdout) == plan.objective.startswith("validation_")
    for end in (0, -1):
        arguments, chosen = agent_arguments(name, end)
        job, _ = compose_job("fit", *prepare("fit", arguments))
        assert job.wandb.mode == "online"
        for key, one in chosen.items():
            assert attrgetter(key)(job) == one["value"]


def test_an_agents_command_line_reports_the_metric(tmp_path):
    arguments, _ = agent_arguments("irl_f", 0)
    arguments.remove("wandb.mode=online")
    assert rlflow(tmp_path / "out", *arguments, "method.effect_sd=None", "data.size=6")["cv_wape"]


def test_launchers_give_the_same_results(sweep, tmp_path):
    data = [f"data.{name}={tmp_path / name}.csv" for name in ("trips", "counts")]
    results = []
    for name in ("null", "joblib", "submitit_local"):
        launcher = [f"launcher={name}"] * (name != "null")
        assert sweep(name, "method=scaled,ipf", *data, *launcher) == 0
        runs = sorted(tmp_path.glob(f"{name}/*/metrics.json"))
        results.append([json.loads(path.read_text())["count_wape"] for path in runs])
    assert results[0] == results[1] == results[2]
    assert len(set(results[0])) == 2


def test_submitit_outlives_a_dead_job_and_limits_threads(tmp_path, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "64")
    tasks = [partial(os._exit, 9), partial(os.getenv, "OMP_NUM_THREADS"), partial(int, "x")]
    with executor([], {"launcher": "submitit_local"}) as local:
        results = dict(local.run(tasks, tmp_path))
    assert isinstance(results[0], Failure)
    assert results[1] == "1"
    assert results[2].message.startswith("ValueError")
