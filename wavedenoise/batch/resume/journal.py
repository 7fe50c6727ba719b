"""The file in an output folder that says which outputs are ours and what they were made from.

It is a header line, then a line of JSON for each file written; a later line replaces an earlier one of the
same name. Runs that overlap take turns to append to it.
"""

from __future__ import annotations

import json
import os
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, fields
from functools import cached_property
from io import FileIO
from pathlib import Path
from typing import Any

from wavedenoise.batch.spellings import folded
from wavedenoise.engine.record import FileRecord, to_json
from wavedenoise.errors import ConfigError

NAME = ".wavedenoise-state"
FORMAT_VERSION = 1

_HEADER = to_json({"format": "wavedenoise-state", "format_version": FORMAT_VERSION}).encode() + b"\n"
_DECODER = json.JSONDecoder()


@dataclass(frozen=True, slots=True)
class Source:
    """The input that a file was made from."""

    path: str
    digest: str
    basis: str = ""
    """What the digest covers, if not just the input's bytes. Digests of two bases cannot be compared."""
    stamp: str = ""
    """A digest of the input's size, times and inode, which then tells whether it is the same."""


@dataclass(frozen=True, slots=True)
class Entry:
    """Release 0.1.0 wrote none of the fields after `record`."""

    name: str
    """The file, relative to the output folder."""
    stamps: Sequence[str] = ()
    """Of the file as written, then of the one that it was about to replace: a kill may have left either."""
    key: str = ""
    """A digest of the settings, and of the names and sizes of the inputs."""
    content: str = ""
    """A digest of the inputs' bytes."""
    measured: str | None = None
    """A digest of what the record's metrics were measured against; None if there are none."""
    sidecars: Sequence[str] = ()
    record: FileRecord | None = None
    digests: Sequence[str] = ()
    """Of the same files as `stamps`."""
    times: str | None = None
    """A digest of the inputs' times and inode numbers. While it holds, their bytes need not be read."""
    source: Source | None = None
    left_out: Sequence[int] = ()
    """The positions in its series of the files that could not be read when it was made."""


@dataclass(frozen=True, slots=True)
class Place:
    """Where an entry's line is. Only these are kept in memory."""

    start: int
    length: int


class Journal:
    """Whoever changes it must keep other runs from doing so meanwhile."""

    def __init__(self, folder: Path, *, writable: bool) -> None:
        self._path = folder / NAME
        self._file: FileIO | None = None
        self._places: dict[str, Place] = {}
        self._lines = self._end = 0
        if writable or self._path.is_file():
            self._open("a+" if writable else "r")

    @property
    def is_empty(self) -> bool:
        self._catch_up()
        return not self._places

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
            self._file = None

    def find(self, name: str) -> Place | None:
        self._catch_up()
        return self._places.get(name)

    def other_spellings(self, name: str) -> list[str]:
        """The entries that some file systems take for the same file."""
        return [other for other in self._by_folded_name.get(folded(name), ()) if other != name]

    def read(self, place: Place) -> Entry | None:
        """None for a damaged line, whose file then counts as not ours."""
        try:
            given = _known_fields(Entry, json.loads(self._bytes(place)))
            given["record"] = given["record"] and FileRecord.from_json(given["record"])
            given["source"] = given.get("source") and Source(**_known_fields(Source, given["source"]))
            return Entry(**given)
        except (ValueError, TypeError, KeyError):
            return None

    def append(self, entry: Entry) -> Place:
        assert self._file is not None
        self._catch_up()
        if self._file.seek(0, os.SEEK_END) > self._end:
            self._file.truncate(self._end)  # Half a line, left by a kill or a full disk.
        rest = memoryview((b"" if self._end else _HEADER) + to_json(entry).encode() + b"\n")
        while rest:
            rest = rest[self._file.write(rest) :]
        self._catch_up()
        return self._places[entry.name]

    def compact(self) -> None:
        """Drop replaced lines once they are the majority. Only for a run that is alone."""
        self._catch_up()
        fresh = self._path.with_name(f"{NAME}.part")
        if self._lines > 2 * len(self._places):
            with suppress(OSError):  # On a full disk the long one will do.
                with fresh.open("wb") as file:
                    file.write(_HEADER)
                    file.writelines(map(self._bytes, self._places.values()))
                    file.flush()
                    os.fsync(file.fileno())
                self.close()  # Windows neither replaces nor removes an open file.
                fresh.replace(self._path)
            self._open("a+")
        fresh.unlink(missing_ok=True)

    def remove(self) -> None:
        """Only for a run that is alone."""
        self.close()
        self._path.unlink(missing_ok=True)

    @cached_property
    def _by_folded_name(self) -> dict[str, list[str]]:
        names = defaultdict(list)
        for name in self._places:
            names[folded(name)].append(name)
        return names

    def _open(self, mode: str) -> None:
        self.close()
        self._file = FileIO(self._path, mode)
        self._places, self._lines, self._end = {}, 0, 0
        try:
            self._catch_up()
        except BaseException:
            self.close()
            raise

    def _catch_up(self) -> None:
        """Index the whole lines that have been added, by any run."""
        if self._file is None or os.fstat(self._file.fileno()).st_size <= self._end:
            return
        with open(self._file.fileno(), "rb", closefd=False) as lines:
            lines.seek(self._end)
            for line in lines:
                if not line.endswith(b"\n"):
                    break
                if not self._end and line.startswith(b'{"format":'):
                    self._check_header(line)
                else:
                    self._lines += 1
                    with suppress(ValueError):
                        name, _ = _DECODER.raw_decode(line.decode("ascii"), len('{"name":'))
                        self._places[str(name)] = Place(self._end, len(line))
                self._end += len(line)

    def _check_header(self, line: bytes) -> None:
        if line != _HEADER:
            raise ConfigError(
                f"{self._path} is not of format version {FORMAT_VERSION}: upgrade wavedenoise, "
                "or remove that file and run with --overwrite"
            )

    def _bytes(self, place: Place) -> bytes:
        assert self._file is not None
        self._file.seek(place.start)
        return self._file.read(place.length)


def _known_fields(kind: type[Entry | Source], stored: dict[str, Any]) -> dict[str, Any]:
    """Drop the fields that only other releases write."""
    return {field.name: stored[field.name] for field in fields(kind) if field.name in stored}
