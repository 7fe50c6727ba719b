"""The file in an output folder that says which outputs are ours and what they were made from.

It is a header line, then a line of JSON for each file written; a later line replaces an earlier one of the
same name. Runs that overlap append to it together, and hold locks on single bytes of it, which the system
releases however a run ends.
"""

from __future__ import annotations

import errno
import json
import os
import sys
import time
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from io import FileIO
from pathlib import Path

from wavedenoise.errors import ConfigError
from wavedenoise.process.record import FileRecord, to_json

if sys.platform != "win32":
    import fcntl

NAME = ".wavedenoise-state"
FORMAT_VERSION = 1

_HEADER = to_json({"format": "wavedenoise-state", "format_version": FORMAT_VERSION}).encode() + b"\n"
_PRESENT, _WRITING, _FIRST_CLAIM = range(3)  # The bytes that are locked.
_PATIENCE = 60.0  # Seconds. Both locks are held for moments, unless their holder has been suspended.
_DECODER = json.JSONDecoder()


@dataclass(frozen=True, slots=True)
class Entry:
    name: str
    """The file, relative to the output folder."""
    stamps: Sequence[str] = ()
    """Of the file as written, then of the one that it was about to replace: a kill may have left either."""
    key: str = ""
    """A digest of what it was made from."""
    content: str = ""
    """Tells its input from another file of that size and date."""
    measured: str | None = None
    """A digest of what the record's metrics were measured against; None if there are none."""
    sidecars: Sequence[str] = ()
    record: FileRecord | None = None


@dataclass(frozen=True, slots=True)
class Place:
    """Where an entry's line is. Only these are kept in memory."""

    start: int
    length: int


class Journal:
    def __init__(self, folder: Path, check: Callable[[], None], *, writable: bool) -> None:
        """`check` is called during any wait for another run, and may raise to end it."""
        self._path = folder / NAME
        self._check = check
        self._file: FileIO | None = None
        self._places: dict[str, Place] = {}
        self._lines = self._end = 0
        try:
            if writable:
                self._join()
            elif self._path.is_file():
                self._open("r")
        except BaseException:
            self._release()
            raise

    def close(self) -> None:
        """The last run to leave removes a journal that has nothing to say."""
        if self._file is not None and self._file.writable() and self._try_lock(_PRESENT):
            self._catch_up()
            if not self._places:
                self._path.unlink(missing_ok=True)
        self._release()

    def find(self, name: str) -> Place | None:
        self._catch_up()
        return self._places.get(name)

    def read(self, place: Place) -> Entry | None:
        """None for a damaged line, whose file then counts as not ours."""
        try:
            fields = json.loads(self._bytes(place))
            return Entry(**fields | {"record": fields["record"] and FileRecord.from_json(fields["record"])})
        except (ValueError, TypeError, KeyError):
            return None

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Keeps other runs from changing the folder meanwhile."""
        self._wait_for(_WRITING)
        try:
            yield
        finally:
            self._unlock(_WRITING)

    def append(self, entry: Entry) -> Place:
        """Call while `writing`."""
        assert self._file is not None
        self._catch_up()
        if self._file.seek(0, os.SEEK_END) > self._end:
            self._file.truncate(self._end)  # Half a line, left by a kill or a full disk.
        rest = memoryview((b"" if self._end else _HEADER) + to_json(entry).encode() + b"\n")
        while rest:
            rest = rest[self._file.write(rest) :]
        self._catch_up()
        return self._places[entry.name]

    def claim(self, name: str) -> bool:
        """Take a name, unless another run that is still alive has."""
        return self._try_lock(_claimed_byte(name))

    def unclaim(self, name: str) -> None:
        self._unlock(_claimed_byte(name))

    def _join(self) -> None:
        while True:
            self._open("a+")
            alone = self._try_lock(_PRESENT)
            if not alone:
                self._wait_for(_PRESENT, shared=True)
            # Whoever was alone before us may have replaced or removed the file that we opened.
            if self._is_current() and not (alone and self._compact()):
                self._wait_for(_PRESENT, shared=True)
                return

    def _open(self, mode: str) -> None:
        self._release()
        self._file = FileIO(self._path, mode)
        self._places, self._lines, self._end = {}, 0, 0
        self._catch_up()

    def _release(self) -> None:
        if self._file is not None:
            self._file.close()
            self._file = None

    def _is_current(self) -> bool:
        assert self._file is not None
        try:
            return os.path.samestat(os.fstat(self._file.fileno()), self._path.stat())
        except FileNotFoundError:
            return False

    def _compact(self) -> bool:
        """Drop replaced lines once they are the majority. True if the file was rewritten."""
        self._catch_up()
        fresh = self._path.with_name(f"{NAME}.part")
        try:
            if self._lines > 2 * len(self._places):
                with suppress(OSError):  # On a full disk the long one will do.
                    with fresh.open("wb") as file:
                        file.write(_HEADER)
                        file.writelines(map(self._bytes, self._places.values()))
                        file.flush()
                        os.fsync(file.fileno())
                    fresh.replace(self._path)
                    return True
            return False
        finally:
            fresh.unlink(missing_ok=True)

    def _catch_up(self) -> None:
        """Index the whole lines that have been added, by any run."""
        if self._file is None or os.fstat(self._file.fileno()).st_size <= self._end:
            return
        with open(self._file.fileno(), "rb", closefd=False) as lines:
            lines.seek(self._end)
            for line in lines:
                if not line.endswith(b"\n"):
                    break
                if not self._end and line.startswith(b'{"format":'):
                    self._check_header(line)
                else:
                    self._lines += 1
                    with suppress(ValueError):
                        name, _ = _DECODER.raw_decode(line.decode("ascii"), len('{"name":'))
                        self._places[str(name)] = Place(self._end, len(line))
                self._end += len(line)

    def _check_header(self, line: bytes) -> None:
        if line != _HEADER:
            raise ConfigError(
                f"{self._path} is not of format version {FORMAT_VERSION}: upgrade wavedenoise, "
                "or remove that file and run with --overwrite"
            )

    def _bytes(self, place: Place) -> bytes:
        assert self._file is not None
        self._file.seek(place.start)
        return self._file.read(place.length)

    def _wait_for(self, byte: int, *, shared: bool = False) -> None:
        deadline = time.monotonic() + _PATIENCE
        while not self._try_lock(byte, shared=shared):
            self._check()
            if time.monotonic() > deadline:
                raise TimeoutError(errno.ETIMEDOUT, f"another run has kept {self._path} locked for a minute")
            time.sleep(0.002)

    def _try_lock(self, byte: int, *, shared: bool = False) -> bool:
        """Where there are no locks, as on some network mounts, every run takes itself to be alone."""
        if sys.platform != "win32" and self._file is not None:
            try:
                fcntl.lockf(self._file, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB, 1, byte)
            except OSError as error:
                return error.errno not in (errno.EACCES, errno.EAGAIN)
        return True

    def _unlock(self, byte: int) -> None:
        if sys.platform != "win32" and self._file is not None:
            with suppress(OSError):
                fcntl.lockf(self._file, fcntl.LOCK_UN, 1, byte)


def _claimed_byte(name: str) -> int:
    return _FIRST_CLAIM + zlib.crc32(os.fsencode(name))
