"""Locks between runs. Each is a file that exists only while it is held.

The system's lock on that file is released however a run ends. Where the system gives none, as on some network
mounts, the lock belongs to the run that created the file, which signs it with its host and its process.
"""

import errno
import os
import platform
import re
import shutil
import sys
import time
import zlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

from filelock import lock_descriptor, unlock_descriptor

from wavedenoise.batch.interruption import check_interruption

_PATIENCE = 60.0  # Seconds. A lock that is waited for is held for moments, unless its holder is suspended.
_OF_A_RUN = re.compile(r"(\.wavedenoise-[0-9a-f]{16})\.(staging|lock)")
_CLAIM = re.compile(r"\.wavedenoise-[0-9a-f]{8}\.claim")
_MOST_CLAIMS = 128
"""Each claim is an open file. With more tasks under way, some may be done twice, which is harmless."""


class Lock:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._descriptor: int | None = None
        self._is_waited_for = False

    def take(self) -> bool:
        """Take the lock, or return False if anyone may have it. Raise OSError if it cannot be made."""
        # The first try may only remove the file of a run that has ended.
        return self._try_once() or (not os.path.lexists(self.path) and self._try_once())

    def _try_once(self) -> bool:
        try:
            descriptor, is_new = _open(self.path)
        except PermissionError:
            return False  # Windows denies a file that is being removed.
        try:
            if self._acquire(descriptor, is_new):
                self._descriptor = descriptor
        finally:
            if self._descriptor != descriptor:
                os.close(descriptor)
        return self._descriptor is not None

    def _acquire(self, descriptor: int, is_new: bool) -> bool:
        """Tell whether this descriptor now holds the lock."""
        try:
            if not lock_descriptor(descriptor, blocking=False):
                return False
            is_locked = True
        except OSError:
            is_locked = False
        # Its last holder may have removed the file that we opened.
        if not _is_at(descriptor, self.path):
            return False
        if signature := os.read(descriptor, 1024):
            if _has_ended(signature):
                # Of the runs that find it abandoned, the one that creates it again gets it.
                self.path.unlink(missing_ok=True)
            return False
        if is_new and not is_locked:
            try:
                os.write(descriptor, f"{os.getpid()} {platform.node()}".encode())
            except OSError:
                self._remove()
                raise
        return is_locked or is_new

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
            self._remove()  # This fails, as it should, if the next holder has it open.

    @contextmanager
    def waited_for(self) -> Iterator[None]:
        """Hold the lock for a block, which may be nested. A signal ends the wait."""
        if self._is_waited_for:
            yield
            return
        deadline = time.monotonic() + _PATIENCE
        while not self.take():
            check_interruption()
            if time.monotonic() > deadline:
                raise TimeoutError(
                    errno.ETIMEDOUT,
                    f"{self.path} has been locked for a minute: remove it if no other run is going on",
                )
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


def _open(path: Path) -> tuple[int, bool]:
    """Return a descriptor, and whether this call created the file."""
    no_link = getattr(os, "O_NOFOLLOW", 0)
    while True:
        with suppress(FileExistsError):
            return os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o666), True
        with suppress(FileNotFoundError):
            try:
                return os.open(path, os.O_RDWR | no_link), False
            except PermissionError:
                return os.open(path, os.O_RDONLY | no_link), False  # Another user's run made it.


def _is_at(descriptor: int, path: Path) -> bool:
    try:
        return os.path.samestat(os.fstat(descriptor), path.stat())
    except FileNotFoundError:
        return False


def _has_ended(signature: bytes) -> bool:
    """Tell whether the run that signed a lock is surely over, which only its own machine can know."""
    import psutil

    process, _, host = signature.decode(errors="replace").partition(" ")
    return host == platform.node() and process.isdecimal() and not psutil.pid_exists(int(process))


class Presence:
    """Lets a run share its output folder with other runs, and clears up after those that were killed."""

    def __init__(self, folder: Path) -> None:
        """Nothing is written before `arrive`."""
        self._folder = folder
        self._own = Lock(folder / f".wavedenoise-{os.urandom(8).hex()}.lock")
        self._writing = Lock(folder / ".wavedenoise-state.lock")
        self._claims: dict[str, Lock] = {}
        self._has_arrived = False
        self.staging = self._own.path.with_suffix(".staging")

    def writing(self) -> AbstractContextManager[None]:
        """Keep other runs from changing the folder, and from arriving, for the length of a block."""
        return self._writing.waited_for()

    def arrive(self) -> None:
        """Show other runs that this one is alive. Call it while `writing`."""
        if not self._own.take():  # Without it, other runs would remove our unfinished outputs.
            raise PermissionError(errno.EACCES, f"{self._own.path} cannot be locked")
        self._has_arrived = True

    def is_alone(self) -> bool:
        """Tell whether no other run is alive, and remove what killed runs left. Call it while `writing`."""
        names = []
        with suppress(OSError), os.scandir(self._folder) as entries:
            names = [entry.name for entry in entries if entry.name.startswith(".wavedenoise-")]
        others = {match[1] for name in names if (match := _OF_A_RUN.fullmatch(name))} - {self.staging.stem}
        alive = [run for run in others if not self._sweep(f"{run}.lock", f"{run}.staging")]
        for name in () if alive else filter(_CLAIM.fullmatch, names):
            self._sweep(name)
        return not alive

    def claim(self, name: str) -> bool:
        """Reserve an output, or return False if a live run has. A dry run never arrives, so reserves none."""
        if self._has_arrived and len(self._claims) < _MOST_CLAIMS:
            lock = Lock(self._folder / f".wavedenoise-{zlib.crc32(os.fsencode(name)):08x}.claim")
            if not _try_to_take(lock):
                return False
            self._claims[name] = lock
        return True

    def unclaim(self, name: str) -> None:
        if lock := self._claims.pop(name, None):
            lock.release()

    def leave(self) -> None:
        for name in list(self._claims):
            self.unclaim(name)
        self._own.release()

    def _sweep(self, lock_name: str, staging: str | None = None) -> bool:
        """Remove what a run has left. Return False, and remove nothing, if it may be alive."""
        if not _try_to_take(lock := Lock(self._folder / lock_name)):
            return False
        if staging:
            shutil.rmtree(self._folder / staging, ignore_errors=True)
        lock.release()
        return True


def _try_to_take(lock: Lock) -> bool:
    """Take a lock that the run can do without, and tell whether that worked."""
    try:
        return lock.take()
    except OSError:
        return False
