"""Reads and writes bytes at given offsets, in an input file or a scratch file. No memory is mapped."""

from __future__ import annotations

import os
import shutil
import stat
import tempfile
import threading
from collections.abc import Callable, Hashable
from contextlib import ExitStack
from io import BufferedReader, FileIO, RawIOBase
from pathlib import Path
from typing import Any, NoReturn

from wavedenoise.errors import InputError
from wavedenoise.io.bytes import limits
from wavedenoise.io.bytes.faults import decoding, unreadable, writing

_CHUNK = 1 << 20

ProgressCallback = Callable[[float], None]
"""Receives the fraction of some work that is done."""


class ByteFile:
    """A file that several threads can read at once. Reading past its end is an error, never a short read."""

    def __init__(self, file: FileIO, size: int, scratch: Path | None) -> None:
        self.size = size
        self._file, self._scratch = file, scratch
        self._lock = threading.Lock()
        self.resources = ExitStack()
        """Whatever is to be closed with this file."""

    @classmethod
    def open(cls, path: Path, scratch: Path | None = None) -> ByteFile:
        """Open a local file. Any scratch files that it needs go to the folder `scratch`."""
        with decoding("file"):
            status = path.stat()
            if not stat.S_ISREG(status.st_mode):  # Opening a pipe would wait for ever.
                advice = ": to read a pipe, give - as the input" if stat.S_ISFIFO(status.st_mode) else ""
                raise InputError(f"not a regular file{advice}")
            if not status.st_size:
                raise InputError("the file is empty")
            return cls(FileIO(path), status.st_size, scratch)

    @classmethod
    def temporary(cls, folder: Path | None) -> ByteFile:
        """Create an empty file without a name, which vanishes when it is closed or the process dies."""
        return cls(_nameless_file(folder), 0, folder)

    def open_beside(self, path: Path) -> ByteFile:
        """Open another file, which is closed with this one."""
        self.resources.callback((other := ByteFile.open(path, self._scratch)).close)
        return other

    def scratch_file(self) -> ByteFile:
        """Create a temporary file, which is closed with this one."""
        self.resources.callback((other := ByteFile.temporary(self._scratch)).close)
        return other

    def named_copy(self, name: str) -> Path:
        """Copy the file to a path, for a library that takes only paths. `close` removes the copy."""
        with writing("a scratch file"):
            folder = self.resources.enter_context(tempfile.TemporaryDirectory(dir=self._scratch))
            with Path(folder, name).open("wb") as copy:
                shutil.copyfileobj(self.stream(), copy, 16 * _CHUNK)
        return Path(folder, name)

    def stream(self) -> BufferedReader:
        """Return a file object with a position of its own, for a library that takes one."""
        return BufferedReader(_ByteStream(self))

    def expect(self, offset: int, count: int) -> None:
        """Prepare this range for reading. Call it before reading a large range in small pieces."""

    def verify(self) -> None:
        """Raise InputError if the file has a checksum and does not match it."""

    def version(self) -> Hashable:
        """Return a value that differs for another file, and for this one once it has changed."""
        status = os.fstat(self._file.fileno())
        return status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns

    def check_holds(self, offset: int, count: int) -> None:
        if offset + count > self.size:
            raise InputError(f"truncated: it has {self.size:,} bytes, and needs {offset + count:,}")

    def read(self, offset: int, count: int) -> bytes:
        self.check_holds(offset, count)
        self.expect(offset, count)
        return self._read(offset, count)

    def read_all(self) -> bytes:
        limits.check_in_memory(self.size)
        return self.read(0, self.size)

    def read_into(self, offset: int, buffer: memoryview) -> None:
        self.check_holds(offset, len(buffer))
        self.expect(offset, len(buffer))
        self._read_into(offset, buffer)

    def _read(self, offset: int, count: int) -> bytes:
        data = b""
        try:
            with self._lock:
                self._file.seek(offset)
                while len(data) < count:
                    data += self._file.read(count - len(data)) or _shrank()
        except OSError as error:
            raise unreadable(error) from error
        return data

    def _read_into(self, offset: int, buffer: memoryview) -> None:
        try:
            with self._lock:
                self._file.seek(offset)
                while buffer:
                    buffer = buffer[self._file.readinto(buffer) or _shrank() :]
        except OSError as error:
            raise unreadable(error) from error

    def write(self, offset: int, data: bytes | memoryview) -> None:
        """Write to a scratch file, which grows as needed."""
        left = memoryview(data).cast("B")
        with writing("a scratch file"), self._lock:
            self.size = max(self.size, offset + len(left))
            self._file.seek(offset)
            while left:
                left = left[self._file.write(left) :]

    @property
    def closed(self) -> bool:
        return self._file.closed

    def close(self) -> None:
        self.resources.close()
        self._file.close()


class FetchedFile(ByteFile):
    """A file on a server or in a zip. `expect` puts its bytes in a scratch file before they are read."""

    def __init__(self, size: int, scratch: Path | None) -> None:
        super().__init__(_nameless_file(scratch), size, scratch)
        self._fetching = threading.Lock()


class _ByteStream(RawIOBase):
    def __init__(self, file: ByteFile) -> None:
        self._file, self._position = file, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        if (position := offset + (0, self._position, self._file.size)[whence]) < 0:
            raise OSError("before the start of the file")
        self._position = position
        return position

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")[: max(0, self._file.size - self._position)]
        if view:
            self._file.read_into(self._position, view)
        self._position += len(view)
        return len(view)


def _nameless_file(folder: Path | None) -> FileIO:
    with writing("a scratch file"):
        return tempfile.TemporaryFile(buffering=0, dir=folder)


def _shrank() -> NoReturn:
    raise InputError("truncated while it was being read")
