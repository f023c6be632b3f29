"""Classes from outside the package, named by an entry point or by their import path."""

import inspect
import pkgutil
from collections.abc import Collection, Mapping
from typing import Any

from rlflow._installed import installed
from rlflow.core.errors import InputError, check_choice


def import_path(path: str) -> Any:
    """The module or class of a path that the user or an installed package gave, never a model."""
    try:
        return pkgutil.resolve_name(path)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(f"cannot import {path}: {error}") from error


def plugin(group: str, name: str, built_in: Collection[str] = ()) -> Any:
    """The class that a setting names, or ``None`` if the name is one of ours."""
    if name in built_in:
        return None
    paths = installed(group)
    if not is_class_path(name):
        check_choice(group, name, [*built_in, *paths])
    found = import_path(paths.get(name, name))
    if not isinstance(found, type):
        raise InputError(f"the {group} {name} is not a class")
    return found


def check_plugin(
    group: str, name: str, built_in: Collection[str], options: Mapping[str, Any]
) -> None:
    """Refuse an unknown name, or options that its class does not take, before any work."""
    found = plugin(group, name, built_in)
    if found is None and options:
        raise InputError(f"{group}_options is for a plug-in, and {group}={name} is built in")
    if found is not None:
        try:
            inspect.signature(found).bind_partial(**options)
        except TypeError as error:
            raise InputError(f"{group}_options: {name} {error}") from None


def is_class_path(name: str) -> bool:
    return "." in name or ":" in name
