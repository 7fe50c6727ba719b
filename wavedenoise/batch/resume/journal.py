"""The file in an output folder that says which outputs are ours and what they were made from.

It is a header line, then a line of JSON for each file written; a later line replaces an earlier one of the
same name. Runs that overlap take turns to append to it.
"""

import json
import os
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, lru_cache
from io import BufferedReader, FileIO
from itertools import repeat
from pathlib import Path
from typing import Any

from wavedenoise.batch.outputs import folded
from wavedenoise.engine.record import FileRecord, to_json
from wavedenoise.errors import ConfigError
from wavedenoise.files.versions import Stamp, file_digest
from wavedenoise.messages import Hint

NAME = ".wavedenoise-state"
FORMAT_VERSION = 1

_HEADER = to_json({"format": "wavedenoise-state", "format_version": FORMAT_VERSION}).encode() + b"\n"
_DECODER = json.JSONDecoder()


@dataclass(frozen=True, slots=True)
class InputVersion:
    """The input that a file was made from."""

    path: str
    digest: str
    basis: str = ""
    """What the digest covers, if not just the input's bytes. Digests of two bases cannot be compared."""
    stamp: str = ""
    """A digest of the input's size, times and inode, which is compared when the digests cannot be."""


@dataclass(frozen=True, slots=True)
class JournalEntry:
    """What is known of one written file. Release 0.1.0 stored none of the fields after `record`."""

    name: str
    """The file, relative to the output folder."""
    stamps: Sequence[str] = ()
    """The size and time of the file, then of the one that it was to replace: a kill may leave either."""
    key: str = ""
    """A digest of the settings, and of the names and sizes of the inputs."""
    content: str = ""
    """A digest of the inputs' bytes."""
    measured: str | None = None
    """A digest of what the record's metrics were measured against; None if there are none."""
    sidecars: Sequence[str] = ()
    record: FileRecord | None = None
    digests: Sequence[str] = ()
    """The digests of the files that `stamps` describes."""
    times: str | None = None
    """A digest of the inputs' times and inode numbers. While it holds, their bytes need not be read."""
    source: InputVersion | None = None
    left_out: Sequence[int] = ()
    """The positions in its series of the files that could not be read when it was made."""
    offset: int = field(default=0, compare=False)
    """Where its line starts in the journal. This is not stored."""


