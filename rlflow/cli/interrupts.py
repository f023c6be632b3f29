"""Ctrl-C and SIGTERM end a command within seconds, with one line."""

import os
import signal
import socket
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NoReturn

SIGNALS = (signal.SIGINT, signal.SIGTERM)
GRACE_SECONDS = 4.0  # for the command to unwind by itself


class Interrupts:
    """Within the block, either signal raises ``KeyboardInterrupt``, once.

    Python runs a handler only between two bytecodes, and some libraries swallow what it raises. So
    a thread hears of the signal too, and ends the process if the command does not.
    """

    def __init__(self) -> None:
        self.received = 0  # the signal's number
        self.kept: Callable[[], str] = str  # says what work a forced end leaves
        self._raised, self._ended = False, threading.Event()
        self._handlers: dict[int, Any] = {}

    def __enter__(self) -> "Interrupts":
        if threading.current_thread() is not threading.main_thread():
            return self
        self._reader, self._writer = socket.socketpair()  # Windows wakes only a socket
        self._writer.setblocking(False)
        self._wakeup = signal.set_wakeup_fd(self._writer.fileno(), warn_on_full_buffer=False)
        self._hook, sys.unraisablehook = sys.unraisablehook, self._unraisable
        self._handlers = {number: signal.signal(number, self._handle) for number in SIGNALS}
        threading.Thread(target=self._watch, daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ended.set()
        if self._handlers:
            for number, handler in self._handlers.items():
                signal.signal(number, handler or signal.SIG_DFL)
            sys.unraisablehook = self._hook
            signal.set_wakeup_fd(self._wakeup)
            self._writer.close()

    def report(self, *notes: str) -> int:
        """Print the one line. Returns the exit status, as a shell would give it."""
        self._ended.set()
        print(". ".join(["rlflow: interrupted", *filter(None, notes)]), file=sys.stderr, flush=True)
        return 128 + (self.received or signal.SIGINT)

    def _handle(self, number: int, _: object) -> None:
        self.received = self.received or number
        if not self._raised:  # a second one would break into the cleaning up
            self._raised = True
            raise KeyboardInterrupt

    def _unraisable(self, event: Any) -> None:
        if not self.received:
            self._hook(event)

    def _watch(self) -> None:
        with self._reader:
            while heard := self._reader.recv(1):
                if heard[0] in SIGNALS:
                    self.received = self.received or heard[0]
                    if not self._ended.wait(GRACE_SECONDS):
                        self._force()

    def _force(self) -> NoReturn:
        """Whatever is on disk was written atomically, and the system releases the locks."""
        import multiprocessing

        try:
            for worker in multiprocessing.active_children():
                worker.terminate()
            if sys.__stderr__ and sys.__stderr__.isatty():
                sys.stderr = sys.__stderr__
                sys.stderr.write("\r\x1b[2K\x1b[?25h")  # no progress bar, and a cursor again
            self.report(self.kept())
        finally:
            os._exit(128 + self.received)


@contextmanager
def deaf_children() -> Iterator[None]:
    """A terminal sends Ctrl-C to workers too. Those started here leave it to their parent."""
    before = None
    with suppress(ValueError):  # not the main thread
        before = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        if before is not None:
            signal.signal(signal.SIGINT, before)


def ignore_ctrl_c() -> None:
    """For a worker on Windows, which does not inherit that."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
