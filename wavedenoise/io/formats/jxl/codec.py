"""Still JPEG XL pictures. The output is lossless unless a quality is asked for."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.errors import InputError
from wavedenoise.io.bytes import limits
from wavedenoise.io.bytes.storage import ByteFile
from wavedenoise.io.formats.jxl.header import LINEAR_TAGS, SIGNATURE, SRGB_TAGS, Bits, JxlHeader, parse
from wavedenoise.io.formats.metadata import xmp
from wavedenoise.io.formats.metadata.attachments import CREDENTIALS, GAIN_MAP
from wavedenoise.io.formats.metadata.boxes import Box, boxes, exif_in, joined
from wavedenoise.io.formats.metadata.colour_tags import COLOUR_TAGS, IDENTITY, Tagged
from wavedenoise.io.formats.metadata.exif import orientation_of, with_orientation
from wavedenoise.io.model.image import Contents, Frame, Metadata, those_present
from wavedenoise.io.model.pictures import WholeEncoder, has_whole_bits
from wavedenoise.io.model.protocol import Holds
from wavedenoise.io.model.rasters import decoded_whole

HOLDS = Holds(
    dtypes=("uint8", "uint16", "float16", "float32"),
    alpha=True,
    metadata=("exif", "xmp"),
    peak=has_whole_bits,
)

_EFFORTS = 3, 5, 7, 9
"""The first serves, except for floats of both signs: since libjxl 0.12 its predictor overflows on them."""
_UNDERSHOOT = 0.05
"""How far below zero, as a fraction of the maximum, noise may reach in a picture of light."""
_LONGEST_PROFILE = 8 << 10
"""In compressed bytes. Cameras, phones and working spaces have shorter profiles, and printers longer."""
_LONGEST_GAP, _MOST_ZEROS = 256, 4
"""The most bytes between two ends of a profile that both decode, and the most zeros at its true end."""
_P3, _DISPLAY_P3 = 11, 12
"""JPEG XL has the code points of H.273, except that it gives the white of P3 separately."""
_LONGEST_PACKED_BOX = 16 << 20
_LOST_PROFILE = "its ICC profile is damaged, or too large to be kept: convert it to PNG with djxl"


@dataclass(frozen=True)
class _Codestream(Tagged):
    header: JxlHeader
    data: bytes
    gain_map: bytes | None

    @cached_property
    def profile(self) -> Bits:
        """Its ICC profile as it is compressed, without any zeros at its end.

        Only the decoder knows where a profile ends, so each end is tried before a picture of one pixel. With
        zeros after it, a profile that is cut a little short decodes too: the last end that does is the one.
        """
        own, bits = self.header, Bits.of(self.data[: self.header.end // 8 + _LONGEST_PROFILE])
        probe = _encoded(np.zeros((1, 1, 1 if own.is_grey else 3), np.uint8), 8)[0]
        header, frames, last = replace(parse(probe), colour=own.colour), _frames(probe), 0
        for end in range(own.end // 8 + 1, bits.length // 8):
            if _with_profile(header, bits[own.end : 8 * end], frames):
                last = end
            elif 0 < last < end - _LONGEST_GAP:
                break
        if not last:
            raise InputError(_LOST_PROFILE)
        value = bits[own.end : 8 * last].value
        return Bits(value, value.bit_length())

    def pixels(self) -> Array:
        try:
            return self._pixels()
        except RuntimeError as error:
            raise InputError(f"truncated or damaged JPEG XL: {error}") from error

    def _pixels(self) -> Array:
        header = self.header
        if not (header.has_profile and header.is_xyb):
            return _decoded(self.data)
        # The decoder cannot convert to a profile, and would give linear light, in too few bits.
        bits = Bits.of(self.data[: header.end // 8 + 1])[: header.end]
        start = bits[: header.colour_start] + header.srgb + bits[header.colour_start + header.colour.length :]
        end = -(-(header.end + self.profile.length) // 8)
        for zeros in range(_MOST_ZEROS):
            with suppress(RuntimeError, ValueError):
                return _decoded(bytes(start) + self.data[end + zeros :])
        return _decoded(bytes(start) + self.data[end + _MOST_ZEROS :])


def read(file: ByteFile, path: Path) -> Contents:
    data = file.read_all()
    stream, others = _unwrapped(data)
    header = parse(stream)
    details = _Codestream(header, stream, others.get(b"jhgm"))
    if header.tags and not header.is_srgb:
        primaries = _DISPLAY_P3 if header.tags[0] == _P3 else header.tags[0]
        details = replace(details, primaries=primaries, transfer=header.tags[1], matrix=IDENTITY)
    samples = (1 if header.is_grey else 3) + header.has_alpha
    width = 4 if header.bits > 16 else 2 if header.bits > 8 or header.is_float else 1
    raster = decoded_whole(
        (samples, header.rows, header.columns),
        np.dtype(f"{'f' if header.is_float else 'u'}{width}"),
        details.pixels,
        "JPEG XL",
    )
    count = samples * header.rows * header.columns
    limits.check_plausible(count * width, file.size)
    frame = Frame.of_picture(raster, header.bits)
    return Contents((frame,), _metadata(header, others), details, memory=(16 + 4 * width) * count)


def _unwrapped(data: bytes) -> tuple[bytes, dict[bytes, bytes]]:
    """Return the codestream, and the other boxes by their kinds."""
    if data.startswith(SIGNATURE):
        return data, {}
    parts, others = [], dict[bytes, bytes]()
    for box in boxes(data):
        if box.kind in (b"jxlc", b"jxlp"):
            parts.append(box.body[4 if box.kind == b"jxlp" else 0 :])
        elif box.kind != b"brob":
            others.setdefault(box.kind, box.body)
        elif box.body[:4] not in others:
            is_read = box.body[:4] in (b"Exif", b"xml ", b"jhgm")
            body = imagecodecs.brotli_decode(box.body[4:], out=_LONGEST_PACKED_BOX) if is_read else b""
            others[box.body[:4]] = bytes(body)
    return b"".join(parts), others


def _metadata(header: JxlHeader, others: dict[bytes, bytes]) -> Metadata:
    # A gain map holds only for the colours that it was made for.
    is_converted = header.has_profile and header.is_xyb
    native = {
        "the ICC profile": header.has_profile and not header.is_xyb,
        COLOUR_TAGS: header.tags and not header.is_srgb,
        "the colour tags (its own gamma, primaries or white)": not (header.tags or header.has_profile),
        GAIN_MAP: b"jhgm" in others and not is_converted,
    }
    dropped = {
        "the ICC profile: its colours are converted to sRGB": is_converted,
        GAIN_MAP: b"jhgm" in others and is_converted,
        "the JUMBF data, such as content credentials": b"jumb" in others,
        CREDENTIALS: b"jumb" not in others and xmp.links_credentials(others.get(b"xml ")),
    }
    return Metadata(
        # Viewers go by the codestream, whatever the EXIF data says.
        exif=with_orientation(exif_in(others.get(b"Exif", b"")), header.orientation),
        xmp=xmp.without_credentials(xmp.without_attachments(others.get(b"xml "))),
        native=those_present(native),
        dropped=those_present(dropped),
    )


class Encoder(WholeEncoder):
    def compress(self, picture: Array) -> bytes:
        metadata, quality = self.output.metadata, self.output.quality
        stream, others = self._lossless(picture) if quality is None else self._lossy(picture, quality)
        parts = [Box(b"jxll", others[b"jxll"])] if b"jxll" in others else []
        parts += [Box(b"Exif", bytes(4) + metadata.exif)] if metadata.exif else []
        parts += [Box(b"xml ", metadata.xmp)] if metadata.xmp else []
        details = self.output.details(_Codestream)
        if details and details.gain_map and GAIN_MAP in metadata.native and not self.page.frame.part:
            parts.append(Box(b"jhgm", details.gain_map))
        if not parts:
            return stream
        return joined(
            Box(b"JXL ", b"\r\n\x87\n"), Box(b"ftyp", b"jxl \0\0\0\0jxl "), *parts, Box(b"jxlc", stream)
        )

    def _lossless(self, picture: Array) -> tuple[bytes, dict[bytes, bytes]]:
        """Encode without loss. Such frames suit any colour space, so the input's is put before them."""
        details = self.output.details(_Codestream)
        own = details.header if details else None
        stream, others = _encoded(picture, self.page.bits)
        header = self._header(stream)
        if own and not (own.is_xyb and own.has_profile):
            header = replace(header, colour=own.colour, brightness=own.brightness)
        elif own or not header.is_float:
            header = replace(header, colour=header.srgb)
        start: Bits | None = header.coded()
        if details and own and own.has_profile and header.colour == own.colour:
            corner = _encoded(picture[:1, :1], self.page.bits)[0]
            start = _with_profile(header, details.profile, _frames(corner))
        if start is None:
            raise InputError(_LOST_PROFILE)
        return bytes(start) + _frames(stream), others

    def _lossy(self, picture: Array, quality: int) -> tuple[bytes, dict[bytes, bytes]]:
        """Encode at that quality. Such frames hold absolute colours, so they cannot be given other tags."""
        details, bits, is_float = self.output.details(_Codestream), self.page.bits, picture.dtype.kind == "f"
        if is_float and not (np.isfinite(picture).all() and picture.min() >= -_UNDERSHOOT * picture.max()):
            raise InputError("a lossy JPEG XL cannot hold negative or invalid values: leave out --quality")
        # The encoder takes bytes for sRGB and floats for linear light. For 16 bits, its versions differ.
        header = self._header(_encoded(picture[:1, :1], bits, level=quality, lossless=False)[0])
        tags = header.tags if is_float else SRGB_TAGS
        if details:
            tags = SRGB_TAGS if details.header.is_xyb and details.header.has_profile else details.header.tags
        if not {tags, header.tags} <= {SRGB_TAGS, LINEAR_TAGS}:
            raise InputError("a lossy JPEG XL is written only in sRGB or linear light: leave out --quality")
        if tags != header.tags and header.is_xyb:
            picture = _with_other_curve(picture, 1 if is_float else 2**bits - 1, is_srgb=tags == SRGB_TAGS)
            bits = 32 if picture.dtype == np.float32 else bits
        stream, others = _encoded(picture, bits, level=quality, lossless=False)
        if tags != header.tags:
            # Only an input that is a JPEG XL itself can ask for other tags than sRGB.
            colour = details.header.colour if details and tags != SRGB_TAGS else header.srgb
            header = replace(header, colour=colour)
        header = replace(header, rows=len(picture), columns=picture.shape[1])
        return bytes(header.coded()) + _frames(stream), others

    def _header(self, stream: bytes) -> JxlHeader:
        return replace(parse(stream), orientation=orientation_of(self.output.metadata.exif))


