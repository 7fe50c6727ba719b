"""Tell which version of an input is there: quickly by its sizes and times, or surely by its bytes."""

import hashlib
import os
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import chain
from pathlib import Path

from xxhash import xxh3_128

from wavedenoise.errors import InputError
from wavedenoise.files.job import Preparation
from wavedenoise.files.location import Input
from wavedenoise.io.bytes.archives import member_checksum
from wavedenoise.io.bytes.downloads import Downloads
from wavedenoise.io.bytes.faults import CHANGED as CHANGED
from wavedenoise.io.bytes.remote import download, remote_version
from wavedenoise.io.bytes.url import Url
from wavedenoise.io.companions import companions_of
from wavedenoise.io.sidecars import sidecars_of
from wavedenoise.sar.recognition import annotation_paths

_CHUNK = 1 << 20
_KEY_ROUNDS = 20_000
_SETTLING_NS = 60 * 10**9
"""A file written this recently may change again and keep its times: FAT counts in steps of two seconds, and
writes through a memory map or from another machine may show only after a minute."""


@dataclass(frozen=True, slots=True)
class Stamp:
    """The size and the times of a file."""

    size: int = 0
    modified: int = 0
    changed: int = 0
    """When its inode changed. That shows `cp -p` and `mv`, but also `chmod` and some backups."""
    inode: int = 0

    @classmethod
    def of(cls, path: Path) -> "Stamp":
        """Stamp a local file. One that cannot be read gives zeros: opening it will say what is wrong."""
        with suppress(OSError):
            status = path.stat()
            return cls(status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino)
        return cls()

    @classmethod
    def of_remote(cls, url: Url) -> "Stamp":
        """Ask the server. A digest of the ETag or date stands for the time, and the query's for the inode."""
        with suppress(InputError):
            size, validator = remote_version(url)
            modified = int(joined([validator]), 16) if validator else 0
            return cls(size, modified, inode=_disguised(url.selector, str(url)) if url.selector else 0)
        return cls()

    @property
    def is_settled(self) -> bool:
        now = time.time_ns()
        return min(abs(now - self.modified), abs(now - self.changed)) >= _SETTLING_NS


class Version:
    """The state of an input, and of all the files that go with it, when this was made."""

    def __init__(
        self, found: Input, listed: Collection[str] | None = None, preparation: Preparation | None = None
    ) -> None:
        """`listed` is as for `sidecars_of`."""
        self._files = found.files
        # Reading all of a scene for its digest would cost more than denoising a part of it.
        self._is_partial = bool(preparation and preparation.is_partial)
        self.paths = tuple(path for each in self._files for path in _paths_of(each, listed, preparation))
        self.stamps = self._stamps()
        self.is_settled = all(stamp.is_settled for stamp in self.stamps)
        self.is_known = all(stamp.modified or stamp.changed for stamp in self.stamps)
        """False if it could change unseen, as a remote file without an ETag or a date can."""
        self._digest: str | None = None

    def digest(self, check: Callable[[], None] = lambda: None) -> str:
        """Digest the contents, once. `check` is called as the files are read, and may raise."""
        self._digest = self._digest or self._read(check)
        return self._digest

    def has_changed(self) -> bool:
        """Tell whether the files have changed since. The answer is surer if the digest was taken before."""
        stamps = self._stamps()
        if _without_inodes(stamps) != _without_inodes(self.stamps):
            return True
        if self._digest is None or (self.is_settled and stamps == self.stamps):
            return False
        return self._read(lambda: None) != self._digest

    def _stamps(self) -> list[Stamp]:
        if self._files[0].url:
            return [Stamp.of_remote(each.url) for each in self._files if each.url]
        return [Stamp.of(path) for path in self.paths]

    def _read(self, check: Callable[[], None]) -> str:
        first = self._files[0]
        if self._goes_by_stamps():
            return joined([*map(str, self.stamps), first.member or ""])
        if first.url is None and first.member is None:
            return joined(file_digest(path, check) for path in self.paths)
        with suppress(InputError):
            if first.member:
                return joined(member_checksum(each.location, each.member or "") for each in self._files)
            if not self._is_partial and all(stamp.size for stamp in self.stamps):
                return joined(_remote_digest(each.url, check) for each in self._files if each.url)
        # Nothing is known of a remote file's bytes here, so it must not pass for any earlier input.
        return os.urandom(16).hex() if first.url else joined([])

    def _goes_by_stamps(self) -> bool:
        """Tell whether the stamps stand in for the contents, which would cost too much to read."""
        first = self._files[0]
        is_part = self._is_partial and first.member is None
        if first.url is None:
            return is_part
        # Another query may choose another file with the same ETag or date, or be a new token for this one.
        return self.is_known and (is_part or not any(stamp.inode for stamp in self.stamps))


def _remote_digest(url: Url, check: Callable[[], None]) -> str:
    """Fetch the file and take its digest. A worker, which has a folder for copies, then reads that copy."""
    if url.downloads.folder is None:
        url = replace(url, downloads=Downloads(dict(url.downloads.copies)))
    return file_digest(download(url), check)


def _paths_of(
    found: Input, listed: Collection[str] | None, preparation: Preparation | None
) -> Iterator[Path]:
    yield found.path
    if found.url is None:
        yield from sidecars_of(found.path, listed)
        yield from () if found.member else companions_of(found.path)
    if preparation and preparation.calibrate and not (found.url or found.member):
        tables = chain(*annotation_paths(found.path.name).values())
        yield from filter(os.path.isfile, (found.beside(name).path for name in tables))


@contextmanager
def failing_if_changed(found: Input, subject: str = "") -> Iterator[None]:
    version = Version(found)
    yield
    if version.has_changed():
        raise InputError(subject + CHANGED)


def file_digest(path: Path, check: Callable[[], None] = lambda: None) -> str:
    digest = xxh3_128()
    with suppress(OSError):
        # A pipe has no size, and opening one would wait for ever.
        if left := path.stat().st_size:
            with path.open("rb", buffering=0) as file:
                while left > 0 and (chunk := file.read(min(left, _CHUNK))):
                    digest.update(chunk)
                    left -= len(chunk)
                    check()
    return digest.hexdigest()


def joined(digests: Iterable[str]) -> str:
    """Digest several digests."""
    return xxh3_128(" ".join(digests).encode()).hexdigest()


@lru_cache(maxsize=1024)
def _disguised(secret: str, salt: str) -> int:
    """Hash text as a password is hashed, so that it cannot be read back and is slow to guess."""
    return int.from_bytes(
        hashlib.pbkdf2_hmac("sha256", os.fsencode(secret), os.fsencode(salt), _KEY_ROUNDS, 8)
    )


def _without_inodes(stamps: Sequence[Stamp]) -> list[Stamp]:
    return [replace(stamp, changed=0, inode=0) for stamp in stamps]
