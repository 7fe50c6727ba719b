"""Keeps what follows a JPEG's picture, and the Multi-Picture Format's index into it (CIPA DC-007)."""

from __future__ import annotations

import struct
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from wavedenoise.errors import InputError
from wavedenoise.io.bytes.faults import decoding
from wavedenoise.io.formats.jpeg.markers import APP2, Segment, Stream
from wavedenoise.io.formats.metadata import attachments
from wavedenoise.io.formats.metadata.attachments import PICTURES, PREVIEWS, Attachment
from wavedenoise.io.formats.metadata.exif import first_directory

_INDEX = b"MPF\0"
_ORIGIN = 4 + len(_INDEX)
"""Where in the index's segment its offsets count from."""
_ENTRIES = 0xB002
_PREVIEW_CLASS = 1
_HEADER_BYTES = 1 << 16
"""How far into an attached picture its description is looked for."""


class _Entry(NamedTuple):
    attributes: int
    size: int
    offset: int
    dependents: int


@dataclass(frozen=True, slots=True)
class Trailer:
    """The bytes after the picture. They are copied whole, so Google's and Samsung's offsets stay valid."""

    data: bytes
    start: int
    index: Segment | None = None
    """The segment that indexes the pictures, or None if it leads to none in the trailer."""
    origin: int = 0
    entries: tuple[_Entry, ...] = ()

    @classmethod
    def of(cls, stream: Stream, data: bytes) -> Trailer:
        bare = cls(data[stream.end :], stream.end)
        if (index := next(filter(is_index, stream.segments), None)) is None:
            return bare
        try:
            with decoding("index of pictures"):
                table = first_directory(index.body.removeprefix(_INDEX)).data(_ENTRIES) or b""
                entries = tuple(map(_Entry._make, _layout(index).iter_unpack(table)))
        except InputError:
            return bare
        indexed = cls(bare.data, bare.start, index, data.find(bytes(index)) + _ORIGIN, entries)
        return indexed if any(map(indexed._holds, entries)) else bare

    def names(self) -> list[Attachment]:
        entries = sorted(filter(self._holds, self.entries), key=self._place)
        starts = [*map(self._place, entries), len(self.data)]
        names, rest = [], [self.data[: starts[0]]]
        for entry, (start, limit) in zip(entries, pairwise(starts), strict=True):
            # Some writers give sizes that are too large.
            end = min(start + entry.size, limit)
            kind = attachments.kind_of_map(self.data[start : min(end, start + _HEADER_BYTES)])
            names.append(kind or (PREVIEWS if entry.attributes >> 16 & 0xFF == _PREVIEW_CLASS else PICTURES))
            rest.append(self.data[end:limit])
        return names + attachments.named_in_trailer(b"".join(rest))

    def after(self, picture: bytes) -> bytes:
        """Append it to a new picture, and correct the index, which that has to hold unchanged."""
        if self.index is not None:
            segment, layout = bytes(self.index), _layout(self.index)
            shift = len(picture) - (picture.find(segment) + _ORIGIN) - (self.start - self.origin)
            entries = [
                entry._replace(offset=entry.offset + shift) if self._holds(entry) else entry
                for entry in self.entries
            ]
            if not entries[0].offset:
                entries[0] = entries[0]._replace(size=len(picture))
            old, new = (b"".join(layout.pack(*entry) for entry in each) for each in (self.entries, entries))
            picture = picture.replace(segment, segment.replace(old, new, 1), 1)
        return picture + attachments.moved(self.data, self.start, len(picture))

    def _place(self, entry: _Entry) -> int:
        return self.origin + entry.offset - self.start

    def _holds(self, entry: _Entry) -> bool:
        """Tell whether an entry's picture is there. Editors often keep the index and cut the pictures off."""
        return 0 <= self._place(entry) < len(self.data)


def is_index(segment: Segment) -> bool:
    return segment.marker == APP2 and segment.body.startswith(_INDEX)


def _layout(index: Segment) -> struct.Struct:
    return struct.Struct("<4I" if index.body.startswith(_INDEX + b"II") else ">4I")
