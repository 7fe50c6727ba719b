"""Reads and writes JPEG. Pixels are not rotated, and the EXIF orientation stays with them."""

import struct
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import imagecodecs
import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.errors import InputError, PassedOverError
from wavedenoise.io.bytes import limits
from wavedenoise.io.bytes.storage import ByteFile
from wavedenoise.io.formats.jpeg import markers as jpeg_markers
from wavedenoise.io.formats.jpeg.markers import (
    ADOBE,
    APP1,
    APP2,
    COMMENT,
    JFIF,
    QUANTISATION,
    Segment,
    Stream,
)
from wavedenoise.io.formats.jpeg.trailer import Trailer, is_index
from wavedenoise.io.formats.metadata import attachments, parts, xmp
from wavedenoise.io.formats.metadata.attachments import CREDENTIALS, Attachment
from wavedenoise.io.model.image import Colour, Contents, Frame, Metadata, those_present
from wavedenoise.io.model.pictures import WholeEncoder
from wavedenoise.io.model.protocol import Holds
from wavedenoise.io.model.rasters import decoded_whole

HOLDS = Holds(
    dtypes=("uint8",),
    colours=("grey", "rgb", "cmyk"),
    metadata=("icc", "exif", "xmp", "dpi"),
    lossy=True,
    max_side=65500,
)

QUALITY = 98
"""The default, without chroma subsampling. It is high so that no new artefacts replace the noise."""

_APP11, _PHOTOSHOP = 0xEB, 0xED
_EXIF, _XMP, _ICC = b"Exif\0\0", b"http://ns.adobe.com/xap/1.0/\0", b"ICC_PROFILE\0"
_EXTENDED_XMP, _GAIN_MAP_VERSION = b"http://ns.adobe.com/xmp/extension/\0", b"urn:iso:std:iso:ts:21496:-1\0"
_RESOURCES = b"Photoshop 3.0\0"
_ORDINARY = _EXIF, _XMP, _EXTENDED_XMP, _ICC, b"JFIF\0", b"JFXX\0", b"Ducky", b"Adobe_CM"
"""How the segments start that are no maker's own."""
_COLOURS: dict[int, Colour] = {1: "grey", 3: "rgb", 4: "cmyk"}
_LONGEST_BODY = 65533
# Huffman codes spend a bit or more on each 8×8 block of a picture.
_MOST_PIXELS_PER_BYTE = 1024


@dataclass(frozen=True, slots=True)
class _JpegDetails:
    segments: tuple[Segment, ...]
    """The metadata segments that are still true of new pixels."""
    trailer: Trailer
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
    trailer, stale = Trailer.of(stream, data), _of_the_old_pixels(stream)
    segments = tuple(
        _with_xmp(segment, xmp.without_credentials)
        for segment in stream.segments
        if _is_metadata(segment) and segment not in stale
        if segment is trailer.index or not is_index(segment)
    )
    details = _JpegDetails(segments, trailer, _quality(stream))
    is_linked = any(map(xmp.links_credentials, _bodies(stream.segments, APP1, _XMP)))
    metadata = _metadata(details, [*stale.values(), *[CREDENTIALS] * is_linked])
    return Contents((Frame(raster, _COLOURS[stream.channels]),), metadata, details)


def _is_metadata(segment: Segment) -> bool:
    """Tell whether a segment is metadata. Adobe's is not, since it describes the old encoding."""
    return (JFIF <= segment.marker <= 0xEF and segment.marker != ADOBE) or segment.marker == COMMENT


def _is_makers(segment: Segment) -> bool:
    is_known = segment.marker in (COMMENT, _PHOTOSHOP) or segment.body.startswith(_ORDINARY)
    return not (is_known or _announces_trailer(segment))


def _announces_trailer(segment: Segment) -> bool:
    return is_index(segment) or segment.body.startswith(_GAIN_MAP_VERSION)


def _of_the_old_pixels(stream: Stream) -> dict[Segment, str]:
    """Find and name the boxes that sign the picture, or that refine its very samples.

    A box is spread over segments that share its number, in bytes 2 and 3, and its type, in bytes 12 to 15.
    """
    pieces = [each for each in stream.segments if each.marker == _APP11 and each.body.startswith(b"JP")]
    signed = {each.body[2:4] for each in pieces if b"jumdc2pa" in each.body[16:40]}
    return {
        each: CREDENTIALS if each.body[12:16] == b"jumb" else "the further layers of JPEG XT"
        for each in pieces
        if each.body[2:4] in signed or each.body[12:16] != b"jumb"
    }


def _with_xmp(segment: Segment, change: Callable[[bytes], bytes | None]) -> Segment:
    if segment.marker != APP1 or not segment.body.startswith(_XMP):
        return segment
    return Segment(APP1, _XMP + (change(segment.body.removeprefix(_XMP)) or b""))


def _bodies(segments: Iterable[Segment], marker: int, prefix: bytes = b"") -> list[bytes]:
    found = (segment.body for segment in segments if segment.marker == marker)
    return [body.removeprefix(prefix) for body in found if body.startswith(prefix)]


def _extension(segments: Iterable[Segment]) -> bytes:
    """Join the extended XMP. Each piece starts with a digest, the whole's length and its own offset."""
    return b"".join(body[40:] for body in sorted(_bodies(segments, APP1, _EXTENDED_XMP)))


