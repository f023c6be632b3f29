"""Running independent tasks, so that one failure does not lose the others."""

import traceback
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Protocol

from rlflow.core import RlflowError

Task = Callable[[], Any]  # picklable, and so is its result


@dataclass(frozen=True)
class Failure:
    """Why a task has no result."""

    message: str
    refused: bool = False  # bad input, and neither a bug nor a killed process
    trace: str = ""

    @classmethod
    def of(cls, error: Exception) -> "Failure":
        if isinstance(error, RlflowError | OSError):
            return cls(with_notes(error), refused=True)
        trace = "".join(traceback.format_exception(error))
        return cls(f"{type(error).__name__}: {with_notes(error)}", trace=trace)

    def named(self, name: str) -> "Failure":
        return replace(self, message=f"{name}: {self.message}")


class Executor(Protocol):
    """Where tasks run: here, in other processes, or on a cluster."""

    def run(self, tasks: Sequence[Task], logs: Path) -> Iterator[tuple[int, Any]]:
        """Each task's index with its result or its ``Failure``, as they finish.

        ``logs`` is a folder for what the tasks print, if that cannot reach the terminal.
        """


class Serial:
    """One after another, in this process."""

    def run(self, tasks: Sequence[Task], logs: Path) -> Iterator[tuple[int, Any]]:
        return enumerate(map(attempt, tasks))


SERIAL = Serial()


def with_notes(error: BaseException) -> str:
    """The message, and what was added on the way up, such as where a fitted model is."""
    notes = getattr(error, "__notes__", [])
    return ". ".join([str(error).removesuffix("."), *notes]) if notes else str(error)


def attempt(task: Task) -> Any:
    """The task's result, or its ``Failure``."""
    try:
        return task()
    except Exception as error:
        return Failure.of(error)


def write_failures(folder: Path, failures: Sequence[Failure]) -> None:
    """``failures.txt``, which exists only if something failed."""
    path = folder / "failures.txt"
    path.unlink(missing_ok=True)
    if failures:
        path.write_text("".join(f"{one.message}\n{one.trace}\n" for one in failures), "utf-8")
