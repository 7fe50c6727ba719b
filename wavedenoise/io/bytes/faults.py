"""Turns what libraries and the system raise into errors that a user can read."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from wavedenoise.errors import InputError, WavedenoiseError

CHANGED = "changed while being read: run again when it is complete"
_LOGGING = threading.RLock()


class MissingError(InputError):
    """A server has no such file."""


def unreadable(error: OSError) -> InputError:
    return InputError(f"cannot be read: {error.strerror}")


@contextmanager
def decoding(what: str) -> Iterator[None]:
    """Report any exception in the block as damage to the file, since codecs have no common error type."""
    try:
        yield
    except (WavedenoiseError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.strerror:
            raise unreadable(error) from error
        raise InputError(f"damaged {what}: {str(error) or type(error).__name__}") from error


@contextmanager
def complaints(library: str, level: int = logging.ERROR) -> Iterator[list[str]]:
    """Collect what a library logs where it carries on past a fault, and keep its log off the terminal."""
    messages, logger, handler = list[str](), logging.getLogger(library), logging.Handler(level)
    handler.emit = lambda record: messages.append(record.getMessage())  # type: ignore[method-assign]
    with _LOGGING:
        logger.addHandler(handler)
        try:
            yield messages
        finally:
            logger.removeHandler(handler)


@contextmanager
def writing(what: str) -> Iterator[None]:
    """Report an OSError in the block as a failure to write `what`."""
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {what}: {error.strerror or error}") from error
