"""Tells which files in an output folder are still as we wrote them."""

from functools import lru_cache
from itertools import repeat
from pathlib import Path

from wavedenoise.batch.resume.journal import Journal, JournalEntry
from wavedenoise.files.versions import Stamp, file_digest


class Ownership:
    """Compares files with the journal. Its methods take names relative to the output folder."""

    def __init__(self, folder: Path, journal: Journal) -> None:
        self._folder, self._journal = folder, journal
        self._digest = lru_cache(maxsize=1024)(lambda path, _stamp_then: file_digest(path))

    def digest(self, name: str) -> str:
        return self._digest(self._folder / name, Stamp.of(self._folder / name))

    def ours(self, name: str) -> JournalEntry | None:
        """Return the entry of the file that is there, if that is still as we wrote it."""
        if stamp_of(self._folder / name) is None:
            return None
        for spelling in (name, *self._journal.other_spellings(name)):
            if (entry := self._journal.find(spelling)) and self.matches(name, entry):
                return entry
        return None

    def matches(self, name: str, entry: JournalEntry) -> bool:
        """Tell whether a file has a size and digest that the entry lists. Release 0.1.0 listed only sizes."""
        size = f"{Stamp.of(self._folder / name).size}@"
        pairs = zip(entry.stamps, entry.digests or repeat(None), strict=False)
        return any(stamp.startswith(size) and digest in (None, self.digest(name)) for stamp, digest in pairs)


def stamp_of(path: Path) -> str | None:
    """Return a file's size and time, which change when it is written to but not when it is moved."""
    try:
        status = path.lstat()
    except OSError:
        return None
    return f"{status.st_size}@{status.st_mtime_ns}"
