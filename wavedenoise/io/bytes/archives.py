"""The members of a zip, each read as a file."""

from __future__ import annotations

import struct
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path, PurePosixPath

from wavedenoise.errors import InputError
from wavedenoise.io.bytes import limits
from wavedenoise.io.bytes.deflate import zlib
from wavedenoise.io.bytes.faults import decoding
from wavedenoise.io.bytes.storage import ByteFile, FetchedFile, Progress
from wavedenoise.io.bytes.url import Location

_CHUNK = 1 << 20
KEPT_NEAR = 64 << 20
_LOCAL_HEADER = struct.Struct("<4s22xHH")


def zip_members(path: Location) -> dict[str, int]:
    """The sizes of the files in an archive, by name. No name leads out of the folder that it is put in."""
    with closing(ByteFile.open(path)) as file, _directory(file) as archive:
        names = {member.filename: member.file_size for member in archive.infolist() if not member.is_dir()}
    for name in names:
        parts = PurePosixPath(name.replace("\\", "/")).parts
        if not parts or parts[0].startswith("/") or parts[0].endswith(":") or ".." in parts:
            raise InputError(f"the archive's member {name!r} points outside the archive")
    return names


def member_heads(path: Location, names: Iterable[str], count: int) -> dict[str, bytes]:
    """The first bytes of those members that can be read."""
    heads = {}
    with closing(ByteFile.open(path)) as file, _directory(file) as archive:
        for name in names:
            try:
                with archive.open(name) as member:
                    heads[name] = member.read(count)
            except InputError:
                raise  # The archive itself cannot be read or fetched, so pictures might be missed.
            except Exception:
                continue
    return heads


def member_checksum(path: Location, name: str) -> str:
    """Its size and CRC, from the archive's directory."""
    with closing(ByteFile.open(path)) as file, _directory(file) as archive:
        member = archive.getinfo(name)
    return f"{member.file_size}:{member.CRC}"


def open_member(
    path: Location, name: str, scratch: Path | None, progress: Progress | None = None, *, lazy: bool = False
) -> ByteFile:
    """A stored member is read in place and a compressed one is unpacked. Either has its CRC checked.

    If `lazy`, a stored one is not checked, and a compressed one is unpacked only as far as it is read.
    """
    with ExitStack() as stack:
        file = stack.enter_context(closing(ByteFile.open(path, scratch)))
        with _directory(file) as archive:
            member = archive.getinfo(name)
        limits.check_count("bytes in one zip member", member.file_size, limits.MAX_ZIP_MEMBER_BYTES)
        limits.check_plausible(member.file_size, file.size, limits.DEFLATE_RATIO)
        if member.flag_bits & 1:
            raise InputError("the archive is encrypted")
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError("only stored and deflated zip members can be read: unpack the archive first")
        kind = _Inflated if member.compress_type == zipfile.ZIP_DEFLATED else _Stored
        opened = stack.enter_context(closing(kind(file, member, scratch)))
        if not lazy:
            opened.load(progress)
        opened.resources.callback(file.close)
        stack.pop_all()
        return opened


