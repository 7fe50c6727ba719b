"""WaitLimits how long a run waits for a server.

A worker can be killed, but the run's own process also fetches: a zip's directory, versions and headers. A
socket's timeout does not help there, since every byte that trickles in starts it again.
"""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

from wavedenoise.errors import InputError
from wavedenoise.io.bytes.url import Url

_TICK = 0.05


@dataclass(frozen=True, slots=True)
class WaitLimits:
    timeout: float | None
    """The seconds that each opened file may keep the run waiting."""
    is_interrupted: Callable[[], bool]
    too_slow: set[Url] = field(default_factory=set)
    """The files that have timed out, which are not waited for again."""


_current: ContextVar[WaitLimits | None] = ContextVar("limits", default=None)


@contextmanager
def limited_waits(limits: WaitLimits | None) -> Iterator[None]:
    """Apply `limits` to the remote files that this thread opens meanwhile."""
    token = _current.set(limits)
    try:
        yield
    finally:
        _current.reset(token)


class Waiter:
    """Runs the requests for one opened file."""

    def __init__(self, url: Url) -> None:
        self._url, self._limits, self._waited = url, _current.get(), 0.0
        self.has_given_up = False
        """Tells a request that nobody is waiting for it any more."""

    def run(self, request: Callable[[], None]) -> None:
        """Call `request`. Under limits it runs in a thread, which is left behind if they are exceeded."""
        if self._limits is None:
            request()
            return
        errors: list[Exception] = []

        def work() -> None:
            try:
                request()
            except Exception as error:
                errors.append(error)

        self._check(self._limits)
        thread = threading.Thread(target=work, daemon=True)
        thread.start()
        try:
            while thread.is_alive():
                self._check(self._limits)
                start = time.monotonic()
                thread.join(_TICK)
                # A far longer tick means that the whole run was suspended, which must not count.
                self._waited += min(time.monotonic() - start, 20 * _TICK)
        finally:
            self.has_given_up |= thread.is_alive()
        if errors:
            raise errors.pop()

    def _check(self, limits: WaitLimits) -> None:
        if limits.is_interrupted():
            raise InputError("not fetched: the run was interrupted")
        if limits.timeout and (self._waited > limits.timeout or self._url in limits.too_slow):
            limits.too_slow.add(self._url)
            raise InputError(timed_out(limits.timeout))


def timed_out(timeout: float) -> str:
    return f"timed out: it took longer than --timeout {timeout:g} seconds"
