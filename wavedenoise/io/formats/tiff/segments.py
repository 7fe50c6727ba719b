"""Decodes and encodes one strip or tile, with the codecs of tifffile and imagecodecs.

tifffile's own `TiffPage.decode` is not used. It drops LERC's mask, so NaN becomes a number without an error,
and it refuses complex samples with a predictor, as GDAL writes them, and some JPEG strips.
"""

from typing import Literal

import imagecodecs
import numpy as np
from tifffile import COMPRESSION, PHOTOMETRIC, TIFF

from wavedenoise.array_types import Array
from wavedenoise.errors import InputError, PassedOverError
from wavedenoise.io.bytes.deflate import zlib
from wavedenoise.io.formats.jpeg.markers import parse
from wavedenoise.io.formats.metadata.tags import Code
from wavedenoise.io.formats.tiff.layout import LERC_VERSION, Layout, StoredPage
from wavedenoise.io.model.rasters import pack_bits, raw_bytes, to_native

BYTE_CODECS: dict[int, str] = {
    COMPRESSION.LZW: "lzw",
    COMPRESSION.ADOBE_DEFLATE: "deflate",
    COMPRESSION.DEFLATE: "deflate",
    COMPRESSION.PACKBITS: "packbits",
    COMPRESSION.LZMA: "lzma",
    COMPRESSION.ZSTD: "zstd",
}
# Their default levels take several times as long, for files that are a little smaller.
_WITH_LEVELS = ("deflate", "zstd", "lzma")
_AFTER_LERC: tuple[Literal["deflate", "zstd"] | None, ...] = (None, "deflate", "zstd")
_FLOAT_PREDICTOR = 3
_FAX, _GROUP_3, _T4_OPTIONS = (2, 3, 4), 3, 292


def decode(page: StoredPage, data: bytes, rows: int) -> Array:
    """Decode the first `rows` rows of a segment, as (samples, rows, columns)."""
    layout = page.layout
    if layout.compression == COMPRESSION.NONE or layout.compression in BYTE_CODECS:
        data = _high_bit_first(page, data)
        if layout.compression != COMPRESSION.NONE:
            decoder = getattr(imagecodecs, f"{BYTE_CODECS[layout.compression]}_decode")
            data = decoder(data, out=layout.segment_rows * layout.row_bytes)
        return unpack(layout, data, rows)
    values = np.atleast_3d(_decode_picture(page, data, rows))
    if len(values) < rows or values.shape[2] != layout.depth or values.dtype != layout.dtype:
        raise InputError("damaged TIFF: a strip or tile does not match its page")
    return values[:rows].transpose(2, 0, 1)


def unpack(layout: Layout, data: bytes | memoryview, rows: int) -> Array:
    """Turn decompressed bytes into (samples, rows, columns)."""
    if len(data) < rows * layout.row_bytes:
        raise InputError("damaged TIFF: a strip or tile ends before its pixels do")
    raw = np.frombuffer(data, np.uint8, rows * layout.row_bytes)
    shape = (rows, layout.segment_columns, layout.depth)
    if layout.is_packed:
        if layout.predictor != 1:
            raise PassedOverError(f"a TIFF predictor on {layout.bits}-bit samples is not supported")
        values = _unpack_bits(layout, raw).reshape(shape)
    elif layout.predictor == 1:
        values = to_native(raw.view(layout.stored)).reshape(shape)
    elif layout.predictor == 2:
        # Differences are taken between whole samples as integers, whatever the samples mean.
        words = np.dtype(f"{_order(layout)}u{layout.stored.itemsize}")
        summed = imagecodecs.delta_decode(to_native(raw.view(words)).reshape(shape), axis=-2)
        values = to_native(summed.view(layout.stored.newbyteorder("=")))
    elif layout.predictor == _FLOAT_PREDICTOR and layout.stored.kind == "f":
        values = imagecodecs.floatpred_decode(raw.view(layout.dtype).reshape(shape), axis=-2)
    else:
        raise InputError(f"damaged or unusual TIFF: predictor {layout.predictor} does not suit its samples")
    return values.transpose(2, 0, 1)


