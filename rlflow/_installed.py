"""What outside packages declare as entry points. This imports none of them, so help stays quick."""

import sys
from functools import cache
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path


def installed(group: str) -> dict[str, str]:
    """The import path of each name in the entry-point group ``rlflow.GROUP``."""
    entries = _entry_points(tuple(sys.path)).select(group=f"rlflow.{group}")
    return dict(sorted((entry.name, entry.value) for entry in entries))


def installed_options(group: str) -> dict[str, str]:
    """The classes that a config group gains. A baseline can be fitted like any method."""
    return (installed("baseline") if group == "method" else {}) | installed(group)


def config_folders() -> list[Path]:
    """The folders of YAML files, which packages declare as ``package.folder``."""
    folders = []
    for path in installed("configs").values():
        package, *parts = path.split(".")
        if spec := find_spec(package):
            folders += [Path(root, *parts) for root in spec.submodule_search_locations or ()]
    return folders


@cache
def _entry_points(search_path: tuple[str, ...]) -> metadata.EntryPoints:
    return metadata.EntryPoints(
        entry for package in metadata.distributions() for entry in package.entry_points
    )
