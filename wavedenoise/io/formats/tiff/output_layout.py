"""The layout of an output page: that of its input, wherever that is lossless and can be streamed."""

from dataclasses import replace

import numpy as np

from wavedenoise.io.formats.tiff.layout import Compression, Layout
from wavedenoise.io.formats.tiff.segments import BYTE_CODECS
from wavedenoise.io.model.protocol import Page

_STRIP_BYTES, _LARGEST_KEPT_STRIP_BYTES = 256 << 10, 2 << 20
TILE_SIDE, _LARGEST_KEPT_TILE_SIDE = 512, 2048
_MOST_INTERLEAVED = 4
"""In a COG. A row of tiles of all such bands is held at once."""
_LERC_TYPES = ("|i1", "|u1", "<i2", "<u2", "<i4", "<u4", "<f4", "<f8")


def output_layout(
    page: Page,
    source: Layout | None,
    order: str,
    size: tuple[int, int] | None = None,
    *,
    is_cog: bool = False,
) -> Layout:
    """`source` is that of the input's page or overview, if the input is a TIFF. `size` is an overview's."""
    dtype, frame = page.type.dtype, page.frame
    rows, columns = size or (frame.rows, frame.columns)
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
        layout = resized(
            replace(source, shape=layout.shape, stored=layout.stored, bits=layout.bits), (rows, columns)
        )
    if is_cog:
        side = (
            layout.segment_columns
            if layout.tiled and layout.segment_rows == layout.segment_columns
            else TILE_SIDE
        )
        planar = layout.shape[0] > _MOST_INTERLEAVED or (
            layout.planar and layout.tiled and layout.shape[0] > 1
        )
        layout = replace(layout, planar=planar, tiled=True, segment_rows=side, segment_columns=side)
    if not _is_lossless(layout) or (is_cog and layout.compression == Compression.NONE):
        layout = replace(layout, compression=Compression.DEFLATE)
    layout = replace(layout, predictor=_predictor(layout, source))
    if layout.tiled and max(layout.segment_rows, layout.segment_columns) > _LARGEST_KEPT_TILE_SIDE:
        return replace(layout, segment_rows=TILE_SIDE, segment_columns=TILE_SIDE)
    if not layout.tiled and layout.segment_bytes > (_LARGEST_KEPT_STRIP_BYTES if source else _STRIP_BYTES):
        return replace(layout, segment_rows=max(1, _STRIP_BYTES // layout.row_bytes))
    return layout


def resized(layout: Layout, size: tuple[int, int]) -> Layout:
    layout = replace(layout, shape=(layout.shape[0], *size))
    if layout.tiled:
        return layout
    return replace(layout, segment_rows=min(layout.segment_rows, size[0]), segment_columns=size[1])


def mask_layout(of: Layout, samples: int) -> Layout:
    shape, stored = (samples, *of.shape[1:]), np.dtype(np.uint8)
    return Layout(
        shape, stored, 1, samples > 1, of.tiled, of.segment_rows, of.segment_columns, Compression.DEFLATE
    )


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