class _Member(FetchedFile):
    def __init__(self, archive: ByteFile, member: zipfile.ZipInfo, scratch: Path | None) -> None:
        header = archive.read(max(member.header_offset, 0), _LOCAL_HEADER.size)
        signature, *lengths = _LOCAL_HEADER.unpack(header)
        if signature != b"PK\x03\x04":
            raise InputError("damaged zip archive: a member is not where the directory puts it")
        super().__init__(member.file_size, scratch)
        self._archive, self._member = archive, member
        self._start = member.header_offset + _LOCAL_HEADER.size + sum(lengths)

    def _stored_chunks(self) -> Iterator[bytes]:
        size = self._member.compress_size
        for done in range(0, size, _CHUNK):
            yield self._archive.read(self._start + done, min(_CHUNK, size - done))

    def _checked(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        size = checksum = 0
        with decoding("zip archive"):
            for chunk in chunks:
                size, checksum = size + len(chunk), zlib.crc32(chunk, checksum)
                if size > self._member.file_size:
                    break
                yield chunk
        if (size, checksum) != (self._member.file_size, self._member.CRC):
            raise InputError(f"damaged zip archive: bad CRC-32 for {self._member.filename!r}")


class _Stored(_Member):
    def load(self, progress: Progress | None) -> None:
        for count, _ in enumerate(self._checked(self._stored_chunks()), 1):
            if progress:
                progress(min(count * _CHUNK / self.size, 1))

    def expect(self, offset: int, count: int) -> None:
        self._archive.expect(self._start + offset, count)

    def read(self, offset: int, count: int) -> bytes:
        self.check_holds(offset, count)
        return self._archive.read(self._start + offset, count)

    def read_into(self, offset: int, buffer: memoryview) -> None:
        self.check_holds(offset, len(buffer))
        self._archive.read_into(self._start + offset, buffer)


class _Inflated(_Member):
    """What lies far from any read is not kept. If that is wanted after all, it starts again."""

    def __init__(self, archive: ByteFile, member: zipfile.ZipInfo, scratch: Path | None) -> None:
        super().__init__(archive, member, scratch)
        self._chunks, self._done = self._checked(self._inflate()), 0
        self._kept: list[tuple[int, int]] = []
        self._restarts, self._is_verified = 0, not self.size

    def load(self, progress: Progress | None) -> None:
        while self._done < self.size:
            self.expect(self._done, 1)
            if progress:
                progress(self._done / self.size)
        self.verify()

    def expect(self, offset: int, count: int) -> None:
        if any(start <= offset and offset + count <= end for start, end in self._kept):
            return
        with self._fetching:
            if offset < self._done and not any(
                start <= offset and end == self._done for start, end in self._kept
            ):
                self._chunks, self._done = self._checked(self._inflate()), 0
                self._restarts += 1
            while self._done < offset + count:
                # A TIFF's directory may be at its end, which costs one restart.
                self._advance(keep_from=offset - KEPT_NEAR if self._restarts < 2 else 0)

    def verify(self) -> None:
        last = self._done + KEPT_NEAR
        while not self._is_verified:
            with self._fetching:
                if not self._is_verified:
                    self._advance(keep_from=0 if self._done < last else self.size)

    def _advance(self, keep_from: int) -> None:
        if (chunk := next(self._chunks, None)) is None:  # Another thread has met its fault.
            raise InputError("damaged zip archive: a member does not match its checksum")
        start, self._done = self._done, self._done + len(chunk)
        if self._done == self.size:
            for _ in self._chunks:
                pass
            self._is_verified = True
        if self._done > keep_from:
            self.write(start, chunk)
            first = min((begin for begin, end in self._kept if end == start), default=start)
            self._kept = [*(run for run in self._kept if run[1] != start), (first, self._done)]

    def _inflate(self) -> Iterator[bytes]:
        stream = zlib.decompressobj(-15)
        for chunk in self._stored_chunks():
            while chunk and not stream.eof:
                yield stream.decompress(chunk, 4 * _CHUNK)
                chunk = stream.unconsumed_tail
        yield stream.flush()


@contextmanager
def _directory(file: ByteFile) -> Iterator[zipfile.ZipFile]:
    with decoding("zip archive"):
        _check_directory(file)
        with zipfile.ZipFile(file.stream()) as archive:
            limits.check_count("zip members", len(archive.infolist()), limits.MAX_ZIP_MEMBERS)
            yield archive


def _check_directory(file: ByteFile) -> None:
    """`zipfile` parses the whole directory before it says how long it is, so the end record is read first."""
    start = max(0, file.size - (1 << 16) - 128)
    tail = file.read(start, file.size - start)
    end = tail.rfind(b"PK\x05\x06")
    if end < 0:
        raise InputError("truncated, or not a zip archive: it has no directory at its end")
    count, directory_bytes = struct.unpack_from("<HI", tail, end + 10)
    if end >= 76 and tail.startswith(b"PK\x06\x06", end - 76):
        count, directory_bytes = struct.unpack_from("<QQ", tail, end - 44)
    limits.check_count("zip members", count, limits.MAX_ZIP_MEMBERS)
    limits.check_count("bytes of zip directory", directory_bytes, limits.MAX_ZIP_MEMBERS * 256)
