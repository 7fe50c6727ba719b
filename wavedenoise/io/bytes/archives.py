"""Reads the members of a zip as files.

`zipfile` parses the directory, and we read the members ourselves for two reasons. It inflates only with zlib,
which takes over twice as long as ISA-L. And to reach the middle of a stored member it reads all that comes
before, which would fetch most of a remote file for a small window.
"""

import struct
import zipfile
from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import ExitStack, closing
from functools import lru_cache
from itertools import accumulate
from pathlib import Path, PurePosixPath

from wavedenoise.errors import InputError
from wavedenoise.io.bytes import limits
from wavedenoise.io.bytes.deflate import zlib
from wavedenoise.io.bytes.faults import decoding
from wavedenoise.io.bytes.remote import open_location
from wavedenoise.io.bytes.storage import ByteFile, FetchedFile, ProgressCallback
from wavedenoise.io.bytes.url import Location

_CHUNK = 1 << 20
KEPT_NEAR = 64 << 20
"""How many bytes before a read of a lazily unpacked member are kept too, in case they are read next."""
_LOCAL_HEADER = struct.Struct("<4s22xHH")
_TAIL = (1 << 16) + 128
"""The end records lie within this many bytes of the end, even before the longest comment."""


def zip_members(path: Location) -> Mapping[str, zipfile.ZipInfo]:
    """Return the files in an archive, by name. No name leads out of the folder that it is put in."""
    with closing(open_location(path)) as file:
        return _directory(file)


def member_heads(path: Location, names: Iterable[str], count: int) -> dict[str, bytes]:
    """Return the first `count` bytes of each of these members, leaving out those that cannot be unpacked."""
    heads = {}
    with (
        closing(open_location(path)) as file,
        decoding("zip archive"),
        zipfile.ZipFile(file.stream()) as archive,
    ):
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
    """Return a member's size and CRC, as the archive's directory gives them."""
    member = _find(zip_members(path), name)
    return f"{member.file_size}:{member.CRC}"


def open_member(
    path: Location,
    name: str,
    scratch: Path | None,
    progress: ProgressCallback | None = None,
    *,
    lazy: bool = False,
) -> ByteFile:
    """Open a member and check its CRC. A stored one is read in place, and a compressed one is unpacked.

    If `lazy`, a stored one is not checked, and a compressed one is unpacked only as far as it is read.
    """
    with ExitStack() as stack:
        file = stack.enter_context(closing(open_location(path, scratch)))
        member = _find(_directory(file), name)
        limits.check_count("bytes in one zip member", member.file_size, limits.MAX_ZIP_MEMBER_BYTES)
        limits.check_plausible(member.file_size, file.size, limits.DEFLATE_RATIO)
        if member.flag_bits & 1:
            raise InputError("the archive is encrypted: unpack it first")
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError("only stored and deflated zip members can be read: unpack the archive first")
        kind = _DeflatedMember if member.compress_type == zipfile.ZIP_DEFLATED else _StoredMember
        opened = stack.enter_context(closing(kind(file, member, scratch)))
        if not lazy:
            for done in opened.load():
                if progress:
                    progress(done / max(1, opened.size))
        opened.resources.callback(file.close)
        stack.pop_all()
        return opened


