"""JPEG. Pixels stay as stored, and the EXIF orientation goes with them, so the picture is the same way up."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import imagecodecs
import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.errors import InputError, PassedOverError
from wavedenoise.io import limits
from wavedenoise.io.formats import jpeg_markers
from wavedenoise.io.formats.jpeg_markers import ADOBE, COMMENT, JFIF, QUANTISATION, Segment, Stream
from wavedenoise.io.image import Colour, Contents, Frame, Metadata, those_present
from wavedenoise.io.pictures import WholeEncoder
from wavedenoise.io.protocol import Holds
from wavedenoise.io.rasters import decoded_whole
from wavedenoise.io.storage import ByteFile

HOLDS = Holds(
    dtypes=("uint8",),
    colours=("grey", "rgb", "cmyk"),
    metadata=("icc", "exif", "xmp", "dpi"),
    lossy=True,
    max_side=65500,
)

QUALITY = 98
"""Without chroma subsampling. High, so that sharp detail gets no new artefacts in place of the noise."""

_APP1, _APP2, _PHOTOSHOP = 0xE1, 0xE2, 0xED
_EXIF, _XMP, _ICC = b"Exif\0\0", b"http://ns.adobe.com/xap/1.0/\0", b"ICC_PROFILE\0"
_INDEX_OF_APPENDED_PICTURES = b"MPF\0"
_COLOURS: dict[int, Colour] = {1: "grey", 3: "rgb", 4: "cmyk"}
_LONGEST_BODY = 65533
# Huffman codes spend a bit or more on each 8×8 block of a picture.
_MOST_PIXELS_PER_BYTE = 1024


@dataclass(frozen=True, slots=True)
class _Details:
    segments: tuple[Segment, ...]
    quality: int


def read(file: ByteFile, path: Path) -> Contents:
    data = file.read_all()
    stream = jpeg_markers.parse(data)
    if stream.channels not in _COLOURS or not 2 <= stream.bits <= 16:
        raise InputError(f"damaged JPEG: it declares {stream.channels} channels of {stream.bits} bits")
    if stream.bits != 8:
        raise PassedOverError(f"a {stream.bits}-bit JPEG is not supported: convert it to TIFF")

    def decode() -> Array:
        if stream.channels != 4:
            return np.asarray(imagecodecs.jpeg8_decode(data))
        # By Adobe's custom, which every reader follows, a file holds the complements of the inks.
        return np.asarray(~imagecodecs.jpeg8_decode(data, outcolorspace="CMYK"))

    raster = decoded_whole((stream.channels, stream.rows, stream.columns), np.dtype(np.uint8), decode, "JPEG")
    limits.check_plausible(stream.rows * stream.columns, stream.end, _MOST_PIXELS_PER_BYTE)
    details = _Details(tuple(filter(_is_metadata, stream.segments)), _quality(stream))
    return Contents((Frame(raster, _COLOURS[stream.channels]),), _metadata(stream, data), details)


def _is_metadata(segment: Segment) -> bool:
    """Adobe's segment describes the old encoding, and the index of appended pictures the old file."""
    is_application = JFIF <= segment.marker <= 0xEF and segment.marker != ADOBE
    return (is_application or segment.marker == COMMENT) and not segment.body.startswith(
        _INDEX_OF_APPENDED_PICTURES
    )


def _quality(stream: Stream) -> int:
    """Never coarser than the input."""
    tables = [segment.body[1:65] for segment in stream.segments if segment.marker == QUANTISATION]
    return 100 if not tables or max(tables[0], default=0) <= 2 else QUALITY


def _metadata(stream: Stream, data: bytes) -> Metadata:
    def bodies(marker: int, prefix: bytes = b"") -> list[bytes]:
        found = (segment.body for segment in stream.segments if segment.marker == marker)
        return [body.removeprefix(prefix) for body in found if body.startswith(prefix)]

    dpi = None
    for body in bodies(JFIF, b"JFIF\0"):
        unit, x, y = struct.unpack_from(">BHH", body.ljust(7, b"\0"), 2)
        if unit in (1, 2) and x and y:
            dpi = (x * 2.54, y * 2.54) if unit == 2 else (x, y)
    native = {"the comment": bodies(COMMENT), "the IPTC data": bodies(_PHOTOSHOP)}
    appended = any(sign in data[stream.end :] for sign in (b"\xff\xd8\xff", b"ftyp"))
    return Metadata(
        icc=b"".join(part[2:] for part in sorted(bodies(_APP2, _ICC))) or None,
        exif=next(iter(bodies(_APP1, _EXIF)), None),
        xmp=next(iter(bodies(_APP1, _XMP)), None),
        dpi=dpi,
        native=those_present(native),
        dropped=("what is appended to the picture (a preview, gain map or video)",) if appended else (),
    )


class Encoder(WholeEncoder):
    def compress(self, picture: Array) -> bytes:
        details, is_cmyk = self.output.details(_Details), self.page.colour == "cmyk"
        space = "CMYK" if is_cmyk else None
        data = imagecodecs.jpeg8_encode(
            ~picture if is_cmyk else picture,
            level=details.quality if details else QUALITY,
            colorspace=space,
            outcolorspace=space,
            subsampling="444",
        )
        segments = details.segments if details else tuple(_segments(self.output.metadata))
        if is_cmyk:
            segments = tuple(segment for segment in segments if segment.marker != JFIF)
        # libjpeg's own JFIF segment would say that there is no resolution, and push EXIF from first place.
        skipped = 2 + int.from_bytes(data[4:6]) if segments and data[3] == JFIF else 0
        return b"".join([data[:2], *map(bytes, segments), data[2 + skipped :]])


def _segments(metadata: Metadata) -> Iterator[Segment]:
    x, y = (min(max(round(dpi), 1), 65535) for dpi in metadata.dpi or (1, 1))
    yield Segment(JFIF, b"JFIF\0\1\1" + struct.pack(">BHHH", metadata.dpi is not None, x, y, 0))
    for prefix, body, name in ((_EXIF, metadata.exif, "EXIF"), (_XMP, metadata.xmp, "XMP")):
        if body and len(prefix + body) > _LONGEST_BODY:
            raise InputError(f"JPEG cannot hold its {len(body):,} bytes of {name} data: use --format png")
        if body:
            yield Segment(_APP1, prefix + body)
    profile, step = metadata.icc or b"", _LONGEST_BODY - len(_ICC) - 2
    limits.check_count("bytes of ICC profile, for a JPEG", len(profile), 255 * step)
    starts = range(0, len(profile), step)
    for number, start in enumerate(starts, 1):
        yield Segment(_APP2, _ICC + bytes([number, len(starts)]) + profile[start : start + step])
