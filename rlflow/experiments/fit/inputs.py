"""Giving a method the inputs that its ``fit`` names, and no others."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from rlflow.core import Flows, InputError, SolverError
from rlflow.core.monitor import SILENT, Monitor
from rlflow.core.protocols import HasFlows, Method, Model, require
from rlflow.datasets.base import Dataset

Value = TypeVar("Value")


def parameters(function: Callable[..., Any]) -> list[str]:
    return list(inspect.signature(function).parameters)


def missing(function: Callable[..., Any], offered: Mapping[str, Any]) -> list[str]:
    """The arguments that a function needs, and that are not on offer."""
    wanted = inspect.signature(function).parameters.values()
    return [one.name for one in wanted if one.default is one.empty and one.name not in offered]


def call_by_name(function: Callable[..., Value], offered: Mapping[str, Any]) -> Value:
    return function(**{name: offered[name] for name in parameters(function) if name in offered})


def missing_inputs(method: Method, data: Dataset) -> list[str]:
    """The observations that a method needs, and the data set lacks."""
    return missing(method.fit, {**data.observations(), "seed": None, "monitor": None})


def check_inputs(method: Method, data: Dataset) -> None:
    if absent := missing_inputs(method, data):
        keys = " ".join(f"data.{name}=PATH" for name in absent)
        raise InputError(f"method={method.name} needs {' and '.join(absent)}: give {keys}")


def fit_method(method: Method, data: Dataset, seed: int = 0, monitor: Monitor = SILENT) -> Model:
    """Truth and test data are not on offer, so no fit can see them."""
    check_inputs(method, data)
    return call_by_name(method.fit, {**data.observations(), "seed": seed, "monitor": monitor})


def converged_flows(method: Method, data: Dataset, seed: int) -> Flows:
    """For a table of results, where a fit that did not converge must not leave a figure."""
    model = fit_method(method, data, seed)
    if not model.status.converged:
        raise SolverError(f"{method.name}, seed {seed}: {model.status.message}")
    return require(model, HasFlows).flows()