class _ZipMember(FetchedFile):
    def __init__(self, archive: ByteFile, member: zipfile.ZipInfo, scratch: Path | None) -> None:
        header = archive.read(max(member.header_offset, 0), _LOCAL_HEADER.size)
        signature, *lengths = _LOCAL_HEADER.unpack(header)
        if signature != b"PK\x03\x04":
            raise InputError("damaged zip archive: a member is not where the directory puts it")
        super().__init__(member.file_size, scratch)
        self._archive, self._member = archive, member
        self._start = member.header_offset + _LOCAL_HEADER.size + sum(lengths)

    def load(self) -> Iterator[int]:
        """Read and check the whole member, yielding the number of bytes done so far."""
        raise NotImplementedError

    def _stored_chunks(self) -> Iterator[bytes]:
        size = self._member.compress_size
        for done in range(0, size, _CHUNK):
            yield self._archive.read(self._start + done, min(_CHUNK, size - done))

    def _checked(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        """Pass the chunks on, and raise InputError after the last if their size or CRC is wrong."""
        size = checksum = 0
        with decoding("zip archive"):
            for chunk in chunks:
                size, checksum = size + len(chunk), zlib.crc32(chunk, checksum)
                if size > self._member.file_size:
                    break
                yield chunk
        if (size, checksum) != (self._member.file_size, self._member.CRC):
            raise InputError(f"damaged zip archive: bad CRC-32 for {self._member.filename!r}")


class _StoredMember(_ZipMember):
    def load(self) -> Iterator[int]:
        return accumulate(map(len, self._checked(self._stored_chunks())))

    def expect(self, offset: int, count: int) -> None:
        self._archive.expect(self._start + offset, count)

    def _read(self, offset: int, count: int) -> bytes:
        return self._archive.read(self._start + offset, count)

    def _read_into(self, offset: int, buffer: memoryview) -> None:
        self._archive.read_into(self._start + offset, buffer)


class _DeflatedMember(_ZipMember):
    """Keeps only the bytes near a read in its scratch file. To get others, it inflates from the start."""

    def __init__(self, archive: ByteFile, member: zipfile.ZipInfo, scratch: Path | None) -> None:
        super().__init__(archive, member, scratch)
        self._chunks, self._done = self._checked(self._inflate()), 0
        self._kept: list[tuple[int, int]] = []
        self._restarts, self._is_verified = 0, not self.size

    def load(self) -> Iterator[int]:
        while not self._is_verified:
            self._advance(keep_from=0)
            yield self._done

    def expect(self, offset: int, count: int) -> None:
        if any(start <= offset and offset + count <= end for start, end in self._kept):
            return
        with self._fetching:
            can_continue = any(start <= offset and end == self._done for start, end in self._kept)
            if offset < self._done and not can_continue:
                self._chunks, self._done = self._checked(self._inflate()), 0
                self._restarts += 1
            while self._done < offset + count:
                # A TIFF's directory may be at its end, which costs one restart. After a second, all is kept.
                self._advance(keep_from=offset - KEPT_NEAR if self._restarts < 2 else 0)

    def verify(self) -> None:
        last = self._done + KEPT_NEAR
        while not self._is_verified:
            with self._fetching:
                if not self._is_verified:
                    self._advance(keep_from=0 if self._done < last else self.size)

    def _advance(self, keep_from: int) -> None:
        """Inflate one more chunk, and keep it if it ends after the offset `keep_from`."""
        if (chunk := next(self._chunks, None)) is None:  # Another thread has already met the error.
            raise InputError("damaged zip archive: a member does not match its checksum")
        start, self._done = self._done, self._done + len(chunk)
        if self._done == self.size:
            list(self._chunks)  # The CRC is checked when the chunks run out.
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


def _find(members: Mapping[str, zipfile.ZipInfo], name: str) -> zipfile.ZipInfo:
    if name not in members:
        raise InputError(f"the archive has no member {name!r}")
    return members[name]


def _directory(file: ByteFile) -> Mapping[str, zipfile.ZipInfo]:
    """Return an archive's files by name. Its directory is parsed again only if the archive has changed."""
    with decoding("zip archive"):
        tail = file.read(max(0, file.size - _TAIL), min(file.size, _TAIL))
        # The tail holds the last members' CRCs, so it shows a change that the file's times may miss.
        members = _cached_directory(file.version(), tail)
        if not members:
            _check_end_record(tail)
            with zipfile.ZipFile(file.stream()) as archive:
                limits.check_count("zip members", len(archive.infolist()), limits.MAX_ZIP_MEMBERS)
                members |= {_safe_name(each): each for each in archive.infolist() if not each.is_dir()}
    return members


@lru_cache(maxsize=4)
def _cached_directory(_version: Hashable, _tail: bytes) -> dict[str, zipfile.ZipInfo]:
    """Return the dict in which `_directory` keeps the members of this version of an archive."""
    return {}


def _safe_name(member: zipfile.ZipInfo) -> str:
    parts = PurePosixPath(member.filename.replace("\\", "/")).parts
    if not parts or parts[0].startswith("/") or parts[0].endswith(":") or ".." in parts:
        raise InputError(f"the archive's member {member.filename!r} points outside the archive")
    return member.filename


def _check_end_record(tail: bytes) -> None:
    """Refuse a directory that is too large, which `zipfile` would parse before it told the size."""
    end = tail.rfind(b"PK\x05\x06")
    if end < 0:
        raise InputError("truncated, or not a zip archive: it has no directory at its end")
    count, directory_bytes = struct.unpack_from("<HI", tail, end + 10)
    if end >= 76 and tail.startswith(b"PK\x06\x06", end - 76):
        count, directory_bytes = struct.unpack_from("<QQ", tail, end - 44)
    limits.check_count("zip members", count, limits.MAX_ZIP_MEMBERS)
    limits.check_count("bytes of zip directory", directory_bytes, limits.MAX_ZIP_MEMBERS * 256)
