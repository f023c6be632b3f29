"""The methods' YAML files, and experiment files."""

from dataclasses import asdict

import pytest
import yaml

from rlflow.cli.arguments import prepare
from rlflow.cli.compose import compose_job
from rlflow.core import InputError
from tests.method_configs import FILES, expected

PLAIN = "seed: 3\nmethod: {name: irl_f, gamma: 0.9}\ndata: {name: files, network: 'my, net'}\n"
HYDRAS = """\
# @package _global_
defaults:
  - override /method: irl_f
  - override /data: files
seed: 3
method: {gamma: 0.9}
data: {network: 'my, net'}
"""


def job(*arguments):
    return compose_job("fit", *prepare("fit", arguments))[0]


@pytest.fixture(autouse=True)
def _scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "conf/experiment").mkdir(parents=True)


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_a_methods_file_shows_every_setting_of_its_class(path):
    shown = yaml.safe_load(path.read_text())
    del shown["defaults"]
    assert shown == asdict(expected(path)), "run python -m tests.method_configs"


@pytest.mark.parametrize(
    ("text", "arguments"),
    [
        (PLAIN, ["experiment=conf/experiment/mine.yaml"]),
        (f"\ufeff{HYDRAS}", ["experiment=conf/experiment/mine.yaml"]),
        (HYDRAS, ["--config-dir", "conf", "experiment=mine"]),
        (HYDRAS, ["--config-dir=conf", "+experiment=mine"]),
        (HYDRAS, ["hydra.searchpath=[file://conf]", "+experiment=mine"]),
        (
            HYDRAS.replace("defaults:", "defaults:\n  - /config\n  - _self_"),
            ["--config-dir", "conf/experiment", "--config-name", "mine"],
        ),
    ],
)
def test_an_experiment_file_lies_beneath_the_command_line(tmp_path, text, arguments):
    (tmp_path / "conf/experiment/mine.yaml").write_text(text, "utf-8")
    fit = job(*arguments, "seed=4")
    assert (fit.method.name, fit.method.gamma, fit.seed) == ("irl_f", 0.9, 4)
    assert fit.data.network == "my, net"


def test_another_method_takes_none_of_the_files_settings(tmp_path):
    (tmp_path / "mine.yaml").write_text(PLAIN)
    fit = job("experiment=mine.yaml", "method=scaled")
    assert (fit.method.name, fit.seed) == ("scaled", 3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("seed: 1\nmethod: [", "mine.yaml, row 2: it is not YAML"),
        ("- 1", "must hold settings"),
        ("method: {name: irl_f, gama: 1}", "Did you mean gamma?"),
        ("sede: 1", "Did you mean seed?"),
        (None, "no such experiment file"),
    ],
)
def test_a_bad_experiment_file_is_refused(tmp_path, text, message):
    if text:
        (tmp_path / "mine.yaml").write_text(text)
    with pytest.raises(InputError, match=message):
        job("experiment=mine.yaml")
