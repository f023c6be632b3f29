"""``experiment=``: the settings of a run in a file of the user's own."""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml
from hydra.core.config_store import ConfigStore
from omegaconf import DictConfig, OmegaConf

from rlflow.cli.usage import GROUPS
from rlflow.core import InputError

GROUP = "experiment"


def experiment_option(name: str, overrides: Mapping[str, str]) -> str:
    """The option of Hydra's group. A name that is no path is left to its search path."""
    path = Path(name).expanduser()
    if not path.is_file():
        if path.suffix in (".yaml", ".yml") or path.is_dir():
            raise InputError("there is no such experiment file", path)
        return name
    settings = _read(path)
    defaults = settings.pop("defaults", [])
    if not isinstance(defaults, list):
        raise InputError("its defaults must be a list", path)
    for group in GROUPS:
        section = settings.get(group)
        if isinstance(section, str):
            choice = settings.pop(group)
        else:
            choice = section.pop("name", None) if isinstance(section, dict) else None
        if choice and overrides.get(group, choice) != choice:
            settings.pop(group, None)  # the settings of one method do not suit another
        elif choice:
            defaults.append({f"override /{group}": choice})
    node = OmegaConf.create({"defaults": defaults, **settings})
    option = f"file_{hashlib.sha256(repr(node).encode()).hexdigest()[:16]}"
    ConfigStore.instance().store(option, node, GROUP, package="_global_")
    return option


def _read(path: Path) -> dict[Any, Any]:
    try:
        with path.open("rb") as file:
            config = OmegaConf.load(file)
    except yaml.MarkedYAMLError as error:
        row = error.problem_mark.line + 1 if error.problem_mark else None
        raise InputError(f"it is not YAML: {error.problem}", path, row) from None
    except (yaml.YAMLError, OSError):
        raise InputError("it cannot be read as YAML", path) from None
    if not isinstance(config, DictConfig):
        raise InputError("it must hold settings, such as method: irl_f", path)
    settings = OmegaConf.to_container(config)
    assert isinstance(settings, dict)
    return settings
