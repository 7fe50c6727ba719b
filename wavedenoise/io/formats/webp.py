"""Still WebP pictures. The output is lossless unless the input was a lossy WebP."""

from __future__ import annotations

from dataclasses import dataclass
from io import BytesIO
from pathlib import Path

import imagecodecs
import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.errors import InputError, PassedOverError
from wavedenoise.io.image import Contents, Frame, Metadata
from wavedenoise.io.pictures import WholeEncoder
from wavedenoise.io.protocol import Holds
from wavedenoise.io.rasters import decoded_whole
from wavedenoise.io.storage import ByteFile

HOLDS = Holds(dtypes=("uint8",), alpha=True, metadata=("icc", "exif", "xmp"), max_side=16383)

_LOSSY_QUALITY, _LOSSLESS_EFFORT = 98, 25
_SIDE_MASK = 0x3FFF


@dataclass(frozen=True, slots=True)
class _Details:
    lossy: bool


def read(file: ByteFile, path: Path) -> Contents:
    data = file.read(0, 8 + int.from_bytes(file.read(4, 4), "little"))
    chunks = _chunks(data)
    if b"ANIM" in chunks:
        raise PassedOverError("an animated WebP is not supported")
    if b"VP8L" in chunks:
        fields = int.from_bytes(chunks[b"VP8L"][1:5], "little")
        columns, rows, has_alpha = (
            1 + (fields & _SIDE_MASK),
            1 + (fields >> 14 & _SIDE_MASK),
            fields >> 28 & 1,
        )
    elif b"VP8 " in chunks:
        fields = int.from_bytes(chunks[b"VP8 "][6:10], "little")
        columns, rows, has_alpha = fields & _SIDE_MASK, fields >> 16 & _SIDE_MASK, b"ALPH" in chunks
    else:
        raise InputError("damaged WebP: it holds no picture")
    raster = decoded_whole(
        (3 + has_alpha, rows, columns),
        np.dtype(np.uint8),
        lambda: imagecodecs.webp_decode(data, hasalpha=bool(has_alpha)),
        "WebP",
    )
    exif = chunks[b"EXIF"].removeprefix(b"Exif\0\0") if b"EXIF" in chunks else None
    metadata = Metadata(icc=chunks.get(b"ICCP"), exif=exif, xmp=chunks.get(b"XMP "))
    return Contents((Frame(raster, "rgb", alpha=(3,) * has_alpha),), metadata, _Details(b"VP8 " in chunks))


def _chunks(data: bytes) -> dict[bytes, bytes]:
    chunks, position = {}, 12
    while position + 8 <= len(data):
        end = position + 8 + int.from_bytes(data[position + 4 : position + 8], "little")
        if end > len(data):
            raise InputError("damaged WebP: a chunk is longer than the file")
        chunks[data[position : position + 4]] = data[position + 8 : end]
        position = end + end % 2
    return chunks


class Encoder(WholeEncoder):
    def compress(self, picture: Array) -> bytes:
        # Unlike imagecodecs, Pillow stores metadata, and keeps the colours of transparent pixels.
        from PIL import Image

        details, metadata = self.output.details(_Details), self.output.metadata
        lossy = details is not None and details.lossy
        if picture.shape[2] < 3:
            picture = picture[..., [0, 0, 0, 1][: picture.shape[2] + 2]]
        data = BytesIO()
        Image.fromarray(picture).save(
            data,
            "WEBP",
            lossless=not lossy,
            quality=_LOSSY_QUALITY if lossy else _LOSSLESS_EFFORT,
            method=2,
            exact=True,
            icc_profile=metadata.icc or b"",
            exif=metadata.exif or b"",
            xmp=metadata.xmp or b"",
        )
        return data.getvalue()
