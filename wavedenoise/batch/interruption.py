"""Turns signals into an orderly stop."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

STOP_SIGNALS = tuple(
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
)


class Interrupted(BaseException):
    """The run was asked to stop. It is not an Exception, so no handler takes it for a file's failure."""


@dataclass
class Interruption:
    """Notes a signal, so that the run can stop at a point where no output or state is half changed."""

    signal: int | None = None
    is_waiting: bool = False

    @contextmanager
    def at_once(self) -> Iterator[None]:
        """Let a signal interrupt the block at once. A wait on a pipe would otherwise go on after it."""
        self.is_waiting = True
        try:
            check_interruption()
            yield
        finally:
            self.is_waiting = False


_current: ContextVar[Interruption] = ContextVar("interruption")


def current_interruption() -> Interruption:
    """Return the run's interruption. Outside `catching_signals`, as in a library call, it never happens."""
    return _current.get(None) or Interruption()


def check_interruption() -> None:
    """Raise Interrupted if the run has been asked to stop. Call it only where stopping does no harm."""
    if (number := current_interruption().signal) is not None:
        raise Interrupted(number)


@contextmanager
def catching_signals() -> Iterator[Interruption]:
    interruption = Interruption()

    def note(number: int, _frame: object) -> None:
        interruption.signal = interruption.signal or number
        if interruption.is_waiting:
            raise Interrupted(interruption.signal)

    previous = {}
    if threading.current_thread() is threading.main_thread():
        for number in STOP_SIGNALS:
            under_nohup = number.name == "SIGHUP" and signal.getsignal(number) == signal.SIG_IGN
            if not under_nohup:
                previous[number] = signal.signal(number, note)
    token = _current.set(interruption)
    try:
        yield interruption
    finally:
        _current.reset(token)
        for number, handler in previous.items():
            signal.signal(number, handler)
