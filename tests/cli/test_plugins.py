"""A package from outside, really installed, and a module that only a class path names."""

import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest

from rlflow import InputError, load_model
from rlflow.cli import main
from rlflow.core.stored import stored
from tests.commands import refusal, rlflow, table

OUTSIDE, ROOT = Path(__file__).parent / "outside", Path(__file__).parents[2]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plugins")
    source, site = shutil.copytree(OUTSIDE, folder / "source"), folder / "site"
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--disable-pip-version-check"]
    subprocess.run(
        [sys.executable, "-m", "pip", "install", "-q", *offline, "-t", site, source], check=True
    )
    loose = (OUTSIDE / "outside_rl/methods.py").read_text()
    (site / "loose_rl.py").write_text(loose.replace("outside_expanded", "loose_expanded"))
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(site)
        patch.setenv("PYTHONPATH", os.pathsep.join(map(str, [site, ROOT])))
        yield site


pytestmark = pytest.mark.usefixtures("site")


def python(*arguments):
    return subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True)


def ask(run, out, *more):
    """In a process that has imported no plug-in."""
    settings = [f"model={run}", f"out={out}", "wandb.mode=disabled", *more]
    return python("-m", "rlflow", "volumes", *settings)


def flows(run):
    return table(run / "flows.csv")["flow"].tolist()


def test_an_installed_method_is_fitted_compared_and_asked(tmp_path):
    metrics = rlflow(tmp_path / "fit", "method=expanded", "data=fork")
    assert metrics["count_wape"] == metrics["scaled_count_wape"] == 0
    assert metrics["tenfold_count_wape"] == 50
    assert ask(tmp_path / "fit", tmp_path / "out").returncode == 0
    assert table(tmp_path / "out/turns.csv")["flow"].tolist() == [600, 200]


def test_the_model_of_a_class_path_opens_once_its_module_is_named(tmp_path):
    run = tmp_path / "fit"
    rlflow(run, "method=loose_rl.Expanded", "method.probe_share=0.25", "data=loose_rl.Fork")
    assert "loose_rl" not in (run / "model/model.json").read_text()
    refused = ask(run, tmp_path / "out")
    assert refused.returncode == 2
    assert "'loose_expanded'" in refused.stderr
    assert "plugins=[MODULE]" in refused.stderr
    assert ask(run, tmp_path / "out", "plugins=[loose_rl]").returncode == 0
    assert table(tmp_path / "out/turns.csv")["flow"].tolist() == [120, 40]


def test_help_lists_plugins_and_imports_nothing():
    script = "import sys, rlflow.cli; rlflow.cli.main(['--help']); print(*sys.modules)"
    words = set(python("-c", script).stdout.replace(",", " ").split())
    assert {"expanded", "halved", "fork", "toll", "planner", "tenfold"} <= words
    assert not {"outside_rl", "numpy", "hydra"} & words


def test_plugins_sweep(tmp_path):
    methods = "method=expanded,halved,loose_rl.Tenfold"
    assert main(["-m", methods, "data=fork", f"out={tmp_path / 'out'}", "wandb.mode=disabled"]) == 0
    runs = [path.parent for path in tmp_path.rglob("flows.csv")]
    assert sorted(flows(run)[0] for run in runs) == [80, 400, 800]


@pytest.mark.parametrize("form", ["--config-dir={}", "hydra.searchpath=[file://{}]"])
def test_a_folder_of_configs(tmp_path, form):
    (tmp_path / "conf/method").mkdir(parents=True)
    text = "defaults:\n  - /schema@_here_: loose_rl.Expanded\n  - _self_\nprobe_share: 1\n"
    (tmp_path / "conf/method/mine.yaml").write_text(text)
    rlflow(tmp_path / "out", form.format(tmp_path / "conf"), "method=mine", "data=fork", "folds=0")
    assert flows(tmp_path / "out") == [40, 30, 10]


@pytest.mark.parametrize("more", [["method.effect_sd=0"], []])
def test_a_reward(tmp_path, more):
    linear = ["method=ru_irl", "method.features=[length]", "method.fixed.length=0"]
    reward = ["method.reward=toll", "method.reward_options.link=q", *more]
    rlflow(tmp_path / "out", *linear, *reward, "data=fork", "folds=0")
    assert load_model(tmp_path / "out").reward.plugin.amount == pytest.approx(1.1)  # log(30 / 10)
    assert flows(tmp_path / "out") == pytest.approx([40, 30, 10], abs=0.05)


def test_an_oracle(tmp_path, capsys):
    settings = ["method=crl_f", "data=fork", "folds=0"]
    rlflow(tmp_path / "a", *settings, "method.oracle=planner", "method.oracle_options.note=mine")
    assert "warning: mine" in capsys.readouterr().err
    rlflow(tmp_path / "b", *settings, "method.oracle=exact")
    assert flows(tmp_path / "a") == flows(tmp_path / "b")


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ("method=nowhere.Method", "cannot import nowhere.Method"),
        ("method=outside_rl.learning.NotingPlanner", "must be a dataclass"),
        ("baselines=[loose_rl.Missing]", "cannot import loose_rl.Missing"),
        ("method=ru_irl method.reward=tol", "toll"),
        ("method=ru_irl method.reward=toll method.reward_options.lnk=q", "'lnk'"),
        ("method=crl_f method.oracle_options.note=x", "oracle=dqn is built in"),
    ],
)
def test_mistakes_are_named(tmp_path, capsys, settings, cause):
    assert cause in refusal(capsys, tmp_path / "out", "data=fork", *settings.split())


@pytest.mark.parametrize("kind", ["network", "seirl", "outside_expanded"])
def test_a_second_class_cannot_take_a_stored_name(kind):
    import outside_rl.methods  # noqa: F401

    with pytest.raises(InputError, match=f"cannot be stored as '{kind}'"):
        stored(kind)(dataclass(type("Other", (), {"__module__": __name__})))


def test_opening_a_model_imports_only_what_it_needs():
    script = "import sys, rlflow; rlflow.load_model(sys.argv[1]).flows(); print(*sys.modules)"
    modules = set(python("-c", script, ROOT / "tests/saved_models/1/route_flows").stdout.split())
    assert "rlflow.models.route_flows" in modules
    assert not {"torch", "gymnasium", "rlflow.methods", "outside_rl"} & modules
