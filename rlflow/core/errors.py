"""Errors that a user can act on. The command line prints them without a traceback."""

import functools
import inspect
from collections.abc import Callable, Collection
from dataclasses import is_dataclass
from os import PathLike
from typing import Any, TypeVar, cast, get_args

Fit = TypeVar("Fit", bound=Callable[..., Any])


class RlflowError(Exception):
    """The base of every error that is not a bug."""


class InputError(RlflowError, ValueError):
    """A file, an array or a setting is wrong. ``row`` is the line that an editor shows."""

    def __init__(
        self, cause: str, file: str | PathLike[str] | None = None, row: int | None = None
    ) -> None:
        super().__init__(cause, file, row)  # all three, so that it survives a sweep's pickling
        self.cause, self.file, self.row = cause, file, row

    def __str__(self) -> str:
        if self.file is None:
            return self.cause
        place = str(self.file) if self.row is None else f"{self.file}, row {self.row}"
        return f"{place}: {self.cause}"


class SolverError(RlflowError, RuntimeError):
    """A solver has no answer for these inputs."""


def check_choice(setting: str, value: str, choices: Collection[str]) -> None:
    """Refuse a setting that is not one of its choices."""
    if value not in choices:
        raise InputError(f"{setting} is {value!r}, but must be one of: {', '.join(choices)}")


def check_setting(setting: str, value: object, valid: bool, expected: str) -> None:
    """Refuse a setting that fails its condition. ``expected`` completes "must be ..."."""
    if not valid:
        raise InputError(f"{setting} is {value}, but must be {expected}")


def checked_fit(fit: Fit) -> Fit:
    """Make a ``fit`` refuse a network or observations in the wrong place, by its annotations."""
    wanted = dict(list(inspect.signature(fit, eval_str=True).parameters.items())[1:])

    @functools.wraps(fit)
    def checked(self: object, *args: Any, **kwargs: Any) -> Any:
        for name, value in (dict(zip(wanted, args, strict=False)) | kwargs).items():
            hint = wanted[name].annotation if name in wanted else Any
            kind, *_ = get_args(hint) or [hint]
            if is_dataclass(kind) and not isinstance(value, hint):
                raise InputError(
                    f"{type(self).__name__}.fit got {type(value).__name__} as its {name}. "
                    f"It takes ({', '.join(wanted)}): keep that order, or give them by name"
                )
        return fit(self, *args, **kwargs)

    return cast(Fit, checked)
