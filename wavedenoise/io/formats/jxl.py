"""Still JPEG XL pictures. The output is lossless unless the input was a lossy one in sRGB."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import imagecodecs
import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.errors import InputError
from wavedenoise.io import limits
from wavedenoise.io.formats.boxes import Box, boxes, exif_in, joined
from wavedenoise.io.formats.jxl_header import DEFAULT, SIGNATURE, Bits, Header, parse
from wavedenoise.io.formats.tiff.exif import orientation_of, with_orientation
from wavedenoise.io.image import Contents, Frame, Metadata, those_present
from wavedenoise.io.palette import BILEVEL
from wavedenoise.io.pictures import WholeEncoder, has_whole_bits
from wavedenoise.io.protocol import Holds
from wavedenoise.io.rasters import decoded_whole
from wavedenoise.io.storage import ByteFile

HOLDS = Holds(
    dtypes=("uint8", "uint16", "float16", "float32"),
    alpha=True,
    metadata=("exif", "xmp"),
    peak=has_whole_bits,
    lossy=True,
    converts_exactly=True,
)

_DISTANCE, _EFFORT = 0.1, 3
_LONGEST_PROFILE = 8 << 10
"""Compressed. Those of cameras, phones and working spaces are shorter, and those of printers are not."""
_LONGEST_PACKED_BOX = 16 << 20


@dataclass(frozen=True, slots=True)
class _Details:
    header: Header
    start: bytes
    """Of the codestream, with the profile if there is one."""


def read(file: ByteFile, path: Path) -> Contents:
    data = file.read_all()
    stream, others = _unwrapped(data)
    header = parse(stream)
    samples = (1 if header.is_grey else 3) + header.has_alpha
    width = 4 if header.bits > 16 else 2 if header.bits > 8 or header.is_float else 1
    raster = decoded_whole(
        (samples, header.rows, header.columns),
        np.dtype(f"{'f' if header.is_float else 'u'}{width}"),
        lambda: imagecodecs.jpegxl_decode(stream, keeporientation=True, numthreads=1),
        "JPEG XL",
    )
    count = samples * header.rows * header.columns
    limits.check_plausible(count * width, file.size)
    frame = Frame(
        raster,
        "grey" if header.is_grey else "rgb",
        alpha=(samples - 1,) * header.has_alpha,
        peak=None if header.is_float or header.bits in (8, 16) else 2**header.bits - 1,
        passed_over=BILEVEL if header.bits == 1 else None,
    )
    details = _Details(header, stream[: header.end // 8 + _LONGEST_PROFILE])
    return Contents((frame,), _metadata(header, others), details, memory=(16 + 4 * width) * count)


def _unwrapped(data: bytes) -> tuple[bytes, dict[bytes, bytes]]:
    """The codestream, and the other boxes by their kinds."""
    if data.startswith(SIGNATURE):
        return data, {}
    parts, others = [], dict[bytes, bytes]()
    for box in boxes(data):
        if box.kind in (b"jxlc", b"jxlp"):
            parts.append(box.body[4 if box.kind == b"jxlp" else 0 :])
        elif box.kind != b"brob":
            others.setdefault(box.kind, box.body)
        elif box.body[:4] not in others:
            is_read = box.body[:4] in (b"Exif", b"xml ")
            body = imagecodecs.brotli_decode(box.body[4:], out=_LONGEST_PACKED_BOX) if is_read else b""
            others[box.body[:4]] = bytes(body)
    return b"".join(parts), others


def _metadata(header: Header, others: dict[bytes, bytes]) -> Metadata:
    native = {
        "the ICC profile": header.has_profile and not header.is_xyb,
        "the colour tags (wide gamut, linear light or HDR)": not (header.is_srgb or header.has_profile),
    }
    dropped = {
        "the ICC profile: its colours become sRGB": header.has_profile and header.is_xyb,
        "the HDR gain map": b"jhgm" in others,
        "the JUMBF data, such as content credentials": b"jumb" in others,
    }
    return Metadata(
        # Viewers go by the codestream, whatever the EXIF data says.
        exif=with_orientation(exif_in(others.get(b"Exif", b"")), header.orientation),
        xmp=others.get(b"xml "),
        native=those_present(native),
        dropped=those_present(dropped),
    )


class Encoder(WholeEncoder):
    """Lossless pixels are coded alike in any colour space, so the input's can be put in front of them."""

    def compress(self, picture: Array) -> bytes:
        details, metadata = self.output.details(_Details), self.output.metadata
        own = details.header if details else None
        is_lossy = bool(own and own.is_xyb and own.is_srgb and own.brightness == DEFAULT)
        is_lossy &= picture.dtype.kind == "u" and bool(own and own.bits == self.page.bits)
        stream, others = self._encoded(picture, is_lossy=is_lossy)
        header = replace(parse(stream), orientation=orientation_of(metadata.exif))
        start = header.coded()
        if details and own and not (own.has_profile and own.is_xyb):
            header = replace(header, colour=own.colour, brightness=own.brightness)
            start = self._with_profile(header, details, picture) if own.has_profile else header.coded()
        stream = bytes(start) + _frames(stream)
        parts = [Box(b"jxll", others[b"jxll"])] if b"jxll" in others else []
        parts += [Box(b"Exif", bytes(4) + metadata.exif)] if metadata.exif else []
        parts += [Box(b"xml ", metadata.xmp)] if metadata.xmp else []
        if not parts:
            return stream
        return joined(
            Box(b"JXL ", b"\r\n\x87\n"), Box(b"ftyp", b"jxl \0\0\0\0jxl "), *parts, Box(b"jxlc", stream)
        )

    def _encoded(self, picture: Array, *, is_lossy: bool = False) -> tuple[bytes, dict[bytes, bytes]]:
        data = imagecodecs.jpegxl_encode(
            np.ascontiguousarray(picture[..., 0] if picture.shape[2] == 1 else picture),
            effort=_EFFORT,
            lossless=not is_lossy,
            distance=_DISTANCE if is_lossy else None,
            photometric="rgb" if self.page.colour == "rgb" else "gray",
            bitspersample=self.page.bits,
            planar=False,
            numthreads=1,
        )
        return _unwrapped(bytes(data))

    def _with_profile(self, header: Header, details: _Details, picture: Array) -> Bits:
        """Only the decoder knows where the compressed profile ends: where one pixel decodes after it."""
        corner = picture[:1, :1]
        frames = _frames(self._encoded(corner)[0])
        rest = Bits(int.from_bytes(details.start, "little") >> details.header.end, 8 * len(details.start))
        probe, start = replace(header, rows=1, columns=1).coded(), header.coded()
        candidates = bytes(probe + rest)
        for end in range(probe.length // 8 + 1, len(candidates)):
            # The bits that fill its last byte are zero, where the input's may be those of its frames.
            for spare in range(8):
                last = candidates[end - 1] & 0xFF >> spare
                if spare and last == candidates[end - 1] & 0xFF >> spare - 1:
                    continue
                with suppress(RuntimeError, ValueError):
                    trial = candidates[: end - 1] + bytes([last])
                    if imagecodecs.jpegxl_decode(trial + frames, numthreads=1).tobytes() == corner.tobytes():
                        profile = int.from_bytes(trial, "little") >> probe.length
                        return start + Bits(profile, 8 * end - probe.length)
        raise InputError(
            "its ICC profile is too large to be kept: convert it to PNG with djxl, which keeps that"
        )


def _frames(stream: bytes) -> bytes:
    return stream[-(-parse(stream).end // 8) :]
