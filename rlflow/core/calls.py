"""Giving a function the inputs that it names, and no others."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

Value = TypeVar("Value")


def parameters(function: Callable[..., Any]) -> list[str]:
    return list(inspect.signature(function).parameters)


def missing(function: Callable[..., Any], offered: Mapping[str, Any]) -> list[str]:
    """The arguments that a function needs, and that are not on offer."""
    wanted = inspect.signature(function).parameters.values()
    return [one.name for one in wanted if one.default is one.empty and one.name not in offered]


def call_by_name(function: Callable[..., Value], offered: Mapping[str, Any]) -> Value:
    return function(**{name: offered[name] for name in parameters(function) if name in offered})
