"""The segments of a JPEG stream, whether it is a file or a strip of a TIFF."""

import re
import struct
from dataclasses import dataclass

from wavedenoise.errors import InputError

JFIF, APP1, APP2, ADOBE, COMMENT, QUANTISATION = 0xE0, 0xE1, 0xE2, 0xEE, 0xFE, 0xDB
_START_OF_SCAN, _END_OF_IMAGE = 0xDA, 0xD9
_FRAME_HEADERS = frozenset(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
# Not a stuffed zero, a restart marker or padding, which belong to the compressed data.
_MARKER = re.compile(rb"\xff[\xc0-\xcf\xd9-\xfe]")
_MOST_SCANS = 1000


@dataclass(frozen=True, slots=True)
class Segment:
    marker: int
    body: bytes

    def __bytes__(self) -> bytes:
        return struct.pack(">BBH", 0xFF, self.marker, len(self.body) + 2) + self.body


@dataclass(frozen=True, slots=True)
class Stream:
    bits: int
    rows: int
    columns: int
    channels: int
    segments: tuple[Segment, ...]
    end: int
    """Where the picture's bytes end. Phones append previews, depth maps and videos."""

    @property
    def is_jfif(self) -> bool:
        return any(segment.marker == JFIF and segment.body.startswith(b"JFIF") for segment in self.segments)


def parse(data: bytes) -> Stream:
    """Split a stream into segments. Refuse one that is cut short, since libjpeg would make up the rest."""
    segments, position, scans = [], 2, 0
    while (found := _MARKER.search(data, position)) and found[0][1] != _END_OF_IMAGE:
        position = found.end() + max(2, int.from_bytes(data[found.end() : found.end() + 2]))
        segments.append(Segment(found[0][1], data[found.end() + 2 : position]))
        scans += found[0][1] == _START_OF_SCAN
        if scans > _MOST_SCANS:
            raise InputError(f"damaged JPEG: it has more than {_MOST_SCANS} scans")
    if found is None:
        raise InputError("truncated JPEG: it ends before its picture does")
    headers = [segment.body for segment in segments if segment.marker in _FRAME_HEADERS]
    if len(headers) != 1 or not scans:
        raise InputError("damaged JPEG: it holds no picture, or parts of several")
    bits, rows, columns, channels = struct.unpack_from(">BHHB", headers[0])
    return Stream(bits, rows, columns, channels, tuple(segments), found.end())
