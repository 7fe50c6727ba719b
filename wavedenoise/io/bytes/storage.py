"""Bytes at given offsets: of a file or of a scratch file. No memory is mapped."""

from __future__ import annotations

import os
import shutil
import stat
import tempfile
import threading
from collections.abc import Callable
from contextlib import ExitStack
from io import BufferedReader, FileIO, RawIOBase
from pathlib import Path
from typing import Any, NoReturn

from wavedenoise.errors import InputError
from wavedenoise.io.bytes import limits
from wavedenoise.io.bytes.faults import decoding, unreadable, writing
from wavedenoise.io.bytes.url import Location, Url

_CHUNK = 1 << 20

Progress = Callable[[float], None]
"""Is told what share is done."""


class ByteFile:
    """Safe to read from several threads. Reading past the end is an error, never a short result."""

    def __init__(self, file: FileIO, size: int, scratch: Path | None) -> None:
        self.size = size
        self._file, self._scratch = file, scratch
        self._lock = threading.Lock()
        self.resources = ExitStack()
        """What is closed with it."""

    @classmethod
    def open(cls, path: Location, scratch: Path | None = None) -> ByteFile:
        if isinstance(path, Url):
            from wavedenoise.io.bytes.remote import open_remote

            return open_remote(path, scratch)
        with decoding("file"):
            size = _regular_size(path)
            return cls(FileIO(path), size, scratch)

    @classmethod
    def temporary(cls, folder: Path | None) -> ByteFile:
        """An empty file without a name, which vanishes when closed or when the process dies."""
        return cls(nameless_file(folder), 0, folder)

    def open_beside(self, path: Path) -> ByteFile:
        """Another file, closed with this one."""
        self.resources.callback((other := ByteFile.open(path, self._scratch)).close)
        return other

    def scratch_file(self) -> ByteFile:
        """A temporary file, closed with this one."""
        self.resources.callback((other := ByteFile.temporary(self._scratch)).close)
        return other

    def named_copy(self, name: str) -> Path:
        """For a library that takes only paths. It is removed when this is closed."""
        with writing("a scratch file"):
            folder = self.resources.enter_context(tempfile.TemporaryDirectory(dir=self._scratch))
            with Path(folder, name).open("wb") as copy:
                shutil.copyfileobj(self.stream(), copy, 16 * _CHUNK)
        return Path(folder, name)

    def stream(self) -> BufferedReader:
        """For a library that takes a file object. It has a position of its own."""
        return BufferedReader(_Stream(self))

    def expect(self, offset: int, count: int) -> None:
        """Much of this range is about to be read, in small pieces."""

    def verify(self) -> None:
        """Raises InputError if it has a checksum, and that is wrong."""

    def check_holds(self, offset: int, count: int) -> None:
        if offset + count > self.size:
            raise InputError(f"truncated: it has {self.size:,} bytes, and needs {offset + count:,}")

    def read(self, offset: int, count: int) -> bytes:
        self.check_holds(offset, count)
        data = b""
        try:
            with self._lock:
                self._file.seek(offset)
                while len(data) < count:
                    data += self._file.read(count - len(data)) or _shrank()
        except OSError as error:
            raise unreadable(error) from error
        return data

    def read_all(self) -> bytes:
        limits.check_in_memory(self.size)
        return self.read(0, self.size)

    def read_into(self, offset: int, buffer: memoryview) -> None:
        self.check_holds(offset, len(buffer))
        try:
            with self._lock:
                self._file.seek(offset)
                while buffer:
                    buffer = buffer[self._file.readinto(buffer) or _shrank() :]
        except OSError as error:
            raise unreadable(error) from error

    def write(self, offset: int, data: bytes | memoryview) -> None:
        """For scratch files."""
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
    """Its bytes come from elsewhere, and are put in a scratch file by `expect` before they are first read."""

    def __init__(self, size: int, scratch: Path | None) -> None:
        super().__init__(nameless_file(scratch), size, scratch)
        self._fetching = threading.Lock()

    def read(self, offset: int, count: int) -> bytes:
        self.check_holds(offset, count)
        self.expect(offset, count)
        return super().read(offset, count)

    def read_into(self, offset: int, buffer: memoryview) -> None:
        self.check_holds(offset, len(buffer))
        self.expect(offset, len(buffer))
        super().read_into(offset, buffer)


class _Stream(RawIOBase):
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


def nameless_file(folder: Path | None) -> FileIO:
    with writing("a scratch file"):
        return tempfile.TemporaryFile(buffering=0, dir=folder)


def _shrank() -> NoReturn:
    raise InputError("truncated while it was being read")


def _regular_size(path: Path) -> int:
    status = path.stat()
    # Opening a pipe would wait for ever.
    if not stat.S_ISREG(status.st_mode):
        raise InputError("not a regular file" + ": to read a pipe, give -" * stat.S_ISFIFO(status.st_mode))
    if not status.st_size:
        raise InputError("the file is empty")
    return status.st_size
