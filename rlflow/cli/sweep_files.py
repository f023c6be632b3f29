"""Sweep files. They have W&B's format, so one file serves ``rlflow sweep=`` and ``wandb sweep``."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml
from hydra.core.override_parser.types import Quote, QuotedString

from rlflow.cli.arguments import prepare
from rlflow.cli.usage import config_files, options
from rlflow.core import InputError
from rlflow.core.errors import check_choice
from rlflow.experiments.sweep.plan import GOALS

INTERVALS = {
    "uniform": "interval({min},{max})",
    "int_uniform": "int(interval({min},{max}))",
    "log_uniform_values": "tag(log,interval({min},{max}))",
}


def read_sweep_file(name: str) -> dict[str, str]:
    """A ready sweep or the user's file, as settings for the command line."""
    path = config_files("sweep").get(name, Path(name).expanduser())
    if not path.is_file():
        raise InputError(
            f"sweep={name} is neither a file nor one of: {', '.join(options('sweep'))}"
        )
    try:
        return _settings(yaml.safe_load(path.read_text("utf-8")))
    except InputError as error:
        raise InputError(error.cause, path) from None
    except yaml.MarkedYAMLError as error:
        row = error.problem_mark.line + 1 if error.problem_mark else None
        raise InputError(f"it is not YAML: {error.problem}", path, row) from None
    except (KeyError, TypeError, AttributeError, UnicodeError, yaml.YAMLError):
        cause = "a sweep needs method and parameters, each with a value, values, or min and max"
        raise InputError(cause, path) from None


def _settings(sweep: Mapping[str, Any]) -> dict[str, str]:
    # An agent must be online, but a local sweep is only if the user asks.
    words = [str(word) for word in sweep.get("command", [])]
    _, settings = prepare("fit", [w for w in words if "=" in w and w != "wandb.mode=online"])
    settings |= {key: _axis(key, parameter) for key, parameter in sweep["parameters"].items()}
    settings["sweep.method"] = sweep["method"]
    if "run_cap" in sweep:
        settings["sweep.trials"] = str(sweep["run_cap"])
    if "metric" in sweep:
        objective = settings["sweep.objective"] = sweep["metric"]["name"]
        goal = sweep["metric"].get("goal", "minimize")
        if GOALS.get(objective, goal) != goal:
            raise InputError(f"the goal for {objective} must be {GOALS[objective]}")
    return settings


def _axis(key: str, parameter: Mapping[str, Any]) -> str:
    if "value" in parameter or "values" in parameter:
        values = parameter["values"] if "values" in parameter else [parameter["value"]]
        return ",".join(_texts(values))
    whole = isinstance(parameter["min"], int) and isinstance(parameter["max"], int)
    kind = parameter.get("distribution", "int_uniform" if whole else "uniform")
    check_choice(f"the distribution of {key}", kind, INTERVALS)
    return INTERVALS[kind].format_map(parameter)


def _texts(values: Any) -> Iterator[str]:
    if not isinstance(values, list):
        raise InputError(f"values must be a list, not {values!r}")
    for value in values:
        if isinstance(value, list):
            yield f"[{','.join(_texts(value))}]"
        elif isinstance(value, str):
            yield value if value.isidentifier() else QuotedString(value, Quote.single).with_quotes()
        else:
            yield "null" if value is None else str(value).lower()