class Journal:
    """Keeps only the offset of each entry in memory. A caller that changes it must hold the folder's lock."""

    def __init__(self, folder: Path, *, writable: bool) -> None:
        self.folder, self._path = folder, folder / NAME
        self._digest = lru_cache(maxsize=1024)(lambda path, _stamp_then: file_digest(path))
        self._file: FileIO | None = None
        self._offsets: dict[str, int] = {}
        self._lines = self._end = 0
        if writable or self._path.is_file():
            self._open("a+" if writable else "r")

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
            self._file = None

    def find(self, name: str) -> JournalEntry | None:
        """Return the latest entry for a file, by any run."""
        self._catch_up()
        return self.read(self._offsets[name]) if name in self._offsets else None

    def ours(self, name: str) -> JournalEntry | None:
        """Return the entry of the file that is there, if that is still as we wrote it."""
        if stamp_of(self.folder / name) is None:
            return None
        # Some file systems take other spellings for the same file.
        for spelling in dict.fromkeys([name, *self._by_folded_name.get(folded(name), ())]):
            if (entry := self.find(spelling)) and self.matches(name, entry):
                return entry
        return None

    def matches(self, name: str, entry: JournalEntry) -> bool:
        """Tell whether a file has a size and digest that the entry lists. Release 0.1.0 listed only sizes."""
        size = f"{Stamp.of(self.folder / name).size}@"
        pairs = zip(entry.stamps, entry.digests or repeat(None), strict=False)
        return any(stamp.startswith(size) and digest in (None, self.digest(name)) for stamp, digest in pairs)

    def digest(self, name: str) -> str:
        """Return the digest of the file that is there now."""
        return self._digest(self.folder / name, Stamp.of(self.folder / name))

    def read(self, offset: int) -> JournalEntry | None:
        """Return the entry at an offset, or None for a damaged line, whose file then counts as not ours."""
        try:
            stored = json.loads(self._line(offset))
            given = _known_fields(JournalEntry, stored)
            given["record"] = given["record"] and _with_hints(FileRecord.from_json(given["record"]), stored)
            if given.get("source"):
                given["source"] = InputVersion(**_known_fields(InputVersion, given["source"]))
            return JournalEntry(**given, offset=offset)
        except (ValueError, TypeError, KeyError):
            return None

    def append(self, entry: JournalEntry) -> JournalEntry:
        """Write an entry, and return it with its offset."""
        assert self._file is not None
        stored = {each.name: getattr(entry, each.name) for each in fields(entry) if each.compare}
        texts = (entry.record.reason, *entry.record.warnings) if entry.record else ()
        if hints := [text for text in texts if isinstance(text, Hint)]:
            stored["hints"] = hints
        self._catch_up()
        if self._file.seek(0, os.SEEK_END) > self._end:
            self._file.truncate(self._end)  # A kill or a full disk has left half a line.
        rest = memoryview((b"" if self._end else _HEADER) + to_json(stored).encode() + b"\n")
        while rest:
            rest = rest[self._file.write(rest) :]
        self._catch_up()
        return replace(entry, offset=self._offsets[entry.name])

    def compact(self) -> None:
        """Drop replaced lines once they are the majority. No other run may be using the folder."""
        self._catch_up()
        fresh = self._path.with_name(f"{NAME}.part")
        if self._lines > 2 * len(self._offsets):
            with suppress(OSError):  # On a full disk the long journal will do.
                with fresh.open("wb") as file:
                    file.write(_HEADER)
                    file.writelines(map(self._line, self._offsets.values()))
                    file.flush()
                    os.fsync(file.fileno())
                self.close()  # Windows neither replaces nor removes an open file.
                fresh.replace(self._path)
            self._open("a+")
        fresh.unlink(missing_ok=True)

    def remove_if_empty(self) -> None:
        """Remove the file if it has no entries. No other run may be using the folder."""
        self._catch_up()
        if not self._offsets:
            self.close()
            self._path.unlink(missing_ok=True)

    @cached_property
    def _by_folded_name(self) -> dict[str, list[str]]:
        names = defaultdict(list)
        for name in self._offsets:
            names[folded(name)].append(name)
        return names

    def _open(self, mode: str) -> None:
        self.close()
        self._file = FileIO(self._path, mode)
        self._offsets, self._lines, self._end = {}, 0, 0
        try:
            self._catch_up()
        except BaseException:
            self.close()
            raise

    def _catch_up(self) -> None:
        """Index the whole lines that have been added, by any run."""
        if self._file is None or os.fstat(self._file.fileno()).st_size <= self._end:
            return
        with self._reader_at(self._end) as lines:
            for line in lines:
                if not line.endswith(b"\n"):
                    break
                if self._end or not line.startswith(b'{"format":'):
                    self._lines += 1
                    with suppress(ValueError):
                        name, _ = _DECODER.raw_decode(line.decode("ascii"), len('{"name":'))
                        self._offsets[str(name)] = self._end
                elif line != _HEADER:
                    raise ConfigError(
                        f"{self._path} is not of format version {FORMAT_VERSION}: upgrade wavedenoise, "
                        "or remove that file and run with --overwrite"
                    )
                self._end += len(line)

    def _line(self, offset: int) -> bytes:
        with self._reader_at(offset) as lines:
            return lines.readline()

    def _reader_at(self, offset: int) -> BufferedReader:
        """Return a new reader, since an old one's buffer would miss what other runs have written."""
        assert self._file is not None
        self._file.seek(offset)
        return open(self._file.fileno(), "rb", closefd=False)


def _with_hints(record: FileRecord, stored: dict[str, Any]) -> FileRecord:
    """Make hints again of the messages that were hints, since JSON keeps only their text."""
    hints = {text: Hint(text) for text in stored.get("hints", ())}
    warnings = tuple(hints.get(text, text) for text in record.warnings)
    return replace(record, reason=hints.get(record.reason, record.reason), warnings=warnings)


def _known_fields(kind: type[JournalEntry | InputVersion], stored: dict[str, Any]) -> dict[str, Any]:
    """Drop the fields that only other releases write."""
    return {each.name: stored[each.name] for each in fields(kind) if each.name in stored}


def stamp_of(path: Path) -> str | None:
    """Return a file's size and time, which change when it is written to but not when it is moved."""
    try:
        status = path.lstat()
    except OSError:
        return None
    return f"{status.st_size}@{status.st_mtime_ns}"
