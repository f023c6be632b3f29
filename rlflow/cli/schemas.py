"""Lets a YAML file take its schema and defaults from a dataclass, named by its import path:

    defaults:
      - /schema@_here_: rlflow.methods.irl_f.IrlF

The class is imported only when that file is chosen, so a run pays for no other method's libraries.
An entry point, or a class path such as ``method=package.Class``, needs no file.
"""

import dataclasses
from typing import Any, get_origin

from hydra.core.config_search_path import ConfigSearchPath
from hydra.core.object_type import ObjectType
from hydra.plugins.config_source import ConfigResult, ConfigSource
from hydra.plugins.search_path_plugin import SearchPathPlugin
from omegaconf import DictConfig, OmegaConf

from rlflow._installed import config_folders, installed_options
from rlflow.cli.usage import GROUPS
from rlflow.core import InputError
from rlflow.core.plugins import import_path, is_class_path

GROUP = "schema"


class OurSearchPath(SearchPathPlugin):
    """Set here, since the user's ``hydra.searchpath`` would replace one in a config."""

    def manipulate_search_path(self, search_path: ConfigSearchPath) -> None:
        for path in (*(f"file://{folder}" for folder in config_folders()), f"{GROUP}://"):
            search_path.append("rlflow", path)


class SchemaSource(ConfigSource):
    """Hydra's ``schema://`` search path."""

    @staticmethod
    def scheme() -> str:
        return GROUP

    def available(self) -> bool:
        return True

    def is_group(self, config_path: str) -> bool:
        return config_path == GROUP

    def is_config(self, config_path: str) -> bool:
        return _class_path(config_path) is not None

    def list(self, config_path: str, results_filter: ObjectType | None) -> list[str]:
        return []

    def load_config(self, config_path: str) -> ConfigResult:
        path = str(_class_path(config_path))
        schema = import_path(path)
        if not (isinstance(schema, type) and dataclasses.is_dataclass(schema)):
            raise InputError(f"{path} must be a dataclass, whose fields are its settings")
        config = OmegaConf.structured(schema)
        _open_dicts(schema, config)
        return ConfigResult(
            config=config,
            path=f"{GROUP}://",
            provider=self.provider,
            header={"package": None},
        )


def _class_path(config_path: str) -> str | None:
    group, _, name = config_path.removesuffix(".yaml").partition("/")
    if group == GROUP or (group in GROUPS and is_class_path(name)):
        return name or None
    return installed_options(group).get(name) if group in GROUPS else None


def _open_dicts(schema: Any, config: DictConfig) -> None:
    """The keys of a ``dict`` setting are the user's, so they should need no ``+``."""
    for field in dataclasses.fields(schema):
        if get_origin(field.type) is dict:
            OmegaConf.set_struct(config[field.name], False)
        elif dataclasses.is_dataclass(field.type):
            _open_dicts(field.type, config[field.name])
