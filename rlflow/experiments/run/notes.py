"""What the library says of its assumptions and losses while it works."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def collected_notes(quiet: bool = False) -> Iterator[dict[str, int]]:
    """Each distinct line that the library logs, in order, with its level.

    If ``quiet``, the handlers that are already there do not get the lines.
    """
    notes: dict[str, int] = {}

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            notes[record.getMessage()] = record.levelno

    logger = logging.getLogger("rlflow")
    level, handlers = logger.level, logger.handlers
    logger.handlers = [*([] if quiet else handlers), Collector(logging.INFO)]
    logger.setLevel(min(logger.getEffectiveLevel(), logging.INFO))
    try:
        yield notes
    finally:
        logger.handlers = handlers
        logger.setLevel(level)
