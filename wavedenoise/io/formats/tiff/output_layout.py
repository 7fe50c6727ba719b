"""The layout of an output page: that of its input, wherever that is lossless and can be streamed."""

from dataclasses import replace

import numpy as np

from wavedenoise.io.formats.tiff.layout import Compression, Layout
from wavedenoise.io.formats.tiff.segments import BYTE_CODECS
from wavedenoise.io.protocol import Page

_STRIP_BYTES, _LARGEST_KEPT_STRIP_BYTES = 256 << 10, 2 << 20
_TILE_SIDE, _LARGEST_KEPT_TILE_SIDE = 512, 2048
_LERC_TYPES = ("|i1", "|u1", "<i2", "<u2", "<i4", "<u4", "<f4", "<f8")


def output_layout(page: Page, source: Layout | None, order: str) -> Layout:
    """`source` is that of the input's page or overview, if the input is a TIFF."""
    dtype, frame = page.type.dtype, page.frame
    rows, columns = (frame.rows, frame.columns) if source is None else source.shape[1:]
    layout = Layout(
        shape=(len(page.samples), rows, columns),
        stored=np.dtype(order + dtype.str[1:]),
        bits=page.type.peak.bit_length() if page.type.peak else 8 * dtype.itemsize,
        planar=False,
        tiled=False,
        segment_rows=rows,
        segment_columns=columns,
        compression=Compression.DEFLATE,
    )
    if source is not None:
        layout = replace(source, shape=layout.shape, stored=layout.stored, bits=layout.bits)
    if not _is_lossless(layout):
        layout = replace(layout, compression=Compression.DEFLATE)
    layout = replace(layout, predictor=_predictor(layout, source))
    if layout.tiled and max(layout.segment_rows, layout.segment_columns) > _LARGEST_KEPT_TILE_SIDE:
        return replace(layout, segment_rows=_TILE_SIDE, segment_columns=_TILE_SIDE)
    if not layout.tiled and layout.segment_bytes > (_LARGEST_KEPT_STRIP_BYTES if source else _STRIP_BYTES):
        return replace(layout, segment_rows=max(1, _STRIP_BYTES // layout.row_bytes))
    return layout


def _is_lossless(layout: Layout) -> bool:
    """As we write it. What JPEG did to the input it would do again to the denoised picture."""
    if layout.compression == Compression.WEBP:
        # Its encoder discards the colours of transparent pixels.
        return layout.dtype == np.uint8 and layout.depth == 3
    if layout.compression == Compression.LERC:
        return layout.stored.str in _LERC_TYPES and not layout.is_packed
    return layout.compression == Compression.NONE or layout.compression in BYTE_CODECS


def _predictor(layout: Layout, source: Layout | None) -> int:
    # libtiff has no predictor for PackBits.
    if layout.is_packed or layout.compression not in BYTE_CODECS.keys() - {Compression.PACKBITS}:
        return 1
    same_codec = source is not None and source.compression == layout.compression
    if source is not None and same_codec and (source.predictor == 1 or source.dtype == layout.dtype):
        return source.predictor
    return 3 if layout.dtype.kind == "f" else 2
