"""Still AVIF pictures of 8, 10 or 12 bits. By default the output is exact, or only rounded to YCbCr."""

import struct
from pathlib import Path

import imagecodecs
import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.errors import InputError, PassedOverError
from wavedenoise.io.bytes import limits
from wavedenoise.io.bytes.storage import ByteFile
from wavedenoise.io.formats.heif.items import parse
from wavedenoise.io.formats.heif.picture import HOLDS, Picture, colour_codes, with_metadata
from wavedenoise.io.formats.metadata.colour_tags import IDENTITY
from wavedenoise.io.model.image import Contents, Frame
from wavedenoise.io.model.pictures import WholeEncoder, in_rgb
from wavedenoise.io.model.rasters import decoded_whole

__all__ = ["HOLDS", "Encoder", "read"]

_SPEED, _LOSSLESS = 8, 100
_YCGCO_R = 16, 17
_DEEP, _TWELVE_BITS, _GREY = 0x40, 0x20, 0x10
"""Flags in the third byte of the codec's configuration."""


def read(file: ByteFile, path: Path) -> Contents:
    data = file.read_all()
    picture = Picture.of(data, "AVIF")
    if not (configurations := picture.items.coded.bodies(b"av1C")):
        raise InputError("damaged or unusual AVIF: its picture is not coded in AV1")
    if picture.matrix in _YCGCO_R or any(i.kind == b"sato" for i in picture.items.by_id.values()):
        raise PassedOverError("an AVIF in YCgCo-R or of 16 bits is not supported: convert it with avifdec")
    flags, (rows, columns) = configurations[0][2], picture.size
    bits = 8 if not flags & _DEEP else 12 if flags & _TWELVE_BITS else 10
    samples = (1 if flags & _GREY else 3) + bool(picture.items.alpha)
    dtype = np.dtype("u1" if bits == 8 else "u2")
    limits.check_shape(samples, rows, columns)
    limits.check_in_memory(decoded_bytes := samples * rows * columns * dtype.itemsize)
    limits.check_plausible(decoded_bytes, file.size)
    down, across = _aperture(picture)
    raster = decoded_whole(
        (samples, len(down), len(across)),
        dtype,
        lambda: imagecodecs.avif_decode(data, numthreads=1)[
            down.start : down.stop, across.start : across.stop
        ],
        "AVIF",
    )
    return Contents((Frame.of_picture(raster, bits),), picture.metadata(), picture, memory=12 * decoded_bytes)


def _aperture(picture: Picture) -> tuple[range, range]:
    """Return the rows and the columns that viewers show. The decoder returns the uncropped picture."""
    rows, columns = picture.size
    for body in picture.items.main.bodies(b"clap"):
        terms = struct.unpack(">8i", body)
        width, height, right, down = (terms[place] / terms[place + 1] for place in range(0, 8, 2))
        top, left = int(down + (rows - height) / 2), int(right + (columns - width) / 2)
        if 0 <= top <= rows - height and 0 <= left <= columns - width:
            return range(top, top + int(height)), range(left, left + int(width))
    return range(rows), range(columns)


class Encoder(WholeEncoder):
    def compress(self, picture: Array) -> bytes:
        own, is_grey = self.output.details(Picture), self.page.colour != "rgb"
        is_lossless = own is None or self.output.image.format != "avif" or own.matrix in (IDENTITY, None)
        quality = self.output.quality or _LOSSLESS
        primaries, transfer, matrix = colour_codes(
            self.output, is_lossless=is_lossless and not self.output.quality
        )
        layout = None if is_grey else "yuv444"
        if is_grey and quality < _LOSSLESS:
            # The library ignores the quality for a grey array, but not for a colour one that it makes grey.
            picture, layout = in_rgb(picture), "yuv400"
        encoded = imagecodecs.avif_encode(
            picture[..., 0] if picture.shape[2] == 1 else picture,
            quality,
            speed=_SPEED,
            bitspersample=self.page.bits,
            pixelformat=layout,
            primaries=primaries,
            transfer=transfer,
            matrix=matrix,
            numthreads=1,
        )
        return with_metadata(parse(bytes(encoded)), self.output, "avif")
