"""Locks that the system releases however a run ends. Each is a file that is there only while it is held."""

import errno
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import lock_descriptor, unlock_descriptor

_PATIENCE = 60.0  # Seconds. A lock that is waited for is held for moments, unless its holder is suspended.


class Lock:
    """Where there are no locks, as on some network mounts, it is always free."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._descriptor: int | None = None
        self._is_waited_for = False

    def take(self) -> bool:
        """False if someone else has it, in this process or another."""
        try:
            descriptor = _open(self.path)
        except OSError as error:
            # Windows denies a file that is being removed. A full disk is for the outputs to report.
            return not isinstance(error, PermissionError)
        try:
            # Its last holder may have removed the file that we opened.
            is_ours = lock_descriptor(descriptor, blocking=False) and _is_at(descriptor, self.path)
        except OSError:
            is_ours = True
        if is_ours:
            self._descriptor = descriptor
        else:
            os.close(descriptor)
        return is_ours

    def release(self) -> None:
        descriptor, self._descriptor = self._descriptor, None
        if descriptor is None:
            return
        if sys.platform != "win32":
            self._remove()
        with suppress(OSError):
            unlock_descriptor(descriptor)  # Closing is not enough: a forked worker has a copy.
        os.close(descriptor)
        if sys.platform == "win32":
            self._remove()  # That fails, as it should, if the next holder has it open.

    @contextmanager
    def waited_for(self, check: Callable[[], None]) -> Iterator[None]:
        """May be nested. `check` is called during the wait, and may raise to end it."""
        if self._is_waited_for:
            yield
            return
        deadline = time.monotonic() + _PATIENCE
        while not self.take():
            check()
            if time.monotonic() > deadline:
                raise TimeoutError(errno.ETIMEDOUT, f"another run has kept {self.path} locked for a minute")
            time.sleep(0.002)
        self._is_waited_for = True
        try:
            yield
        finally:
            self._is_waited_for = False
            self.release()

    def _remove(self) -> None:
        with suppress(OSError):
            self.path.unlink()


def _open(path: Path) -> int:
    no_link = getattr(os, "O_NOFOLLOW", 0)
    try:
        return os.open(path, os.O_RDWR | os.O_CREAT | no_link, 0o666)
    except PermissionError:
        return os.open(path, os.O_RDONLY | no_link)  # Another user's run made it.


def _is_at(descriptor: int, path: Path) -> bool:
    try:
        return os.path.samestat(os.fstat(descriptor), path.stat())
    except FileNotFoundError:
        return False
