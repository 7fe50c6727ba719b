"""Reads windows of a TIFF page, decoding only the strips or tiles that they touch."""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import imagecodecs
import numpy as np
from tifffile import COMPRESSION, PHOTOMETRIC

from wavedenoise.array_types import Array
from wavedenoise.errors import InputError, PassedOverError
from wavedenoise.io.bytes import limits
from wavedenoise.io.bytes.faults import decoding
from wavedenoise.io.bytes.storage import ByteFile
from wavedenoise.io.formats.metadata.tags import Code
from wavedenoise.io.formats.tiff import segments
from wavedenoise.io.formats.tiff.layout import StoredPage
from wavedenoise.io.formats.tiff.streams import stream_rows
from wavedenoise.io.model.rasters import Piece, Raster, Shape, Uncompressed, decoded_whole, pick, spooled
from wavedenoise.window import Window

LEAST_CACHE_BYTES, MOST_CACHE_BYTES = 16 << 20, 128 << 20
HUGE_STRIP_BYTES = 16 << 20
_MOST_INTERLEAVED = 4


class _Cache:
    """Decoded segments, of all open files together: a long time series then needs no more than one file."""

    def __init__(self) -> None:
        self._segments: OrderedDict[tuple[Segmented, int, int, int], Array] = OrderedDict()
        self._bytes = 0
        self._lock = threading.Lock()

    def get(self, key: tuple[Segmented, int, int, int]) -> Array | None:
        with self._lock:
            if key in self._segments:
                self._segments.move_to_end(key)
            return self._segments.get(key)

    def put(self, key: tuple[Segmented, int, int, int], values: Array, capacity: int) -> None:
        with self._lock:
            if key not in self._segments:
                self._segments[key] = values
                self._bytes += values.nbytes + 512
            while self._segments and (self._bytes > capacity or next(iter(self._segments))[0].file.closed):
                self._bytes -= self._segments.popitem(last=False)[1].nbytes + 512


_CACHE = _Cache()


@dataclass(frozen=True, slots=True, eq=False)
class Segmented:
    file: ByteFile
    page: StoredPage
    fill: float
    """The value of segments that a sparse file leaves out."""

    @property
    def shape(self) -> Shape:
        return self.page.layout.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.page.layout.dtype

    def read(self, window: Window, samples: Sequence[int]) -> Array:
        layout = self.page.layout
        height, width = layout.segment_rows, layout.segment_columns
        values = np.empty((len(samples), window.height, window.width), self.dtype)
        downs = range(window.top // height, -(-window.bottom // height))
        for down, across in product(downs, range(window.left // width, -(-window.right // width))):
            extent = Window(down * height, across * width, (down + 1) * height, (across + 1) * width)
            shared = extent.within(window)
            source, target = shared.relative_to(extent).index, values[shared.relative_to(window).index]
            if layout.planar:
                for place, sample in enumerate(samples):
                    target[place] = self._cached(sample, down, across)[source][0]
            else:
                target[...] = pick(self._cached(0, down, across)[source], samples)
        return values

    def pieces(self) -> Iterator[Piece]:
        """Yield all of the page, decoding each segment once and keeping none."""
        layout = self.page.layout
        for plane, down, across in np.ndindex(layout.grid):
            top, left = down * layout.segment_rows, across * layout.segment_columns
            with decoding("TIFF"):
                parts = stream_rows(self.file, self.page, (plane, down, across))
                for values in parts or [self._decode(plane, down, across)]:
                    yield Piece(plane, top, left, values[..., : layout.shape[2] - left])
                    top += values.shape[1]

    def _cached(self, plane: int, down: int, across: int) -> Array:
        values = _CACHE.get((self, plane, down, across))
        if values is None:
            values = self._decode(plane, down, across)
            _CACHE.put((self, plane, down, across), values, cache_bytes(self.page))
        return values

    def _decode(self, plane: int, down: int, across: int) -> Array:
        layout, place = self.page.layout, (plane, down, across)
        rows = layout.rows_in(down)
        if not self.page.sizes[place]:
            with np.errstate(invalid="ignore", over="ignore"):
                fill = np.array(self.fill).astype(self.dtype)
            return np.broadcast_to(fill, (layout.depth, rows, layout.segment_columns))
        limits.check_in_memory(max(layout.segment_bytes, int(self.page.sizes[place])))
        data = self.file.read(int(self.page.offsets[place]), int(self.page.sizes[place]))
        with decoding("TIFF"):
            values = segments.decode(self.page, data, rows)
        if values.shape[2] < min(layout.segment_columns, layout.shape[2] - across * layout.segment_columns):
            raise InputError("damaged TIFF: a strip or tile is narrower than its page says")
        return values


def cache_bytes(page: StoredPage) -> int:
    """Size the cache for two rows of tiles, which is what one strip of rows shares with the next."""
    planes, _, across = page.layout.grid
    wanted = 2 * min(planes, 3) * across * page.layout.segment_bytes + (1 << 20)
    return min(max(wanted, LEAST_CACHE_BYTES), MOST_CACHE_BYTES)


def needs_libtiff(page: StoredPage) -> bool:
    compression = page.layout.compression
    return compression in (COMPRESSION.OJPEG, COMPRESSION.THUNDERSCAN) or (
        page.photometric == PHOTOMETRIC.YCBCR and (compression != COMPRESSION.JPEG or page.layout.planar)
    )


def open_raster(file: ByteFile, page: StoredPage, fill: float = 0) -> Raster:
    layout = page.layout
    # Reading one band of many would go through all the others, for each band anew.
    is_deep = (
        layout.depth > _MOST_INTERLEAVED and np.prod(layout.shape) * layout.dtype.itemsize > LEAST_CACHE_BYTES
    )
    is_plain = (
        not (layout.tiled or layout.is_packed or page.is_sparse)
        and page.directory.number(Code.FILL_ORDER) != 2
    )
    if layout.compression == COMPRESSION.NONE and is_plain:
        rows = Uncompressed(file, layout.shape, layout.stored, page.offsets[..., 0], layout.segment_rows)
        return spooled(file, rows) if is_deep else rows
    raster = Segmented(file, page, fill)
    return (
        spooled(file, raster, raster.pieces) if is_deep or layout.segment_bytes > HUGE_STRIP_BYTES else raster
    )


def libtiff_raster(file: ByteFile, page: StoredPage, position: int) -> Raster:
    """Have libtiff render a page in an obsolete encoding. `position` is the number of its directory."""
    samples, rows, columns = page.layout.shape
    orientation = page.directory.number(Code.ORIENTATION, 1)
    if page.layout.bits > 8 or samples not in (1, 3):
        raise PassedOverError(
            f"a YCbCr TIFF of {samples} samples of {page.layout.bits} bits is not supported"
        )

    def decode() -> Array:
        picture = imagecodecs.tiff_decode(file.read_all(), index=position, asrgb=True)[..., :samples]
        # libtiff mirrors the picture as the orientation says, and the output keeps that tag.
        return np.asarray(
            picture[:: -1 if orientation in (3, 4, 7, 8) else 1, :: -1 if orientation in (2, 3, 6, 7) else 1]
        )

    return decoded_whole((samples, rows, columns), np.dtype(np.uint8), decode, "TIFF")
