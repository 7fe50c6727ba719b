"""The chunks of a PNG, and the metadata in them."""

import struct
import zlib
from collections.abc import Iterable
from dataclasses import dataclass

import imagecodecs

from wavedenoise.errors import InputError
from wavedenoise.io import limits
from wavedenoise.io.formats import xmp
from wavedenoise.io.formats.attachments import CREDENTIALS, GAIN_MAP
from wavedenoise.io.image import Metadata, those_present

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_CRITICAL = (b"IHDR", b"PLTE", b"IDAT", b"IEND")
_OF_COLOUR = (b"gAMA", b"cHRM", b"sRGB", b"cICP", b"mDCV", b"cLLI")
_OF_TEXT = (b"tEXt", b"zTXt", b"iTXt")
_STILL_TRUE = (*_OF_COLOUR, b"iCCP", b"sCAL", b"sTER", b"tIME", b"sPLT")
_TRUE_OF_THE_SAME_SAMPLES = (b"bKGD", b"pCAL")
_OF_A_GAIN_MAP = (b"gmAP", b"gdAT")
_XMP = b"XML:com.adobe.xmp\0\0\0\0\0"
_INCHES_PER_METRE = 1 / 0.0254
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
    """Those that hold for the denoised picture. A lower-case last letter says that an unknown one does."""
    kept = _STILL_TRUE + _TRUE_OF_THE_SAME_SAMPLES * same_samples + _OF_A_GAIN_MAP * is_whole
    return [
        Chunk(chunk.name, _XMP + packet) if (packet := xmp.without_credentials(_packet(chunk))) else chunk
        for chunk in chunks
        if chunk.name in kept or chunk.name[3:].islower()
    ]


def metadata(chunks: list[Chunk]) -> Metadata:
    named = {chunk.name: chunk.body for chunk in chunks}
    packet = next(filter(None, map(_packet, chunks)), None)
    dpi = None
    if len(density := named.get(b"pHYs", b"")) == 9 and density[8] == 1:
        x, y = struct.unpack_from(">II", density)
        dpi = (x / _INCHES_PER_METRE, y / _INCHES_PER_METRE) if x and y else None
    native = {
        "the gamma and chromaticities": any(name in named for name in _OF_COLOUR),
        "the text chunks": any(chunk.name in _OF_TEXT and not _packet(chunk) for chunk in chunks),
        # The second letter of a private chunk's name is in lower case.
        "the maker's own chunks": any(name[1:2].islower() and name[3:].islower() for name in named),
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
        x, y = (min(round(dpi * _INCHES_PER_METRE), 2**31 - 1) for dpi in metadata.dpi)
        chunks.append(Chunk(b"pHYs", struct.pack(">IIB", x, y, 1)))
    return chunks


def _packet(chunk: Chunk) -> bytes | None:
    """Return its XMP, if it is the chunk for that."""
    return chunk.body.removeprefix(_XMP) if chunk.name == b"iTXt" and chunk.body.startswith(_XMP) else None


def _profile(body: bytes) -> bytes | None:
    """Viewers ignore one that cannot be unpacked. A PNG output still carries its chunk."""
    stream = zlib.decompressobj()
    try:
        profile = stream.decompress(body.partition(b"\0")[2][1:], _MAX_PROFILE_BYTES)
    except zlib.error:
        return None
    return profile if stream.eof else None
