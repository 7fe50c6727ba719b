"""tifffile logs what is broken, and carries on without it."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import tifffile

_LOCK = threading.RLock()


class _Errors(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.ERROR)
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.messages.append(record.getMessage())


@contextmanager
def complaints() -> Iterator[list[str]]:
    """Collect the errors that tifffile logs, and keep its log off the terminal."""
    logger, errors = tifffile.logger(), _Errors()
    with _LOCK, np.errstate(all="ignore"):
        logger.addHandler(errors)
        try:
            yield errors.messages
        finally:
            logger.removeHandler(errors)
