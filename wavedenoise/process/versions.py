"""Which version of an input is there: by its sizes and times, which is quick, or by its bytes."""

import time
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from xxhash import xxh3_128

from wavedenoise.errors import InputError
from wavedenoise.io.sidecars import sidecars_of
from wavedenoise.io.storage import member_checksum
from wavedenoise.process.location import Input

CHANGED = "changed while being read: run again when it is complete"

_CHUNK = 1 << 20
_SETTLING_NS = 60 * 10**9
"""A file written this recently may change again and keep its times: FAT counts in steps of two seconds, and
writes through a memory map or from another machine may show only after a minute."""


@dataclass(frozen=True, slots=True)
class Stamp:
    size: int = 0
    modified: int = 0
    changed: int = 0
    """When its inode changed. That shows `cp -p` and `mv`, but also `chmod` and some backups."""
    inode: int = 0

    @classmethod
    def of(cls, path: Path) -> "Stamp":
        """Here and below, a file that cannot be read gives nothing: opening it will say what is wrong."""
        with suppress(OSError):
            status = path.stat()
            return cls(status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino)
        return cls()

    @property
    def is_settled(self) -> bool:
        now = time.time_ns()
        return min(abs(now - self.modified), abs(now - self.changed)) >= _SETTLING_NS


class Version:
    """Of an input and its sidecars, when this was made."""

    def __init__(self, found: Input, listed: Collection[str] | None = None) -> None:
        """`listed` is as for `sidecars_of`."""
        self._member = found.member
        self.paths = found.path, *sidecars_of(found.path, listed)
        self.stamps = [Stamp.of(path) for path in self.paths]
        self.is_settled = all(stamp.is_settled for stamp in self.stamps)
        self._digest: str | None = None

    def digest(self, check: Callable[[], None] = lambda: None) -> str:
        """`check` is called as the files are read, and may raise."""
        self._digest = self._digest or self._read(check)
        return self._digest

    def has_changed(self) -> bool:
        """Surer if the digest was taken before."""
        stamps = [Stamp.of(path) for path in self.paths]
        if _without_inodes(stamps) != _without_inodes(self.stamps):
            return True
        if self._digest is None or (self.is_settled and stamps == self.stamps):
            return False
        return self._read(lambda: None) != self._digest

    def _read(self, check: Callable[[], None]) -> str:
        if self._member is None:
            return joined(file_digest(path, check) for path in self.paths)
        with suppress(InputError):
            return joined([member_checksum(self.paths[0], self._member)])
        return joined([])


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
    return xxh3_128(" ".join(digests).encode()).hexdigest()


def _without_inodes(stamps: Sequence[Stamp]) -> list[Stamp]:
    return [replace(stamp, changed=0, inode=0) for stamp in stamps]
