"""Checks that a JPEG 2000 codestream holds the picture that it declares, which OpenJPEG does not."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from io import BytesIO

from wavedenoise.errors import InputError
from wavedenoise.io.bytes import limits
from wavedenoise.io.bytes.storage import ByteFile
from wavedenoise.io.formats.jp2.header import Header

_CODING_STYLE, _TILE, _DATA, _END = b"\xff\x52", b"\xff\x90", b"\xff\x93", b"\xff\xd9"
_MOST_TILES = 65535
_USUAL_RATIO = 64
"""In samples a byte. A picture that is compressed by more has its packets tried."""
_BLANK_BYTES = 2048
"""What even a blank picture is credited with: it can take a few hundred bytes, whatever its size."""
_FEWEST_BYTES = 16
"""Of packets that are tried."""


def check_codestream(file: ByteFile, header: Header) -> None:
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
