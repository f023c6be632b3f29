"""The ``rlflow`` command. This module imports nothing heavy, so that help comes at once."""

import atexit
import gc
import io
import os
import sys
import threading
from collections.abc import Sequence

from rlflow import __version__
from rlflow.cli.interrupts import Interrupts
from rlflow.cli.usage import COMMANDS, usage

START_SECONDS = 10.0


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command line, and return its exit status: 2 for bad input."""
    if arguments is None:  # the process is ours
        _spare_the_collector()
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # cp1252, say, cannot spell every path
            stream.reconfigure(errors="backslashreplace")
    if {"-h", "--help"} & set(arguments) or arguments == ["help"]:
        print(usage())
        return 0
    if "--version" in arguments:
        print(f"rlflow {__version__}")
        return 0
    # Our sparse solves gain nothing from BLAS threads, and parallel jobs lose a lot to them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    named = [argument for argument in arguments if argument in COMMANDS][:1]
    if named:
        arguments.remove(named[0])
    with Interrupts() as interrupts:
        try:
            from rlflow.cli.launch import launch
            from rlflow.experiments.run.job import kept_by_running_jobs

            interrupts.kept = kept_by_running_jobs
            return launch(named[0] if named else "fit", arguments)
        except BaseException as error:
            # Compiled code and imports turn an interruption into errors of their own.
            if not (interrupts.received or isinstance(error, KeyboardInterrupt)):
                raise
            return interrupts.report(*getattr(error, "__notes__", ()))


def _spare_the_collector() -> None:
    """Imports make many objects and no garbage. Searching them is a fifth of a small run."""
    restore = threading.Timer(START_SECONDS, gc.set_threshold, gc.get_threshold())
    restore.daemon = True
    restore.start()
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
