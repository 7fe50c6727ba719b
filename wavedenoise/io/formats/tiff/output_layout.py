"""Lays out an output page like its input, wherever that is lossless and can be streamed."""

from dataclasses import replace

import numpy as np
from tifffile import COMPRESSION

from wavedenoise.io.formats.tiff.layout import Layout
from wavedenoise.io.formats.tiff.segments import BYTE_CODECS
from wavedenoise.io.model.protocol import Page

_STRIP_BYTES, _LARGEST_KEPT_STRIP_BYTES = 256 << 10, 2 << 20
TILE_SIDE, _LARGEST_KEPT_TILE_SIDE = 512, 2048
_MOST_INTERLEAVED = 4
"""A COG with more bands keeps them apart, since a row of tiles of interleaved bands is held at once."""
_LERC_TYPES = ("|i1", "|u1", "<i2", "<u2", "<i4", "<u4", "<f4", "<f8")


def output_layout(
    page: Page,
    source: Layout | None,
    order: str,
    size: tuple[int, int] | None = None,
    *,
    is_cog: bool = False,
) -> Layout:
    """Lay out an output page like its `source`, if the input is a TIFF. `size` is that of an overview."""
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
        compression=COMPRESSION.ADOBE_DEFLATE,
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
    if not _is_lossless(layout) or (is_cog and layout.compression == COMPRESSION.NONE):
        layout = replace(layout, compression=COMPRESSION.ADOBE_DEFLATE)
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
    shape, segment = (samples, *of.shape[1:]), (of.segment_rows, of.segment_columns)
    return Layout(shape, np.dtype(np.uint8), 1, samples > 1, of.tiled, *segment, COMPRESSION.ADOBE_DEFLATE)


def _is_lossless(layout: Layout) -> bool:
    """Tell whether we would write it without loss. JPEG would damage the denoised picture a second time."""
    if layout.compression == COMPRESSION.WEBP:
        # Its encoder discards the colours of transparent pixels.
        return layout.dtype == np.uint8 and layout.depth == 3
    if layout.compression == COMPRESSION.LERC:
        return layout.stored.str in _LERC_TYPES and not layout.is_packed
    return layout.compression == COMPRESSION.NONE or layout.compression in BYTE_CODECS


def _predictor(layout: Layout, source: Layout | None) -> int:
    # libtiff has no predictor for PackBits.
    if layout.is_packed or layout.compression not in BYTE_CODECS.keys() - {COMPRESSION.PACKBITS}:
        return 1
    same_codec = source is not None and source.compression == layout.compression
    if source is not None and same_codec and (source.predictor == 1 or source.dtype == layout.dtype):
        return source.predictor
    return 3 if layout.dtype.kind == "f" else 2
