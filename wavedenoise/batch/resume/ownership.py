"""Which files in an output folder are as we left them."""

from functools import lru_cache
from pathlib import Path

from wavedenoise.batch.resume.journal import Entry, Journal
from wavedenoise.files.versions import Stamp, file_digest

_ROUNDING_NS = 2 * 10**9
"""By how much FAT, zip or tar may move a time."""


class Ownership:
    """Files are given by their names in the folder."""

    def __init__(self, folder: Path, journal: Journal) -> None:
        self._folder, self._journal = folder, journal
        self._digest = lru_cache(maxsize=1024)(lambda path, _stamp_then: file_digest(path))

    def digest(self, name: str) -> str:
        return self._digest(self._folder / name, Stamp.of(self._folder / name))

    def entry(self, name: str) -> Entry | None:
        place = self._journal.find(name)
        return self._journal.read(place) if place else None

    def ours(self, name: str) -> Entry | None:
        """The entry of the file that is there, if it is as we left it."""
        if (stamp := stamp_of(self._folder / name)) is None:
            return None

        def describes(entry: Entry) -> bool:
            if entry.digests:
                return self.has_bytes(name, entry)
            return any(_is_near(stamp, other) for other in entry.stamps)

        if (entry := self.entry(name)) and describes(entry):
            return entry
        others = filter(None, map(self.entry, self._journal.other_spellings(name)))
        return next(filter(describes, others), None)

    def perhaps_ours(self, name: str) -> Entry | None:
        """Release 0.1.0 kept no digest, so a file of its size with another time may be a copy or an edit."""
        entry = self.entry(name)
        is_alike = (
            entry and not entry.digests and _size(entry.stamps[0]) == Stamp.of(self._folder / name).size
        )
        return entry if is_alike else None

    def has_bytes(self, name: str, entry: Entry) -> bool:
        stamp = Stamp.of(self._folder / name)
        pairs = zip(entry.stamps, entry.digests, strict=False)
        return any(stamp.size == _size(known) and self.digest(name) == digest for known, digest in pairs)


def stamp_of(path: Path) -> str | None:
    """Changes when the file is written to, and not when it or its folder is moved."""
    try:
        status = path.lstat()
    except OSError:
        return None
    return f"{status.st_size}@{status.st_mtime_ns}"


def _size(stamp: str) -> int:
    return int(stamp.partition("@")[0])


def _is_near(one: str, other: str) -> bool:
    early, late = sorted(int(stamp.partition("@")[2]) for stamp in (one, other))
    return _size(one) == _size(other) and late - early <= _ROUNDING_NS
