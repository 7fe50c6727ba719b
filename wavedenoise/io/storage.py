"""Bytes at given offsets: of a file, of a member of a zip, or of a scratch file. No memory is mapped."""

from __future__ import annotations

import stat
import struct
import tempfile
import threading
import zipfile
from collections.abc import Callable, Iterator
from io import FileIO
from pathlib import Path, PurePosixPath
from typing import IO, NoReturn

from wavedenoise.errors import InputError
from wavedenoise.io import limits
from wavedenoise.io.faults import decoding, unreadable, writing

_CHUNK = 1 << 20

Progress = Callable[[float], None]
"""Is told what share is done."""


class ByteFile:
    """Safe to read from several threads. Reading past the end is an error, never a short result."""

    def __init__(self, file: FileIO, size: int, scratch: Path | None, start: int = 0) -> None:
        self.size = size
        self._file, self._start, self._scratch = file, start, scratch
        self._lock = threading.Lock()
        self._dependents: list[ByteFile] = []

    @classmethod
    def open(cls, path: Path, scratch: Path | None = None) -> ByteFile:
        with decoding("file"):
            size = _regular_size(path)
            return cls(FileIO(path), size, scratch)

    @classmethod
    def temporary(cls, folder: Path | None) -> ByteFile:
        """An empty file without a name, which vanishes when closed or when the process dies."""
        with writing("a scratch file"):
            return cls(tempfile.TemporaryFile(buffering=0, dir=folder), 0, folder)

    def open_beside(self, path: Path) -> ByteFile:
        """Another file, closed with this one."""
        self._dependents.append(other := ByteFile.open(path, self._scratch))
        return other

    def scratch_file(self) -> ByteFile:
        """A temporary file, closed with this one."""
        self._dependents.append(other := ByteFile.temporary(self._scratch))
        return other

    def check_holds(self, offset: int, count: int) -> None:
        if offset + count > self.size:
            raise InputError(f"truncated: it has {self.size:,} bytes, and needs {offset + count:,}")

    def read(self, offset: int, count: int) -> bytes:
        self.check_holds(offset, count)
        data = b""
        try:
            with self._lock:
                self._file.seek(self._start + offset)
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
                self._file.seek(self._start + offset)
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
        for other in self._dependents:
            other.close()
        self._file.close()


def _shrank() -> NoReturn:
    raise InputError("truncated while it was being read")


def zip_members(path: Path) -> dict[str, int]:
    """The sizes of the files in an archive, by name. No name leads out of the folder that it is put in."""
    with decoding("zip archive"), _open_zip(path) as archive:
        names = {member.filename: member.file_size for member in archive.infolist() if not member.is_dir()}
    for name in names:
        parts = PurePosixPath(name.replace("\\", "/")).parts
        if not parts or parts[0].startswith("/") or parts[0].endswith(":") or ".." in parts:
            raise InputError(f"the archive's member {name!r} points outside the archive")
    return names


def member_checksum(path: Path, name: str) -> str:
    """Its size and CRC, from the archive's directory."""
    with decoding("zip archive"), _open_zip(path) as archive:
        member = archive.getinfo(name)
    return f"{member.file_size}:{member.CRC}"


def open_member(path: Path, name: str, scratch: Path | None, progress: Progress | None = None) -> ByteFile:
    """A stored member is read in place and a compressed one is unpacked. Either has its CRC checked."""
    with decoding("zip archive"), _open_zip(path) as archive:
        member = archive.getinfo(name)
        limits.check_count("bytes in one zip member", member.file_size, limits.MAX_ZIP_MEMBER_BYTES)
        limits.check_plausible(member.file_size, path.stat().st_size, limits.DEFLATE_RATIO)
        if member.flag_bits & 1:
            raise InputError("the archive is encrypted")
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError("only stored and deflated zip members can be read: unpack the archive first")
        with archive.open(member) as stream:
            chunks = _chunks(stream, member.file_size, progress)
            if member.compress_type == zipfile.ZIP_DEFLATED:
                return _unpacked(chunks, scratch)
            size = sum(map(len, chunks))
        file = FileIO(path)
        file.seek(member.header_offset + 26)
        start = member.header_offset + 30 + sum(struct.unpack("<HH", file.read(4)))
        return ByteFile(file, size, scratch, start)


def _chunks(stream: IO[bytes], size: int, progress: Progress | None) -> Iterator[bytes]:
    while chunk := stream.read(_CHUNK):
        yield chunk
        if progress:
            progress(stream.tell() / size)


def _unpacked(chunks: Iterator[bytes], scratch: Path | None) -> ByteFile:
    file = ByteFile.temporary(scratch)
    try:
        for chunk in chunks:
            file.write(file.size, chunk)
    except BaseException:
        file.close()
        raise
    return file


def _open_zip(path: Path) -> zipfile.ZipFile:
    _check_zip_directory(path)
    archive = zipfile.ZipFile(path)
    if (count := len(archive.infolist())) > limits.MAX_ZIP_MEMBERS:
        archive.close()
        limits.check_count("zip members", count, limits.MAX_ZIP_MEMBERS)
    return archive


def _check_zip_directory(path: Path) -> None:
    """`zipfile` parses the whole directory before it says how long it is, so the end record is read first."""
    size = _regular_size(path)
    with path.open("rb") as file:
        file.seek(max(0, size - (1 << 16) - 128))
        tail = file.read()
    end = tail.rfind(b"PK\x05\x06")
    if end < 0:
        raise InputError("truncated, or not a zip archive: it has no directory at its end")
    count, directory_bytes = struct.unpack_from("<HI", tail, end + 10)
    if end >= 76 and tail.startswith(b"PK\x06\x06", end - 76):
        count, directory_bytes = struct.unpack_from("<QQ", tail, end - 44)
    limits.check_count("zip members", count, limits.MAX_ZIP_MEMBERS)
    limits.check_count("bytes of zip directory", directory_bytes, limits.MAX_ZIP_MEMBERS * 256)


def _regular_size(path: Path) -> int:
    status = path.stat()
    # Opening a pipe would wait for ever.
    if not stat.S_ISREG(status.st_mode):
        raise InputError("not a regular file" + ": to read a pipe, give -" * stat.S_ISFIFO(status.st_mode))
    if not status.st_size:
        raise InputError("the file is empty")
    return status.st_size
