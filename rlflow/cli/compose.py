"""From settings on the command line to a job, with Hydra."""

import os
import re
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import fields, is_dataclass
from difflib import get_close_matches
from typing import Any, TypeVar
from unittest.mock import patch

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.plugins import Plugins
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import ConfigAttributeError, ConfigKeyError, OmegaConfBaseException

from rlflow.cli.experiment_files import experiment_option
from rlflow.cli.schemas import OurSearchPath, SchemaSource
from rlflow.cli.usage import CONFIGS, GROUPS
from rlflow.core import InputError
from rlflow.experiments.run.job import Job

Value = TypeVar("Value")


def compose_job(
    command: str,
    flags: Sequence[str],
    overrides: Mapping[str, str],
    edit: Callable[[DictConfig], None] | None = None,
) -> tuple[Job, dict[str, str]]:
    """The job, and the config that was chosen in each group. ``edit`` gets the config first."""

    def read(config: DictConfig) -> tuple[Job, dict[str, str]]:
        if edit:
            edit(config)
        return _job(config)

    overrides = dict(overrides)
    with explained():
        if name := override_value("experiment", overrides.pop("experiment", "null")):
            overrides["+experiment"] = experiment_option(name, overrides)
    return compose("config" if command == "fit" else command, flags, overrides, read)


def override_value(key: str, text: str) -> Any:
    """One setting of the command line, read as Hydra would read it."""
    if text == "null":
        return None
    with explained():
        override = OverridesParser.create().parse_override(f"{key}={text}")
        if override.is_sweep_override():
            raise InputError(f"{key} takes one value")
        return OmegaConf.create({"value": override.value()}).value


def compose(
    name: str,
    flags: Sequence[str],
    overrides: Mapping[str, str],
    read: Callable[[DictConfig], Value],
) -> Value:
    """What ``read`` makes of a config. A flag such as ``--cfg`` prints it and exits instead."""
    Plugins.instance().register(SchemaSource)
    Plugins.instance().register(OurSearchPath)
    values: list[Value | InputError] = []

    def keep(config: DictConfig) -> None:
        try:
            with explained():
                values.append(read(config))
        except InputError as error:
            values.append(error)  # past Hydra, which would add to it

    # Hydra reads sys.argv, and without the variable it turns every error into status 1.
    argv = ["rlflow", *flags, *(f"{key}={value}" for key, value in _with_period(overrides))]
    environment = patch.dict(os.environ, HYDRA_FULL_ERROR="1")
    with explained(), patch.object(sys, "argv", argv), environment:
        hydra.main(str(CONFIGS), name, version_base="1.3")(keep)()
    if not values:
        raise SystemExit(0)
    if len(values) > 1:
        raise InputError("start a sweep with -m, and not with hydra.mode")
    if isinstance(values[0], InputError):
        raise values[0]
    return values[0]


@contextmanager
def explained() -> Iterator[None]:
    """Hydra's errors as ours."""
    try:
        yield
    except (HydraException, OmegaConfBaseException) as error:
        raise InputError(_explain(error)) from None


def no_such_setting(key: str, known: list[str]) -> str:
    close = get_close_matches(key.rpartition(".")[2], known, n=1)
    advice = f"Did you mean {close[0]}?" if close else f"There are: {', '.join(known) or 'none'}"
    if key.startswith("method.") and not known:
        advice = "This method has no settings. Name the one that you mean with method=NAME"
    return f"there is no setting {key}. {advice}"


def _with_period(overrides: Mapping[str, str]) -> Iterator[tuple[str, str]]:
    """``data.period=07:00-09:00`` gives both ends, which keeps them paired in a sweep."""
    for key, value in overrides.items():
        if key != "data.period" or value.startswith("{"):
            yield key, value
        elif ends := re.fullmatch(r"['\"]?([\d:]+)-([\d:]+)['\"]?", value):
            yield from ((f"{key}.start", f"'{ends[1]}'"), (f"{key}.end", f"'{ends[2]}'"))
        else:
            raise InputError(f"{key} is {value}, but must be like 07:00-09:00. Several need -m")


def _job(config: DictConfig) -> tuple[Job, dict[str, str]]:
    job, chosen = OmegaConf.to_object(config), HydraConfig.get().runtime.choices
    if not isinstance(job, Job):
        raise InputError("the config names no command's schema")
    _refuse_added_keys(job)
    return job, {group: chosen[group] for group in GROUPS if chosen.get(group)}


def _refuse_added_keys(settings: Any, prefix: str = "") -> None:
    """Hydra's ``+key=value`` gets past a schema, and nothing would read the key."""
    known = [field.name for field in fields(settings)]
    for name, value in vars(settings).items():
        if name not in known:
            raise InputError(no_such_setting(prefix + name, known))
        if is_dataclass(value):
            _refuse_added_keys(value, f"{prefix}{name}.")


def _explain(error: BaseException) -> str:
    """Hydra's advice for a mistyped key is to add it, which would hide the mistake."""
    cause: BaseException | None = error
    while cause is not None and not isinstance(cause, OmegaConfBaseException):
        cause = cause.__cause__ or cause.__context__
    if cause is None:
        return str(error).split("\nTo append")[0].split("\n\nConfig search path")[0].strip()
    if isinstance(cause, ConfigAttributeError | ConfigKeyError):
        schema = cause.object_type
        known = [field.name for field in fields(schema)] if is_dataclass(schema) else []
        return no_such_setting(str(cause.full_key), known)
    return f"{cause.full_key}: {str(cause).splitlines()[0]}"
