"""Still HEIC pictures of 8, 10 or 12 bits, through pillow-heif."""

from io import BytesIO
from pathlib import Path

import numpy as np
import pillow_heif

from wavedenoise.array_types import Array
from wavedenoise.errors import PassedOverError
from wavedenoise.io.bytes import limits
from wavedenoise.io.bytes.storage import ByteFile
from wavedenoise.io.formats.heif.items import Items, parse
from wavedenoise.io.formats.heif.picture import HOLDS, Picture, as_stored, colour_codes, with_metadata
from wavedenoise.io.model.image import Contents, Frame
from wavedenoise.io.model.pictures import WholeEncoder
from wavedenoise.io.model.rasters import decoded_whole

__all__ = ["HOLDS", "Encoder", "read"]

_QUALITY, _LOSSLESS = 95, -1
_SUBSAMPLED = 1, 2
"""4:2:0 and 4:2:2."""
_TILE_SIDE = 512
"""The side of the tiles that phones write. Their decoders do not take a large picture in one piece."""


def read(file: ByteFile, path: Path) -> Contents:
    data = file.read_all()
    picture = Picture.of(data, "HEIC")
    limits.check_shape(1, *picture.size)
    limits.check_in_memory(pixels := picture.size[0] * picture.size[1])
    limits.check_plausible(pixels, file.size)
    if not picture.items.coded.bodies(b"hvcC"):
        raise PassedOverError("a HEIF that is not coded in HEVC is not supported: convert it with heif-dec")
    opened = pillow_heif.open_heif(BytesIO(data), convert_hdr_to_8bit=False, hdr_to_16bit=False)
    bits, bands = opened.info["bit_depth"], opened.mode.split(";")[0]
    if bands.endswith("a"):
        raise PassedOverError("a HEIC with premultiplied alpha is not supported: convert it with heif-dec")
    # The library spreads grey over three channels if there is alpha.
    picked = [0, 3] if bands == "RGBA" and not _chroma(picture) else slice(None)
    samples = len(np.array([*bands])[picked])
    rows, columns = opened.size if picture.orientation > 4 else opened.size[::-1]
    dtype = np.dtype("u1" if bits <= 8 else "u2")
    limits.check_plausible(decoded_bytes := samples * rows * columns * dtype.itemsize, file.size)
    raster = decoded_whole(
        (samples, rows, columns),
        dtype,
        lambda: as_stored(np.atleast_3d(np.array(opened))[..., picked], picture.orientation),
        "HEIC",
    )
    return Contents((Frame.of_picture(raster, bits),), picture.metadata(), picture, memory=10 * decoded_bytes)


def _chroma(picture: Picture) -> int:
    """Return the chroma format of the codec's configuration, in which 0 is grey."""
    return picture.items.coded.bodies(b"hvcC")[0][16] & 3


class Encoder(WholeEncoder):
    def compress(self, picture: Array) -> bytes:
        own = self.output.details(Picture)
        # The container does not say what is lossless. Subsampled colour never is.
        is_lossless = own is None or self.output.image.format != "heic" or _chroma(own) not in _SUBSAMPLED
        quality = self.output.quality or (_LOSSLESS if is_lossless else _QUALITY)
        items = self._encoded(picture, quality)
        if self.page.has_alpha and quality != _LOSSLESS:
            # The library has one quality for colour and alpha, so exact alpha takes a second, blank picture.
            blank = np.zeros_like(picture)
            blank[..., -1] = picture[..., -1]
            exact = self._encoded(blank, _LOSSLESS)
            items.by_id |= {number: exact.by_id[number] for number in items.alpha}
        return with_metadata(items, self.output, "heic")

    def _encoded(self, picture: Array, quality: int) -> Items:
        bits = self.page.bits
        primaries, transfer, matrix = colour_codes(self.output, is_lossless=quality == _LOSSLESS)
        mode = ("L", "LA", "RGB", "RGBA")[picture.shape[2] - 1]
        mode = mode if bits == 8 else f"{'I' if mode == 'L' else mode};{bits}"
        data = BytesIO()
        pillow_heif.encode(
            mode,
            (picture.shape[1], picture.shape[0]),
            picture.tobytes(),
            data,
            quality=quality,
            chroma=444,
            bit_depth=bits,
            tile_size=_TILE_SIDE,
            save_nclx_profile=True,
            color_primaries=primaries,
            transfer_characteristics=transfer,
            matrix_coefficients=matrix,
            full_range_flag=1,
            enc_params={"preset": "fast", "x265:pools": "none", "x265:frame-threads": "1"},
        )
        return parse(data.getvalue())
