"""Whole copies of remote files, which a run and its workers share."""

import os
import shutil
import tempfile
import weakref
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from wavedenoise.io.bytes.faults import writing

_in_temporary_folder: dict[Path, int] = {}
"""The size of each copy in the system's temporary folder, oldest first."""


class Download:
    """A named scratch file, removed with the object that made it. A pickled one only refers to the file."""

    def __init__(self, folder: Path | None, size: int, validator: str) -> None:
        self.size, self.validator = size, validator
        with writing("a scratch file"):
            handle, name = tempfile.mkstemp(".download", "wavedenoise-", folder)
            os.close(handle)
            self.path = Path(name)
            weakref.finalize(self, _remove, self.path)
            if folder is None:
                _make_room(self.path, size)


@dataclass(slots=True)
class Downloads:
    """The copies of a file and of those beside it. They go to a worker with the file's address."""

    copies: dict[str, Download] = field(default_factory=dict)
    """Each copy, by the path in its address."""
    folder: Path | None = None
    """Where new copies go. None means the system's temporary folder."""

    def get(self, path: str) -> Download | None:
        """Return the copy, unless it has made room for others or is on another machine."""
        copy = self.copies.get(path)
        return copy if copy and copy.path.exists() else None


def _make_room(path: Path, size: int) -> None:
    """Remove the oldest copies until all take at most half of the room. Those are fetched again if needed."""
    for oldest in list(_in_temporary_folder):
        if sum(_in_temporary_folder.values()) + 2 * size <= shutil.disk_usage(path.parent).free:
            break
        _remove(oldest)
    _in_temporary_folder[path] = size


def _remove(path: Path) -> None:
    _in_temporary_folder.pop(path, None)
    with suppress(OSError):
        path.unlink()
