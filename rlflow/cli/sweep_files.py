"""Sweep files. They have W&B's format, so one file serves ``rlflow sweep=`` and ``wandb sweep``."""

import logging
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from rlflow.cli.arguments import config_folder, override_text, prepare
from rlflow.cli.sweep_parameters import finite_number, flat_parameters, parameter_axis
from rlflow.cli.usage import config_files, options
from rlflow.core import InputError
from rlflow.core.errors import check_choice, check_setting
from rlflow.experiments.sweep.distributions import Distribution
from rlflow.experiments.sweep.plan import GOALS, METHODS, is_drawn

READ = ("method", "parameters", "metric", "run_cap", "command", "project", "entity")
LABELS = ("program", "name", "description")
SERVERS = ("early_terminate", "controller", "scheduler", "job", "image_uri", "launch")

Settings = dict[str, str | Distribution]

logger = logging.getLogger(__name__)


def read_sweep_file(name: str, given: Mapping[str, str] | None = None) -> Settings:
    """A ready sweep or the user's file, as settings. ``given`` are those of the command line."""
    ready = config_files("sweep").get(name)
    path = ready or Path(name).expanduser()
    if not path.is_file():
        raise InputError(
            f"sweep={name} is neither a file nor one of: {', '.join(options('sweep'))}"
        )
    try:
        settings = _settings(yaml.safe_load(path.read_bytes()), given or {})
    except InputError as error:
        raise InputError(error.cause, path) from None
    except yaml.MarkedYAMLError as error:
        row = error.problem_mark.line + 1 if error.problem_mark else None
        raise InputError(f"it is not YAML: {error.problem}", path, row) from None
    except yaml.YAMLError:
        raise InputError("it is not YAML in UTF-8", path) from None
    if not ready:  # W&B tries nothing outside the parameters' ranges
        settings.setdefault("sweep.defaults", "false")
    return settings


def _settings(sweep: Any, given: Mapping[str, str]) -> Settings:
    if not (
        isinstance(sweep, dict) and "method" in sweep and isinstance(sweep.get("parameters"), dict)
    ):
        raise InputError("a sweep needs method and parameters")
    for key in sweep:
        check_choice("a key of the sweep", key, [*READ, *LABELS, *SERVERS])
        if key in SERVERS:
            logger.warning("the sweep's %s needs W&B's server, and has no effect here", key)
    check_choice("the sweep's method", sweep["method"], METHODS)
    own = {"sweep.method": sweep["method"]} | _metric(sweep.get("metric"), given)
    own |= {
        f"wandb.{key}": override_text(sweep[key]) for key in ("project", "entity") if key in sweep
    }
    own = own | _command(sweep.get("command") or [])
    method, objective = ({**own, **given}.get(f"sweep.{key}") for key in ("method", "objective"))
    settings: Settings = dict(own)
    for key, parameter in flat_parameters(sweep["parameters"]):
        drawn = key in given or is_drawn(key, str(method), objective)  # given ones are replaced
        settings[key] = parameter_axis(key, parameter, drawn)
    if (cap := sweep.get("run_cap")) is not None:
        check_setting("run_cap", repr(cap), str(cap).isdecimal() and int(cap) > 0, "1 or more")
        settings["sweep.run_cap"] = str(cap)
    return settings


def _metric(metric: Any, given: Mapping[str, str]) -> dict[str, str]:
    if metric is None:
        return {}
    if not isinstance(metric, dict) or not isinstance(metric.get("name"), str):
        raise InputError("the metric needs a name, as in metric: {name: cv_wape}")
    for key in metric.keys() - {"name", "goal", "target"}:
        check_choice("a key of the metric", key, ("name", "goal", "target", "impute"))
        logger.warning("the metric's %s has no effect here: a failed trial is the worst", key)
    objective, goal = metric["name"], metric.get("goal", "minimize")
    if GOALS.get(objective, goal) != goal:
        raise InputError(f"the goal for {objective} must be {GOALS[objective]}")
    if "target" not in metric or given.get("sweep.objective", objective) != objective:
        return {"sweep.objective": objective}
    target = finite_number("the metric's target", metric["target"])
    return {"sweep.objective": objective, "sweep.target": repr(target), "sweep.batch": "1"}


def _command(command: Any) -> dict[str, str]:
    """Its settings. An agent must be online, but a local sweep is only if the user asks."""
    check_setting("the command", repr(command), isinstance(command, list), "a list of words")
    words = [re.sub(r"\$\{envvar:(\w+)\}", _variable, str(word)) for word in command]
    kept = [word for word in words if "=" in word and word != "wandb.mode=online"]
    if folder := config_folder(words):
        search_path = override_text([f"file://{Path(folder).absolute()}"])
        kept.append(f"hydra.searchpath={search_path}")
    return prepare("fit", kept)[1]


def _variable(macro: re.Match[str]) -> str:
    if macro[1] not in os.environ:
        raise InputError(f"its command needs the environment variable {macro[1]}")
    return os.environ[macro[1]]
