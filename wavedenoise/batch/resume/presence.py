"""Lets a run share its output folder with other runs, and clears up after those that were killed."""

import errno
import os
import re
import shutil
import zlib
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from pathlib import Path

from wavedenoise.batch.resume.locks import Lock

_OF_A_RUN = re.compile(r"(\.wavedenoise-[0-9a-f]{16})\.(staging|lock)")
_CLAIM = re.compile(r"\.wavedenoise-[0-9a-f]{8}\.claim")
_MOST_CLAIMS = 128
"""Each claim is an open file. With more tasks under way, some may be done twice, which is harmless."""


class Presence:
    def __init__(self, folder: Path, check: Callable[[], None]) -> None:
        """Nothing is written before `arrive`. `check` is called during any wait, and may raise."""
        self._folder, self._check = folder, check
        self._own = Lock(folder / f".wavedenoise-{os.urandom(8).hex()}.lock")
        self._writing = Lock(folder / ".wavedenoise-state.lock")
        self._claims: dict[str, Lock] = {}
        self._has_arrived = False
        self.staging = self._own.path.with_suffix(".staging")

    def writing(self) -> AbstractContextManager[None]:
        """Keep other runs from changing the folder, and from arriving, for the length of a block."""
        return self._writing.waited_for(self._check)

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
