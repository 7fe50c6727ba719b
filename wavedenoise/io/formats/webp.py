"""Still WebP pictures. By default the output is lossless, unless the input was a lossy WebP."""

from dataclasses import dataclass
from io import BytesIO
from pathlib import Path

import imagecodecs
import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.errors import InputError, PassedOverError
from wavedenoise.io.bytes.storage import ByteFile
from wavedenoise.io.formats.metadata import xmp
from wavedenoise.io.formats.metadata.attachments import CREDENTIALS
from wavedenoise.io.model.image import Contents, Frame, Metadata, those_present
from wavedenoise.io.model.pictures import WholeEncoder, in_rgb
from wavedenoise.io.model.protocol import Holds
from wavedenoise.io.model.rasters import decoded_whole

HOLDS = Holds(
    dtypes=("uint8",),
    alpha=True,
    metadata=("icc", "exif", "xmp"),
    lossy=True,
    converts_exactly=True,
    max_side=16383,
)

_LOSSY_QUALITY, _LOSSLESS_EFFORT = 98, 25
_SIDE_MASK = 0x3FFF
_KNOWN_CHUNKS = b"VP8 ", b"VP8L", b"VP8X", b"ALPH", b"ICCP", b"EXIF", b"XMP ", b"C2PA"


@dataclass(frozen=True, slots=True)
class _WebpDetails:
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
    return Contents((Frame.of_picture(raster),), _metadata(chunks), _WebpDetails(b"VP8 " in chunks))


def _metadata(chunks: dict[bytes, bytes]) -> Metadata:
    dropped = {
        CREDENTIALS: b"C2PA" in chunks or xmp.links_credentials(chunks.get(b"XMP ")),
        "the maker's own chunks": any(body for name, body in chunks.items() if name not in _KNOWN_CHUNKS),
    }
    return Metadata(
        icc=chunks.get(b"ICCP"),
        exif=chunks[b"EXIF"].removeprefix(b"Exif\0\0") if b"EXIF" in chunks else None,
        xmp=xmp.without_credentials(chunks.get(b"XMP ")),
        dropped=those_present(dropped),
    )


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

        details, metadata = self.output.details(_WebpDetails), self.output.metadata
        quality = self.output.quality or (_LOSSY_QUALITY if details and details.lossy else None)
        data = BytesIO()
        Image.fromarray(in_rgb(picture)).save(
            data,
            "WEBP",
            lossless=quality is None,
            quality=quality or _LOSSLESS_EFFORT,
            method=2,
            exact=True,
            icc_profile=metadata.icc or b"",
            exif=metadata.exif or b"",
            xmp=metadata.xmp or b"",
        )
        return data.getvalue()