def _fits_a_part(extension: bytes) -> bool:
    return not xmp.claims_attachments(extension) and (xmp.of_part(extension) or b"") == extension


def _quality(stream: Stream) -> int:
    """Choose a quality that is no coarser than the input's."""
    tables = [segment.body[1:65] for segment in stream.segments if segment.marker == QUANTISATION]
    return 100 if not tables or max(tables[0], default=0) <= 2 else QUALITY


def _metadata(details: _JpegDetails, stale: Iterable[str]) -> Metadata:
    bodies = partial(_bodies, details.segments)
    dpi = None
    for body in bodies(JFIF, b"JFIF\0"):
        unit, x, y = struct.unpack_from(">BHH", body.ljust(7, b"\0"), 2)
        if unit in (1, 2) and x and y:
            dpi = (x * 2.54, y * 2.54) if unit == 2 else (x, y)
    packet, extension = next(iter(bodies(APP1, _XMP)), None), _extension(details.segments)
    attached = [*details.trailer.names(), *attachments.named_in_xmp((packet or b"") + extension)]
    sizes = Counter[int]()
    for segment in filter(_is_makers, details.segments):
        sizes[segment.marker - JFIF] += len(segment.body)
    attached += [Attachment(f"the maker's {size:,} bytes in APP{number}") for number, size in sizes.items()]
    kind = str if _fits_a_part(extension) else Attachment
    native = {
        "the comment": bodies(COMMENT),
        "the IPTC data": bodies(_PHOTOSHOP),
        kind("the extended XMP data"): extension,
    }
    return Metadata(
        icc=b"".join(part[2:] for part in sorted(bodies(APP2, _ICC))) or None,
        exif=next(iter(bodies(APP1, _EXIF)), None),
        xmp=xmp.without_extension(xmp.without_attachments(packet)),
        dpi=dpi,
        native=(*those_present(native), *dict.fromkeys(attached)),
        dropped=tuple(dict.fromkeys(stale)),
        notes=partial(attachments.notes_on, attached),
    )


class Encoder(WholeEncoder):
    def compress(self, picture: Array) -> bytes:
        details, is_cmyk = self.output.details(_JpegDetails), self.page.colour == "cmyk"
        space = "CMYK" if is_cmyk else None
        data = imagecodecs.jpeg8_encode(
            ~picture if is_cmyk else picture,
            level=self.output.quality or (details.quality if details else QUALITY),
            colorspace=space,
            outcolorspace=space,
            subsampling="444",
        )
        segments = details.segments if details else tuple(_segments(self.output.metadata))
        if details and self.page.frame.part:
            segments = tuple(_of_part(segments, self.output.metadata))
        if is_cmyk:
            segments = tuple(segment for segment in segments if segment.marker != JFIF)
        # libjpeg's own JFIF segment would say that there is no resolution, and push EXIF from first place.
        skipped = 2 + int.from_bytes(data[4:6]) if segments and data[3] == JFIF else 0
        whole = b"".join([data[:2], *map(bytes, segments), data[2 + skipped :]])
        return details.trailer.after(whole) if details and not self.page.frame.part else whole


def _of_part(segments: Sequence[Segment], metadata: Metadata) -> Iterator[Segment]:
    """Yield a part's segments. Only those that are understood are kept: any other may hold a preview."""
    packet = xmp.of_part(next(iter(_bodies(segments, APP1, _XMP)), None))
    has_extension = _fits_a_part(_extension(segments))
    _, *written = _segments(replace(metadata, xmp=packet if has_extension else metadata.xmp))
    # The input's own JFIF segment may give the shape of a pixel. The zeros say that it has no thumbnail.
    yield from (Segment(JFIF, b"JFIF\0" + body[:7] + bytes(2)) for body in _bodies(segments, JFIF, b"JFIF\0"))
    yield from written
    for each in segments:
        if each.marker == COMMENT or (has_extension and each.body.startswith(_EXTENDED_XMP)):
            yield each
    resources = parts.resources_of_part(b"".join(_bodies(segments, _PHOTOSHOP, _RESOURCES)))
    step = _LONGEST_BODY - len(_RESOURCES)
    for start in range(0, len(resources), step):
        yield Segment(_PHOTOSHOP, _RESOURCES + resources[start : start + step])


def _segments(metadata: Metadata) -> Iterator[Segment]:
    x, y = (min(max(round(dpi), 1), 65535) for dpi in metadata.dpi or (1, 1))
    yield Segment(JFIF, b"JFIF\0\1\1" + struct.pack(">BHHH", metadata.dpi is not None, x, y, 0))
    for prefix, body, name in ((_EXIF, metadata.exif, "EXIF"), (_XMP, metadata.xmp, "XMP")):
        if body and len(prefix + body) > _LONGEST_BODY:
            raise InputError(f"JPEG cannot hold its {len(body):,} bytes of {name} data: use --format png")
        if body:
            yield Segment(APP1, prefix + body)
    profile, step = metadata.icc or b"", _LONGEST_BODY - len(_ICC) - 2
    limits.check_count("bytes of ICC profile, for a JPEG", len(profile), 255 * step)
    starts = range(0, len(profile), step)
    for number, start in enumerate(starts, 1):
        yield Segment(APP2, _ICC + bytes([number, len(starts)]) + profile[start : start + step])
