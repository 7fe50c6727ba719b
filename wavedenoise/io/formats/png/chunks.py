"""Reads and writes the chunks of a PNG, and the metadata in them."""

import re
import struct
import zlib
from collections.abc import Iterable
from dataclasses import dataclass

import imagecodecs

from wavedenoise.errors import InputError
from wavedenoise.io.bytes import limits
from wavedenoise.io.formats.metadata import xmp
from wavedenoise.io.formats.metadata.attachments import CREDENTIALS, GAIN_MAP, Attachment
from wavedenoise.io.formats.metadata.boxes import Box
from wavedenoise.io.formats.metadata.colour_tags import (
    BT709,
    COLOUR_TAGS,
    IDENTITY,
    SRGB,
    UNSPECIFIED,
    Tagged,
)
from wavedenoise.io.model.image import Metadata, those_present
from wavedenoise.io.model.pictures import INCHES_PER_METRE

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_CRITICAL = (b"IHDR", b"PLTE", b"IDAT", b"IEND")
_OF_COLOUR = (b"gAMA", b"cHRM", b"sRGB", b"cICP", b"mDCV", b"cLLI")
_OF_TEXT = (b"tEXt", b"zTXt", b"iTXt")
_STILL_TRUE = (*_OF_COLOUR, b"iCCP", b"sCAL", b"sTER", b"tIME", b"sPLT")
_TRUE_OF_THE_SAME_SAMPLES = (b"bKGD", b"pCAL")
_OF_A_GAIN_MAP = (b"gmAP", b"gdAT")
_XMP = b"XML:com.adobe.xmp\0\0\0\0\0"
_PROFILE_AS_TEXT = re.compile(rb"Raw profile type (?!ic[cm])|exif:|XML:com\.adobe\.xmp\0")
"""Matches the keywords under which ImageMagick and others store EXIF data, XMP and Photoshop's resources."""
_NIT = 10_000
"""One cd/m² in a `cLLI` chunk."""
_MAX_CHUNKS = 1 << 20
_MAX_PROFILE_BYTES = 64 << 20


@dataclass(frozen=True, slots=True)
class Chunk:
    name: bytes
    body: bytes

    @property
    def checksum(self) -> bytes:
        crc = imagecodecs.deflate_crc32 if self.body else zlib.crc32
        return int(crc(self.body, zlib.crc32(self.name))).to_bytes(4)


def parse(data: bytes) -> list[Chunk]:
    chunks: list[Chunk] = []
    position = len(_SIGNATURE)
    while not chunks or chunks[-1].name != b"IEND":
        end = position + 12 + int.from_bytes(data[position : position + 4])
        if end > len(data):
            raise InputError("truncated PNG: it ends before its last chunk")
        chunk = Chunk(data[position + 4 : position + 8], data[position + 8 : end - 4])
        name = chunk.name.decode() if chunk.name.isalpha() else "nameless"
        if chunk.checksum != data[end - 4 : end] or not chunk.name.isalpha():
            raise InputError(f"damaged PNG: the checksum of its {name} chunk is wrong")
        if name[0].isupper() and chunk.name not in _CRITICAL:
            raise InputError(f"not a standard PNG: it needs the unknown chunk {name}")
        chunks.append(chunk)
        limits.check_count("PNG chunks", len(chunks), _MAX_CHUNKS)
        position = end
    return chunks


def join(chunks: Iterable[Chunk], *, start: bool = False) -> bytes:
    parts = [_SIGNATURE] if start else []
    for chunk in chunks:
        parts += (len(chunk.body).to_bytes(4), chunk.name, chunk.body, chunk.checksum)
    return b"".join(parts)


def carried(chunks: list[Chunk], *, same_samples: bool, is_whole: bool) -> list[Chunk]:
    """Choose the chunks that hold for new pixels. An unknown one does if its last letter is lower case."""
    kept = _STILL_TRUE + _TRUE_OF_THE_SAME_SAMPLES * same_samples + _OF_A_GAIN_MAP * is_whole
    return [
        Chunk(chunk.name, _XMP + packet) if (packet := xmp.without_credentials(_packet(chunk))) else chunk
        for chunk in chunks
        if chunk.name in kept or chunk.name[3:].islower()
    ]


def of_part(chunks: list[Chunk], metadata: Metadata) -> list[Chunk]:
    """Give the chunks a part's EXIF data and XMP, and leave out those that may hold a preview."""
    kept = [each for each in chunks if not (each.name == b"eXIf" or _is_makers(each) or _is_profile(each))]
    return kept + from_metadata(Metadata(exif=metadata.exif, xmp=metadata.xmp))


