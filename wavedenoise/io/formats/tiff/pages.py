"""Writes the pixels of one page and of its overviews, as strips or tiles."""

from itertools import product

import numpy as np
from tifffile import COMPRESSION

from wavedenoise.array_types import Array
from wavedenoise.io.formats.tiff import segments
from wavedenoise.io.formats.tiff.layout import Layout
from wavedenoise.io.model.image import is_data
from wavedenoise.io.model.protocol import Output, Page
from wavedenoise.io.model.rasters import PIECE_BYTES, Raster, bands_of
from wavedenoise.io.model.rows import RowQueues
from wavedenoise.packing import float_type
from wavedenoise.window import Window


class SegmentWriter:
    """Appends each strip or tile to the file as soon as its rows are there."""

    def __init__(self, output: Output, layout: Layout, sparse_fill: float | None = None) -> None:
        """Start a page. Segments that hold nothing but `sparse_fill` are left out."""
        self.layout = layout
        self.offsets, self.sizes = np.zeros(layout.grid, np.int64), np.zeros(layout.grid, np.int64)
        self._output, self._sparse_fill = output, sparse_fill
        self._queues = RowQueues(output.spill, range(layout.shape[0]), layout.shape[2], layout.dtype)
        self._done = [0] * layout.grid[0]

    def write(self, sample: int, rows: Array) -> None:
        layout = self.layout
        plane, samples = (sample, (sample,)) if layout.planar else (0, tuple(range(layout.depth)))
        self._queues.push(sample, rows)
        most = max(1, PIECE_BYTES // (layout.segment_bytes * layout.grid[2])) * layout.segment_rows
        while True:
            count = min(most, self._queues.ready(samples))
            if self._done[plane] + count < layout.shape[1]:
                count -= count % layout.segment_rows
            if not count:
                break
            self._store(plane, self._queues.pop(samples, count))
            self._done[plane] += count
        self._queues.compact(sample)

    def _store(self, plane: int, values: Array) -> None:
        layout, file = self.layout, self._output.file
        height, width = layout.segment_rows, layout.segment_columns
        first, downs = self._done[plane] // height, -(-values.shape[1] // height)
        if layout.compression == COMPRESSION.NONE and not layout.tiled and self._sparse_fill is None:
            # Strips of one row are common, and too many to take one by one.
            starts = height * np.arange(downs + 1).clip(max=values.shape[1] / height)
            edges = file.tell() + np.rint(starts).astype(np.int64) * layout.row_bytes
            self.offsets[plane, first : first + downs, 0] = edges[:-1]
            self.sizes[plane, first : first + downs, 0] = np.diff(edges)
            file.write(segments.encode(layout, _interleaved(values)))
            return
        places = list(product(range(downs), range(layout.grid[2])))
        parts = [values[:, d * height : (d + 1) * height, a * width : (a + 1) * width] for d, a in places]
        for (down, across), data in zip(places, self._output.spread(self._encode, parts), strict=True):
            if len(data):
                self.offsets[plane, first + down, across] = file.tell()
                self.sizes[plane, first + down, across] = file.write(data)

    def _encode(self, values: Array) -> bytes | memoryview:
        layout = self.layout
        if self._sparse_fill is not None and not is_data(values, self._sparse_fill).any():
            return b""
        if layout.tiled and values.shape[1:] != (layout.segment_rows, layout.segment_columns):
            missing = (layout.segment_rows - values.shape[1], layout.segment_columns - values.shape[2])
            values = np.pad(values, [(0, 0), (0, missing[0]), (0, missing[1])])
        return segments.encode(layout, _interleaved(values))


def _interleaved(values: Array) -> Array:
    return np.ascontiguousarray(values[0])[..., None] if len(values) == 1 else np.stack(list(values), axis=-1)


class PageWriter:
    """A page together with its overviews."""

    def __init__(
        self, page: Page, main: SegmentWriter, overviews: list[SegmentWriter], *, nearest: bool
    ) -> None:
        self._page, self._main = page, main
        self._overviews = sorted(overviews, key=lambda writer: writer.layout.shape[1:], reverse=True)
        sizes = [writer.layout.shape[1:] for writer in (main, *self._overviews)]
        self._reducers = [
            [Reducer(sizes[level], sizes[level + 1], nearest=nearest) for level in range(len(overviews))]
            for _ in page.samples
        ]
        self._done = [0] * len(page.samples)

    def write(self, sample: int, rows: Array) -> None:
        place = self._page.samples.index(sample)
        self._main.write(place, rows)
        if self._overviews:
            for band in Window.whole(rows.shape).tiles(max(2, PIECE_BYTES // rows[0].nbytes), rows.shape[1]):
                self._reduce(place, self._with_nan(sample, rows[band.index], self._done[place]))
                self._done[place] += band.height

    def _with_nan(self, sample: int, rows: Array, top: int) -> Array:
        frame, nodata = self._page.frame, self._page.type.nodata
        floats = rows.astype(float_type(rows.dtype))
        if nodata is not None and not np.isnan(nodata):
            floats[~is_data(rows, nodata)] = np.nan
        if frame.mask is not None or (frame.alpha and sample not in frame.alpha):
            valid = frame.read(Window(top, 0, top + len(rows), frame.columns), (sample,)).valid
            if valid is not None:
                floats[~valid[0]] = np.nan
        return floats

    def _reduce(self, place: int, floats: Array) -> None:
        dtype, nodata = self._page.type.dtype, self._page.type.nodata
        for reducer, writer in zip(self._reducers[place], self._overviews, strict=True):
            floats = reducer.reduce(floats)
            if not len(floats):
                return
            fill = nodata if nodata is not None else 0 if dtype.kind != "f" else np.nan
            with np.errstate(invalid="ignore", over="ignore"):
                values = np.where(np.isnan(floats), fill, floats if dtype.kind == "f" else np.rint(floats))
                writer.write(place, values.astype(dtype))


def write_mask(mask: Raster, writers: list[SegmentWriter]) -> None:
    """Write a mask. The first writer is that of the full size, and each other that of an overview."""
    for sample in range(mask.shape[0]):
        reducers = [Reducer(mask.shape[1:], writer.layout.shape[1:], nearest=True) for writer in writers]
        for strip in bands_of(mask):
            valid = (mask.read(strip, (sample,))[0] != 0).astype(np.float32)
            for reducer, writer in zip(reducers, writers, strict=True):
                if len(rows := reducer.reduce(valid)):
                    writer.write(sample, rows.astype(np.uint8))


class Reducer:
    """Shrinks one plane to a given size, by the mean of the valid pixels that each new pixel covers."""

    def __init__(self, before: tuple[int, ...], after: tuple[int, ...], *, nearest: bool) -> None:
        self._row_taps = _taps(before[0], after[0], nearest)
        self._column_taps = _taps(before[1], after[1], nearest)
        self._pending: Array | None = None
        self._top = self._done = 0

    def reduce(self, rows: Array) -> Array:
        """Return the reduced rows that these rows complete. Both are floats, with NaN at invalid pixels."""
        if self._pending is not None and len(self._pending):
            rows = np.concatenate([self._pending, rows])
        ready = int(np.searchsorted(self._row_taps[-1], self._top + len(rows)))
        taps = self._row_taps[:, self._done : ready] - self._top
        with np.errstate(invalid="ignore", over="ignore"):
            means = self._sums(rows, taps) / (len(taps) * len(self._column_taps))
            if np.isnan(means).any():
                valid = ~np.isnan(rows)
                means = self._sums(np.where(valid, rows, 0), taps) / self._sums(
                    valid.astype(rows.dtype), taps
                )
        used = len(rows)
        if ready < self._row_taps.shape[1]:
            used = min(used, int(self._row_taps[0, ready]) - self._top)
        self._pending, self._top, self._done = rows[used:].copy(), self._top + used, ready
        return np.asarray(means)

    def _sums(self, rows: Array, row_taps: Array) -> Array:
        for axis, taps in enumerate((row_taps, self._column_taps)):
            total = rows.take(taps[0], axis)
            for tap in taps[1:]:
                total += rows.take(tap, axis)
            rows = total
        return rows


def _taps(before: int, after: int, nearest: bool) -> Array:
    """Spread positions evenly under each new pixel, as (taps, after). At a whole ratio they cover it."""
    count = 1 if nearest else max(1, round(before / after))
    positions = np.arange(after) + (np.arange(count)[:, None] + 0.5) / count
    return np.asarray((positions * (before / after)).astype(np.intp))
