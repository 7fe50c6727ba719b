"""What a JPEG 2000 file says before its pixels, and whether it is one for GDAL."""

from __future__ import annotations

import struct
from dataclasses import dataclass

from wavedenoise.errors import InputError
from wavedenoise.io.bytes import limits
from wavedenoise.io.bytes.faults import decoding
from wavedenoise.io.bytes.storage import ByteFile
from wavedenoise.io.formats.boxes import Box, boxes, places

MOST_SAMPLES = 1 << 27
"""Of a picture that is decoded whole. OpenJPEG holds each in four bytes, more than once."""
CODESTREAM = b"\xff\x4f\xff\x51"
_GEOTIFF = bytes.fromhex("b14bf8bd083d4b43a5ae8cd7d5a6ce03")
_WORLD_FILE = bytes.fromhex("96a9f1f1dc98402da7aed68e34451809")


@dataclass(frozen=True, slots=True)
class Header:
    rows: int
    columns: int
    components: tuple[tuple[int, int, int], ...]
    """For each: its depth and sign as coded, and its steps across and down."""
    tiles: int
    start: int
    end: int
    """Of the codestream."""
    inner: tuple[Box, ...]
    """Those of the header box."""
    outer: tuple[Box, ...]
    """All others but the codestream's. There are none if the file is a bare codestream."""

    @property
    def bits(self) -> int:
        return (self.components[0][0] & 0x7F) + 1

    @property
    def alpha_kind(self) -> int | None:
        """1 for plain alpha, 2 for premultiplied and 0 for none. None if it does not define its channels."""
        for box in self.inner:
            if box.kind == b"cdef":
                channels = range(4, len(box.body), 6)
                return max({int.from_bytes(box.body[at : at + 2]) for at in channels} & {1, 2}, default=0)
        return None

    @property
    def is_signed(self) -> bool:
        return self.components[0][0] > 0x7F


def read_header(file: ByteFile) -> Header:
    start, end, outer = 0, file.size, list[Box]()
    if file.read(0, 4) != CODESTREAM:
        streams = []
        for kind, first, last in places(file.read, file.size):
            if kind == b"jp2c":
                streams.append((first, last))
            else:
                limits.check_count("bytes of metadata", last - first, limits.MAX_METADATA_BYTES)
                limits.check_count("boxes", len(outer), limits.MAX_PAGES)
                outer.append(Box(kind, file.read(first, last - first)))
        if len(streams) != 1:
            raise InputError(f"truncated or unusual JPEG 2000: it holds {len(streams)} pictures")
        start, end = streams[0]
    right, bottom, left, top, across, down, x, y, count = struct.unpack(">8IH", file.read(start + 8, 34))
    limits.check_shape(count, bottom - top, right - left)
    return Header(
        bottom - top,
        right - left,
        tuple(struct.iter_unpack("3B", file.read(start + 42, 3 * count))),
        -((x - right) // across) * -((y - bottom) // down),
        start,
        end,
        tuple(inner for box in outer if box.kind == b"jp2h" for inner in boxes(box.body)),
        tuple(box for box in outer if box.kind != b"jp2h"),
    )


def _locates(box: Box) -> bool:
    if box.kind == b"asoc":
        return b"gml.data" in box.body[:32]
    return box.kind == b"uuid" and box.body.startswith((_GEOTIFF, _WORLD_FILE))


def is_for_gdal(file: ByteFile) -> bool:
    """A map, or what is too large to decode whole, or more than a plain picture. It comes out as TIFF."""
    try:
        with decoding("JPEG 2000"):
            header = read_header(file)
    except InputError:
        return False
    count = len(header.components)
    return (
        any(map(_locates, header.outer))
        or any(box.kind == b"pclr" for box in header.inner)
        or header.rows * header.columns * count > MOST_SAMPLES
        or len({depth for depth, _, _ in header.components}) > 1
        or header.bits > 16
        or count > 4
        or (count in (2, 4) and header.alpha_kind == 0)
    )