def colour_tags(chunks: list[Chunk]) -> Tagged:
    """Read the tags, unless they are for samples of a narrow range, which no other output would keep."""
    named, boxes = {chunk.name: chunk.body for chunk in chunks}, []
    if (codes := named.get(b"cICP", b""))[2:] != b"\0\1":
        return Tagged()
    if len(levels := named.get(b"cLLI", b"")) == 8:
        nits = (min(round(level / _NIT), 0xFFFF) for level in struct.unpack(">2I", levels))
        boxes.append(Box(b"clli", struct.pack(">2H", *nits)))
    if len(display := named.get(b"mDCV", b"")) == 24:
        # The chunk lists red, green and blue, and the box green, blue and red.
        boxes.append(Box(b"mdcv", display[4:12] + display[:4] + display[12:]))
    return Tagged(primaries=codes[0], transfer=codes[1], matrix=IDENTITY, carried=tuple(boxes))


def from_colour_tags(tags: Tagged) -> list[Chunk]:
    primaries = BT709 if tags.primaries == UNSPECIFIED else tags.primaries
    transfer = SRGB if tags.transfer == UNSPECIFIED else tags.transfer
    if max(primaries, transfer) > 255:
        raise InputError(f"damaged colour tags: primaries {primaries}, transfer function {transfer}")
    chunks = [Chunk(b"cICP", bytes([primaries, transfer, IDENTITY, 1]))]
    for box in tags.carried:
        if box.kind == b"clli" and len(box.body) == 4:
            levels = (nits * _NIT for nits in struct.unpack(">2H", box.body))
            chunks.append(Chunk(b"cLLI", struct.pack(">2I", *levels)))
        elif box.kind == b"mdcv":
            chunks.append(Chunk(b"mDCV", box.body[8:12] + box.body[:8] + box.body[12:]))
    return chunks


def metadata(chunks: list[Chunk]) -> Metadata:
    named = {chunk.name: chunk.body for chunk in chunks}
    packet = next(filter(None, map(_packet, chunks)), None)
    dpi = None
    if len(density := named.get(b"pHYs", b"")) == 9 and density[8] == 1:
        x, y = struct.unpack_from(">II", density)
        dpi = (x / INCHES_PER_METRE, y / INCHES_PER_METRE) if x and y else None
    tags = colour_tags(chunks)
    native = {
        COLOUR_TAGS: tags.needs_tags(has_profile=b"iCCP" in named),
        "the gamma and chromaticities": tags.matrix is None and any(name in named for name in _OF_COLOUR),
        "the text chunks": any(chunk.name in _OF_TEXT and not _is_profile(chunk) for chunk in chunks),
        Attachment("the metadata in text chunks"): any(_is_profile(c) and not _packet(c) for c in chunks),
        Attachment("the maker's own chunks"): any(map(_is_makers, chunks)),
        GAIN_MAP: b"gdAT" in named,
    }
    return Metadata(
        icc=_profile(named[b"iCCP"]) if b"iCCP" in named else None,
        exif=named[b"eXIf"].removeprefix(b"Exif\0\0") if b"eXIf" in named else None,
        xmp=xmp.without_credentials(packet),
        dpi=dpi,
        native=those_present(native),
        dropped=those_present({CREDENTIALS: b"caBX" in named or xmp.links_credentials(packet)}),
    )


def from_metadata(metadata: Metadata) -> list[Chunk]:
    chunks = []
    if metadata.icc:
        chunks.append(Chunk(b"iCCP", b"ICC profile\0\0" + zlib.compress(metadata.icc)))
    if metadata.exif:
        chunks.append(Chunk(b"eXIf", metadata.exif))
    if metadata.xmp:
        chunks.append(Chunk(b"iTXt", _XMP + metadata.xmp))
    if metadata.dpi:
        x, y = (min(round(dpi * INCHES_PER_METRE), 2**31 - 1) for dpi in metadata.dpi)
        chunks.append(Chunk(b"pHYs", struct.pack(">IIB", x, y, 1)))
    return chunks


def _is_makers(chunk: Chunk) -> bool:
    """Tell whether it is private and safe to copy, as lower case in its second and last letters says."""
    return chunk.name[1:2].islower() and chunk.name[3:].islower()


def _is_profile(chunk: Chunk) -> bool:
    return chunk.name in _OF_TEXT and _PROFILE_AS_TEXT.match(chunk.body) is not None


def _packet(chunk: Chunk) -> bytes | None:
    """Return its XMP, if it is the chunk for that."""
    return chunk.body.removeprefix(_XMP) if chunk.name == b"iTXt" and chunk.body.startswith(_XMP) else None


def _profile(body: bytes) -> bytes | None:
    """Unpack an ICC profile, or return None as viewers do if it is broken. A PNG output keeps its chunk."""
    stream = zlib.decompressobj()
    try:
        profile = stream.decompress(body.partition(b"\0")[2][1:], _MAX_PROFILE_BYTES)
    except zlib.error:
        return None
    return profile if stream.eof else None