def encode(layout: Layout, pixels: Array) -> bytes | memoryview:
    """Encode a segment from contiguous (rows, columns, samples) in the machine's byte order."""
    if layout.compression == COMPRESSION.LERC:
        return bytes(
            imagecodecs.lerc_encode(
                pixels, 0.0, version=LERC_VERSION, compression=_AFTER_LERC[layout.after_lerc]
            )
        )
    if layout.compression == COMPRESSION.WEBP:
        return bytes(imagecodecs.webp_encode(pixels, level=25, lossless=True, method=1, numthreads=1))
    if layout.is_packed:
        data = pack_bits(pixels.reshape(len(pixels), -1), layout.bits)
    elif layout.predictor == _FLOAT_PREDICTOR:
        data = imagecodecs.floatpred_encode(pixels, axis=-2)
    elif layout.predictor == 2:
        words = pixels.view(f"u{pixels.itemsize}")
        data = words.copy()
        data[:, 1:] -= words[:, :-1]
        data = data.astype(_order(layout) + data.dtype.char, copy=False)
    else:
        data = pixels.astype(layout.stored, copy=False)
    if layout.compression == COMPRESSION.NONE:
        return raw_bytes(data)
    if layout.compression == COMPRESSION.PACKBITS:
        # Runs must not cross rows.
        return bytes(imagecodecs.packbits_encode(data.reshape(len(data), -1).view(np.uint8), axis=-1))
    codec = BYTE_CODECS[layout.compression]
    if codec == "deflate" and layout.predictor == _FLOAT_PREDICTOR:
        # The low bytes of floats are noise, on which a closer search is spent in vain.
        return zlib.compress(raw_bytes(data), 1)
    options = {"level": 1} if codec in _WITH_LEVELS else {}
    return bytes(getattr(imagecodecs, f"{codec}_encode")(raw_bytes(data), **options))


def _unpack_bits(layout: Layout, raw: Array) -> Array:
    if layout.stored.kind == "f":
        return np.asarray(imagecodecs.float24_decode(raw.tobytes(), byteorder=_order(layout)))
    run = layout.segment_columns * layout.depth
    return np.asarray(imagecodecs.packints_decode(raw.tobytes(), layout.dtype, layout.bits, runlen=run))


def _order(layout: Layout) -> Literal["<", ">"]:
    part = layout.stored["real"] if layout.stored.names else layout.stored
    return ">" if part.str[0] == ">" else "<"


def _high_bit_first(page: StoredPage, data: bytes) -> bytes:
    return bytes(imagecodecs.bitorder_decode(data)) if page.directory.number(Code.FILL_ORDER) == 2 else data


def _decode_picture(page: StoredPage, data: bytes, rows: int) -> Array:
    """Decode a segment whose codec returns pixels, and not bytes."""
    layout = page.layout
    if layout.compression == COMPRESSION.JPEG:
        return _decode_jpeg(page, data)
    if layout.compression == COMPRESSION.WEBP:
        return np.asarray(imagecodecs.webp_decode(data, hasalpha=layout.depth == 4))
    if layout.compression == COMPRESSION.LERC:
        values, valid = imagecodecs.lerc_decode(data, masks=True)
        # libtiff gives LERC the bytes in the file's order.
        values = values.byteswap() if _order(layout) == ">" else values
        if valid is not None and values.dtype.kind == "f":
            values[~valid] = np.nan
        elif valid is not None and values.ndim == 3 and values.shape[2] == layout.depth - 1:
            values = np.dstack([values, valid * values.dtype.type(255)])
        return np.asarray(values)
    if layout.compression in _FAX:
        data = _high_bit_first(page, data)
        options = (
            {"t4options": page.directory.number(_T4_OPTIONS, 0)} if layout.compression == _GROUP_3 else {}
        )
        return np.asarray(
            TIFF.DECOMPRESSORS[layout.compression](data, rows, layout.segment_columns, **options)
        )
    if layout.compression not in TIFF.IMAGE_COMPRESSIONS or layout.compression not in TIFF.DECOMPRESSORS:
        raise InputError(f"damaged or unusual TIFF: compression {layout.compression} cannot be read")
    return np.asarray(TIFF.DECOMPRESSORS[layout.compression](data))


def _decode_jpeg(page: StoredPage, data: bytes) -> Array:
    # libjpeg would fill in what is missing, and allocate whatever the segment claims.
    header, layout = parse(data), page.layout
    if header.rows * header.columns > 4 * (layout.segment_rows + 16) * (layout.segment_columns + 16):
        raise InputError("damaged TIFF: a strip or tile is larger than its page says")
    stored = wanted = None
    if layout.depth == 3:
        # The tag, not the JPEG stream, says whether there is a colour transform to undo.
        is_ycbcr = page.photometric == PHOTOMETRIC.YCBCR or header.is_jfif
        stored, wanted = "YCBCR" if is_ycbcr else "RGB", "RGB"
    tables = page.directory.data(Code.JPEG_TABLES)
    return np.asarray(imagecodecs.jpeg8_decode(data, tables=tables, colorspace=stored, outcolorspace=wanted))
