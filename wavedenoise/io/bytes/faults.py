"""Turns what libraries and the system raise into errors that a user can read."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from wavedenoise.errors import InputError, WavedenoiseError

CHANGED = "changed while being read: run again when it is complete"
_collecting: ContextVar[tuple[int, list[str]] | None] = ContextVar("complaints", default=None)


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
    """Collect what a library logs on this thread as it carries on past a fault. None of it is printed."""
    logging.getLogger(library).addFilter(_passes)
    messages: list[str] = []
    token = _collecting.set((level, messages))
    try:
        yield messages
    finally:
        _collecting.reset(token)


def _passes(record: logging.LogRecord) -> bool:
    """Let a record through to the program's own log, unless `complaints` is collecting on this thread."""
    if (collecting := _collecting.get()) is None:
        return True
    level, messages = collecting
    if record.levelno >= level:
        messages.append(record.getMessage())
    return False


@contextmanager
def writing(what: str) -> Iterator[None]:
    """Report an OSError in the block as a failure to write `what`."""
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {what}: {error.strerror or error}") from error
