"""W&B's sweep files, the ranking over seeds, and settings that an objective cannot see."""

import re
from dataclasses import fields

import numpy as np
import pandas as pd
import pytest
from wandb.sdk.launch.sweeps.utils import create_sweep_command_args

from rlflow.cli import main
from rlflow.cli.arguments import prepare
from rlflow.cli.compose import compose_job
from rlflow.cli.sweeps import plan_sweep
from rlflow.cli.usage import options
from rlflow.core import InputError
from rlflow.experiments.sweep.search import propose
from rlflow.experiments.sweep.unseen import NEEDS, NEVER, why_unseen, without_effect

METRIC = "metric: {name: cv_wape}\n"


@pytest.fixture
def plan(tmp_path):
    def read(text, **given):
        (tmp_path / "mine.yaml").write_text(text)
        return plan_sweep({"sweep": str(tmp_path / "mine.yaml"), **given})

    return read


@pytest.fixture
def sweep(tmp_path, monkeypatch):
    """Runs a file on the bowl, whose error is |ln x| + seed, and returns ``runs.csv``."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "net").mkdir()
    (tmp_path / "net/link.csv").write_text("link_id,from_node_id,to_node_id\na,A,B\nb,B,C\n")

    def run(text, *arguments):
        command = "command: [rlflow, method=tests.toy_method.Bowl, data.network=net]\n"
        (tmp_path / "mine.yaml").write_text(text if "command" in text else command + text)
        assert main(["sweep=mine.yaml", "wandb.mode=disabled", "out=out", *arguments]) == 0
        return pd.read_csv("out/runs.csv")

    return run


def test_nested_parameters_and_ranges_are_ranked_by_their_mean_over_seeds(sweep, capsys):
    parameters = "{method: {parameters: {x: {values: [4, 2]}}}, seed: {min: 0, max: 2}}"
    assert len(sweep(f"method: grid\n{METRIC}parameters: {parameters}")) == 6
    trials = pd.read_csv("out/trials.csv")
    assert trials["method.x"].tolist() == [2, 4]
    assert trials["cv_wape"].tolist() == pytest.approx(np.log([2, 4]) + 1)
    assert trials["cv_wape_spread"].tolist() == pytest.approx([1, 1])
    assert "with 3 of the 3 seeds" in " ".join(capsys.readouterr().out.split())


def test_a_value_without_probability_is_never_run(sweep):
    parameters = "{method.x: {values: [1, 2], probabilities: [0.0, 1.0]}}"
    runs = sweep(f"method: random\nrun_cap: 3\n{METRIC}parameters: {parameters}")
    assert runs["cv_wape"].tolist() == pytest.approx([np.log(2)])


def test_a_random_sweep_needs_no_metric_and_then_draws_seeds_too(sweep):
    parameters = "{method.x: {min: 1.0, max: 9.0}, seed: {min: 0, max: 100000}}"
    runs = sweep(f"method: random\nrun_cap: 3\nparameters: {parameters}")
    assert len(runs) == runs["seed"].nunique() == runs["method.x"].nunique() == 3


@pytest.mark.parametrize(
    ("limit", "tried"),
    [
        (f"run_cap: 3\n{METRIC}", [9, 9, 2]),
        ("metric: {name: cv_wape, target: 1.5}\n", [9, 9, 2, 2]),
    ],
)
def test_a_grid_ends_at_its_cap_or_its_target(sweep, limit, tried):
    parameters = "{seed: {values: [0, 1]}, method.x: {values: [9, 2, 1]}}"
    assert sweep(f"method: grid\n{limit}parameters: {parameters}")["method.x"].tolist() == tried
    assert pd.read_csv("out/trials.csv")["cv_wape"].count() == len(tried) // 2


def test_a_search_ends_at_its_target(sweep):
    text = "method: bayes\nmetric: {name: cv_wape, target: 3}\n"
    assert len(sweep(text + "parameters: {method.x: {distribution: beta, a: 50}}")) == 1


def test_the_command_may_name_a_config_folder_and_the_environment(sweep, tmp_path, monkeypatch):
    (tmp_path / "conf/method").mkdir(parents=True)
    schema = "defaults:\n  - /schema@_here_: tests.toy_method.Bowl\n"
    (tmp_path / "conf/method/bowl.yaml").write_text(schema)
    monkeypatch.setenv("ROADS", "net")
    command = "[rlflow, --config-dir, conf, method=bowl, 'data.network=${envvar:ROADS}']"
    assert len(sweep(f"method: grid\ncommand: {command}\nparameters: {{seed: {{value: 1}}}}")) == 1


def test_the_cap_of_a_search_counts_the_runs_of_its_file(plan):
    text = f"method: bayes\nrun_cap: 12\n{METRIC}"
    text += "parameters: {method.x: {min: 1, max: 9}, seed: {min: 0, max: 2}}"
    assert (plan(text).trials, plan(text).axes["seed"]) == (4, ["0", "1", "2"])
    assert plan(text, seed="0,1").trials == 12


def test_a_grid_takes_steps_as_wandb_does(plan):
    text = "method: grid\nparameters: {x: {distribution: q_uniform, min: 0.1, max: 0.4, q: 0.1}}"
    assert plan(text).axes["x"] == ["0.1", "0.2", "0.3"]


def rounded(values, q):
    return np.round(values / q) * q


@pytest.mark.parametrize(
    ("parameter", "simulate"),
    [
        ("log_uniform, min: -2, max: 1", lambda r, n: np.exp(r.uniform(-2, 1, n))),
        ("inv_log_uniform, min: 1, max: 3", lambda r, n: 1 / np.exp(r.uniform(1, 3, n))),
        ("inv_log_uniform_values, min: 1e-2, max: 1", lambda r, n: 10 ** -r.uniform(0, 2, n)),
        ("q_uniform, min: 0, max: 9, q: 2", lambda r, n: rounded(r.uniform(0, 9, n), 2)),
        ("q_log_uniform, min: 0, max: 3", lambda r, n: np.exp(r.uniform(0, 3, n)).round()),
        (
            "q_log_uniform_values, min: 8, max: 256, q: 8",
            lambda r, n: rounded(2 ** r.uniform(3, 8, n), 8),
        ),
        ("normal, mu: 3, sigma: 2", lambda r, n: r.normal(3, 2, n)),
        ("q_normal", lambda r, n: r.normal(size=n).round()),
        ("log_normal, mu: 1, sigma: 0.5", lambda r, n: r.lognormal(1, 0.5, n)),
        ("q_log_normal, mu: 1, q: 0.5", lambda r, n: rounded(r.lognormal(1, 1, n), 0.5)),
        ("beta, a: 2, b: 5", lambda r, n: r.beta(2, 5, n)),
        ("q_beta, a: 5, q: 0.25", lambda r, n: rounded(r.beta(5, 1, n), 0.25)),
        (
            "categorical_w_probabilities, values: [1, 2, 3], probabilities: [0.1, 0.7, 0.2]",
            lambda r, n: r.choice([1, 2, 3], n, p=[0.1, 0.7, 0.2]),
        ),
    ],
)
def test_draws_follow_the_distribution(plan, parameter, simulate):
    search = plan(f"method: random\nparameters: {{method.x: {{distribution: {parameter}}}}}")
    drawn = np.array([float(trial["method.x"]) for trial in propose(search, [], [], 200)])
    simulated = simulate(np.random.default_rng(0), 20_000)
    assert max(abs((drawn <= x).mean() - (simulated <= x).mean()) for x in drawn) < 0.12


def test_a_bayesian_search_learns_through_a_distribution(plan):
    parameter = "{distribution: q_normal, mu: 50, sigma: 20}"
    search = plan(f"method: bayes\nrun_cap: 40\n{METRIC}parameters: {{method.x: {parameter}}}")
    trials, errors = [], []
    while len(trials) < 40:
        trials += propose(search, trials, errors, 4)
        errors = [abs(int(trial["method.x"]) - 30) for trial in trials]
    assert np.median(errors[-16:]) < 10  # random trials have 21


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("parameters: {seed: 3}", "seed is 3, but needs a value"),
        ("parameters: {seed: {valus: [1]}}", "seed needs a value, values"),
        ("parameters: {seed: {values: [1], q: 2}}", "a key of seed (categorical) is 'q'"),
        ("parameters: {method.x: {min: 1}}", "method.x (uniform) needs max"),
        ("parameters: {method.x: {min: 2, max: 1}}", "at least its min"),
        ("parameters: {method.x: {min: a, max: 1}}", "the min of method.x is 'a'"),
        ("parameters: {method.x: {distribution: normal, sigma: 0}}", "above 0"),
        ("parameters: {method.x: {distribution: log_uniform, min: 1, max: 1000}}", "logarithm"),
        ("parameters: {method.x: {values: [1, 2], probabilities: [1]}}", "as long as"),
        ("parameters: {method.x: {values: [1, 2], probabilities: [1, 1]}}", "sum to 1"),
        ("parameters: {holdout: {min: 0.1, max: 0.2}}", "holdout has the distribution uniform"),
        ("parameters: {seed: {min: 0, max: 1000000000}}", "at most 10,000"),
        ("parameters: {}\nruncap: 3", "a key of the sweep is 'runcap'"),
    ],
)
def test_a_fault_is_named_with_its_parameter(plan, text, message):
    with pytest.raises(InputError, match=f"mine.yaml: .*{re.escape(message)}"):
        plan(f"method: random\n{METRIC}{text}")


def test_what_needs_a_server_is_not_dropped_silently(plan, caplog):
    text = "method: grid\nproject: roads\nearly_terminate: {type: hyperband}\nparameters: {}"
    assert plan(text).axes == {"wandb.project": ["roads"]}
    assert "early_terminate needs W&B's server" in caplog.text


def test_an_agents_nested_parameters_give_the_same_job():
    nested = {
        "features": ["length"],
        "effect_sd": None,
        "gnn": {"width": 8},
        "learn_u_turns": False,
    }
    words = create_sweep_command_args({"args": {"method": {"value": nested}}})["args_no_hyphens"]
    method = compose_job("fit", *prepare("fit", ["method=irl_f", *words]))[0].method
    assert (method.features, method.gnn.width, method.learn_u_turns) == (["length"], 8, False)


def test_a_sweep_says_what_its_objective_cannot_see(sweep, capsys):
    command = "command: [rlflow, method=crl_f, method.oracle=exact, data.size=6, folds=2]\n"
    parameters = "{method.dqn.width: {values: [4, 8]}, method.appropo.max_calls: {value: 5}}"
    runs = sweep(f"method: grid\n{METRIC}{command}parameters: {parameters}")
    assert runs["cv_wape"].nunique() == 1
    assert "cannot see method.dqn.width: it needs method.oracle=dqn" in capsys.readouterr().err


def test_ties_show_a_setting_without_effect():
    trials = [{}, *({"a": a, "b": b} for a in "12" for b in "xyz")]
    assert without_effect(trials, [0, 1, 1, 1, 2, 2, np.nan]) == {"b": 5}
    assert not without_effect(trials, [0, 1, 1, 1, 2, 2, 3])


@pytest.mark.parametrize("name", options("sweep"))
def test_a_ready_sweep_varies_only_what_its_objective_sees(name):
    ready = plan_sweep({"sweep": name})
    method = compose_job("fit", [], ready.grid(with_tuned=False)[0])[0].method
    assert [key for key in ready.tuned if why_unseen(key, method, ready.tuned)] == []
    listed = {*NEVER.get(name, ()), *NEEDS.get(name, ())}
    listed |= {other for other, _ in NEEDS.get(name, {}).values()}
    assert listed <= {field.name for field in fields(method)}
