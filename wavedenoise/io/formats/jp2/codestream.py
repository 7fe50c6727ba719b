"""Reads a JPEG 2000 file's headers, and checks that it holds what they declare, which OpenJPEG does not."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from io import BytesIO

from wavedenoise.errors import InputError
from wavedenoise.io.bytes import limits
from wavedenoise.io.bytes.faults import decoding
from wavedenoise.io.bytes.storage import ByteFile
from wavedenoise.io.formats.metadata.boxes import Box, boxes, places

MOST_SAMPLES = 1 << 27
"""The most samples to decode whole. OpenJPEG holds each in four bytes, more than once."""
CODESTREAM = b"\xff\x4f\xff\x51"
_GEOTIFF = bytes.fromhex("b14bf8bd083d4b43a5ae8cd7d5a6ce03")
_WORLD_FILE = bytes.fromhex("96a9f1f1dc98402da7aed68e34451809")
_CODING_STYLE, _TILE, _DATA, _END = b"\xff\x52", b"\xff\x90", b"\xff\x93", b"\xff\xd9"
_MOST_TILES = 65535
_USUAL_RATIO = 64
"""A picture with more samples a byte than this has its packets decoded as a check."""
_BLANK_BYTES = 2048
"""What even a blank picture is credited with: it can take a few hundred bytes, whatever its size."""
_FEWEST_BYTES = 16
"""The fewest bytes of packets that such a check needs."""


@dataclass(frozen=True, slots=True)
class Jp2Header:
    rows: int
    columns: int
    components: tuple[tuple[int, int, int], ...]
    """Each component's coded depth and sign, and its steps across and down."""
    tiles: int
    start: int
    end: int
    """Where the codestream starts and ends in the file."""
    inner: tuple[Box, ...]
    """The boxes inside the header box."""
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


def read_header(file: ByteFile) -> Jp2Header:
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
    return Jp2Header(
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
    """Tell whether GDAL must read the file: it is a map, too large to decode whole, or no plain picture."""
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


def check_codestream(file: ByteFile, header: Jp2Header) -> None:
    if _END not in file.read(max(0, header.end - 16), min(16, header.end)):
        raise InputError("truncated JPEG 2000: its codestream has no end")
    for box in header.inner:
        if box.kind == b"ihdr" and struct.unpack_from(">2I", box.body) != (header.rows, header.columns):
            raise InputError("truncated or damaged JPEG 2000: its two headers give different sizes")
    limits.check_count("tiles", header.tiles, _MOST_TILES)
    samples = header.rows * header.columns * len(header.components)
    markers = _markers(file, header.start + 2, _TILE)
    parts = list(_tile_parts(file, markers[_TILE], header.end))
    if (present := len({tile for tile, _, _ in parts})) < header.tiles:
        raise InputError(f"truncated or damaged: it declares {header.tiles:,} tiles and has {present:,}")
    if limits.is_plausible(samples, file.size, _USUAL_RATIO):
        return
    _, start, end = max(parts, key=lambda part: part[2] - part[1])
    packets = _markers(file, start, _DATA)[_DATA] + 2
    can_be_tried = end - packets >= _FEWEST_BYTES
    limits.check_plausible(samples, max(file.size, _BLANK_BYTES * can_be_tried))
    main = file.read(header.start, markers[_TILE] - header.start)
    levels = file.read(markers[_CODING_STYLE] + 9, 1)[0]
    # With a false size the decoder loses its place, and takes the picture for complete before the data ends.
    # With the true size it misses the end: either a packet is cut short, or ones stand for a packet's header.
    lost = max(_FEWEST_BYTES // 2, (end - packets) // 32)
    endings = b"", b"\xff" * (lost + _FEWEST_BYTES)
    if can_be_tried and all(
        _decodes(main, file.read(start, end - lost - start) + ending, levels) for ending in endings
    ):
        raise InputError(
            f"truncated or damaged: it declares {header.columns}×{header.rows} pixels,"
            " and its data is that of another size"
        )


def _markers(file: ByteFile, position: int, last: bytes) -> dict[bytes, int]:
    """Return where each marker of a header lies, up to and with the `last`."""
    found = {}
    while (marker := file.read(position, 2)) != last:
        if marker[0] != 0xFF:
            raise InputError("damaged JPEG 2000: a header of its codestream is invalid")
        found[marker] = position
        position += 2 + int.from_bytes(file.read(position + 2, 2))
    return found | {last: position}


def _tile_parts(file: ByteFile, position: int, end: int) -> Iterator[tuple[int, int, int]]:
    """Yield the index of each part's tile, and where the part starts and ends."""
    while position + 12 <= end and (segment := file.read(position, 10)).startswith(_TILE):
        tile, length = struct.unpack(">4xHI", segment)
        following = position + length if length else end - len(_END)
        yield tile, position, following
        position = following


def _decodes(main: bytes, part: bytes, levels: int) -> bool:
    """Tell whether a main header and one part of a tile decode, whatever length the part declares."""
    # Unlike imagecodecs, Pillow can decode the coarsest level alone, which takes little time and memory.
    from PIL.Jpeg2KImagePlugin import Jpeg2KImageFile

    stream = main + part[:6] + len(part).to_bytes(4) + part[10:] + _END
    try:
        with Jpeg2KImageFile(BytesIO(stream)) as picture:
            # Pillow rounds the reduced size to the nearest, and then fails where OpenJPEG rounds it up.
            width, height = (-(-side >> levels) << levels for side in picture.size)
            picture._size, picture.reduce = (width, height), levels
            picture.load()
    except (OSError, SyntaxError, ValueError):
        return False
    return True