def _with_other_curve(picture: Array, white: int, *, is_srgb: bool) -> Array:
    """Convert sRGB to linear light, or back. With alpha the type stays, since alpha is coded in it."""
    count = 3 if picture.shape[2] > 2 else 1
    values = np.maximum(picture[..., :count], 0, dtype=np.float32) / white
    if is_srgb:
        values = np.where(values <= 0.04045, values / 12.92, ((values + 0.055) / 1.055) ** 2.4)
        if count == picture.shape[2]:
            return values
    else:
        values = np.where(values <= 0.0031308, values * 12.92, 1.055 * values ** (1 / 2.4) - 0.055)
    values = values if picture.dtype.kind == "f" else np.rint(values * white)
    return np.dstack([values.astype(picture.dtype), picture[..., count:]])


def _encoded(picture: Array, bits: int, **options: Any) -> tuple[bytes, dict[bytes, bytes]]:
    """Return the codestream and the other boxes. It is lossless unless the `options` say otherwise."""
    values = np.ascontiguousarray(picture[..., 0] if picture.shape[2] == 1 else picture)
    options = {"lossless": True, "bitspersample": bits, "planar": False, "numthreads": 1} | options
    for effort in _EFFORTS:
        with suppress(imagecodecs.JpegxlError):
            return _unwrapped(bytes(imagecodecs.jpegxl_encode(values, effort=effort, **options)))
        # The bits of a negative zero are the least integer, which overflows at any effort.
        values = values + values.dtype.type(0)
    raise InputError("the JPEG XL library cannot encode these values: use --format tiff")


def _with_profile(header: JxlHeader, profile: Bits, pixel: bytes) -> Bits | None:
    """Return the start of a codestream with that profile, or None if `pixel` does not decode after it.

    How many zeros the profile ends with can only be tried.
    """
    probe = replace(header, rows=1, columns=1).coded()
    whole = probe + profile
    for length in range(whole.length // 8 * 8, whole.length + 8 * _MOST_ZEROS + 1, 8):
        if not whole.value >> length:
            with suppress(RuntimeError, ValueError):
                _decoded(bytes(Bits(whole.value, length)) + pixel)
                return header.coded() + Bits(profile.value, length - probe.length)
    return None


def _decoded(stream: bytes) -> Array:
    return np.asarray(imagecodecs.jpegxl_decode(stream, keeporientation=True, numthreads=1))


def _frames(stream: bytes) -> bytes:
    return stream[-(-parse(stream).end // 8) :]
