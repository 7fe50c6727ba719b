"""Defines a raster, which is all the samples of one page, and the usual ways of keeping one."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, Protocol

import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.errors import InputError
from wavedenoise.io.bytes import limits
from wavedenoise.io.bytes.faults import decoding
from wavedenoise.io.bytes.storage import ByteFile
from wavedenoise.window import Window

Shape = tuple[int, int, int]
"""Samples, rows, columns."""

PIECE_BYTES = 4 << 20
"""How much is copied or converted at a time."""


class Raster(Protocol):
    @property
    def shape(self) -> Shape: ...

    @property
    def dtype(self) -> np.dtype[Any]: ...

    def read(self, window: Window, samples: Sequence[int], /) -> Array:
        """Read (samples, rows, columns) in native byte order, from any thread. Never write to the result."""


@dataclass(frozen=True, slots=True, eq=False)
class Computed:
    """A raster whose windows come from a function, usually of another raster."""

    shape: Shape
    dtype: np.dtype[Any]
    read: Callable[[Window, Sequence[int]], Array]


def bands_of(raster: Raster, multiple: int = 1) -> Iterator[Window]:
    """Yield full-width windows of a few megabytes, each a multiple of so many rows."""
    samples, _, columns = raster.shape
    rows = PIECE_BYTES // (samples * columns * raster.dtype.itemsize)
    return Window.whole(raster.shape).tiles(max(1, rows // multiple) * multiple, columns)


def pick(values: Array, samples: Sequence[int]) -> Array:
    """Pick samples along the first axis, without a copy if they are consecutive."""
    run = range(samples[0], samples[0] + len(samples))
    return values[run.start : run.stop] if list(samples) == list(run) else values[list(samples)]


def _deferred(shape: Shape, dtype: np.dtype[Any], make: Callable[[], Raster]) -> Raster:
    """Put off making a costly raster until it is first read."""
    lock, made = threading.Lock(), cache(make)

    def read(window: Window, samples: Sequence[int]) -> Array:
        with lock:
            raster = made()
        return raster.read(window, samples)

    return Computed(shape, dtype, read)


def decoded_whole(shape: Shape, dtype: np.dtype[Any], decode: Callable[[], Array], what: str) -> Raster:
    """Make the raster of a codec that returns the whole picture at once, as (rows, columns[, samples])."""
    limits.check_shape(*shape)
    limits.check_in_memory(shape[0] * shape[1] * shape[2] * dtype.itemsize)

    def make() -> Raster:
        with decoding(what):
            values = np.atleast_3d(decode()).transpose(2, 0, 1)
        if values.shape != shape or values.dtype != dtype:
            raise InputError(f"damaged {what}: its pixels do not match its header")
        values = np.ascontiguousarray(values)
        return Computed(shape, dtype, lambda window, samples: pick(values[window.index], samples))

    return _deferred(shape, dtype, make)


@dataclass(frozen=True, slots=True)
class Uncompressed:
    """Rows that lie in a file as they are, so that only the bytes of a window are read."""

    file: ByteFile
    shape: Shape
    stored: np.dtype[Any]
    """The samples' type, in the file's byte order. A pair of integers is a complex sample."""
    strip_starts: Array
    """The offsets of (planes, strips). Interleaved samples share one plane, and others each have one."""
    strip_rows: int

    @classmethod
    def contiguous(
        cls, file: ByteFile, start: int, shape: Shape, stored: np.dtype[Any], *, planar: bool = False
    ) -> Uncompressed:
        limits.check_shape(*shape)
        samples, rows, columns = shape
        plane_bytes = rows * columns * stored.itemsize
        file.check_holds(start, samples * plane_bytes)
        starts = start + plane_bytes * np.arange(samples if planar else 1)
        return cls(file, shape, stored, starts[:, None], rows)

    @property
    def dtype(self) -> np.dtype[Any]:
        return native_type(self.stored)

    def read(self, window: Window, samples: Sequence[int]) -> Array:
        values = np.empty((len(samples), window.height, window.width), self.dtype)
        depth = self.shape[0] // len(self.strip_starts)
        rows = max(1, PIECE_BYTES // max(1, window.width * depth * self.stored.itemsize))
        for piece in window.tiles(rows, max(1, window.width)):
            target = values[piece.relative_to(window).index]
            if depth > 1:
                target[...] = pick(self._read_plane(0, piece, depth), samples)
            else:
                for place, sample in enumerate(samples):
                    target[place] = self._read_plane(sample, piece, 1)[0]
        return values

    def _read_plane(self, plane: int, window: Window, depth: int) -> Array:
        pixel_bytes = depth * self.stored.itemsize
        length = window.width * pixel_bytes
        strips, rows = np.divmod(np.arange(window.top, window.bottom), self.strip_rows)
        starts = self.strip_starts[plane, strips] + (rows * self.shape[2] + window.left) * pixel_bytes
        firsts = [0, *(np.flatnonzero(np.diff(starts) != length) + 1).tolist()]
        data = np.empty(window.height * length, np.uint8)
        if len(firsts) > 1:
            self.file.expect(int(starts.min()), int(np.ptp(starts)) + length)
        for first, last in zip(firsts, [*firsts[1:], window.height], strict=True):
            self.file.read_into(int(starts[first]), data.data[first * length : last * length])
        values = to_native(data.view(self.stored))
        return values.reshape(window.height, window.width, depth).transpose(2, 0, 1)


def complex_integers(part: np.dtype[Any]) -> np.dtype[Any]:
    return np.dtype([("real", part), ("imag", part)])


def native_type(stored: np.dtype[Any]) -> np.dtype[Any]:
    return np.promote_types(stored["real"], np.complex64) if stored.names else stored.newbyteorder("=")


def to_native(values: Array) -> Array:
    """Convert contiguous stored samples to a type that NumPy computes with."""
    dtype = native_type(values.dtype)
    if values.dtype.names:
        return values.view(values.dtype["real"]).astype(np.finfo(dtype).dtype).view(dtype)
    return values.astype(dtype, copy=False)


@dataclass(frozen=True, slots=True)
class Piece:
    """A window of consecutive samples."""

    first_sample: int
    top: int
    left: int
    values: Array


def spooled(file: ByteFile, raster: Raster, pieces: Callable[[], Iterator[Piece]] | None = None) -> Raster:
    """Decode once into a scratch file, plane by plane, what would be decoded again for every window."""
    _, rows, columns = raster.shape
    row_bytes = columns * raster.dtype.itemsize

    def in_bands() -> Iterator[Piece]:
        return (Piece(0, band.top, 0, raster.read(band, range(raster.shape[0]))) for band in bands_of(raster))

    def make() -> Raster:
        scratch = file.scratch_file()
        for piece in (pieces or in_bands)():
            for sample, plane in enumerate(piece.values, piece.first_sample):
                start = (sample * rows + piece.top) * row_bytes + piece.left * plane.itemsize
                for row, run in enumerate([plane] if plane.shape[1] == columns else plane):
                    scratch.write(start + row * row_bytes, raw_bytes(run))
        return Uncompressed.contiguous(scratch, 0, raster.shape, raster.dtype, planar=True)

    return _deferred(raster.shape, raster.dtype, make)


def raw_bytes(values: Array) -> memoryview:
    return np.ascontiguousarray(values).reshape(-1).view(np.uint8).data


def pack_bits(rows: Array, bits: int) -> Array:
    """Pack unsigned (rows, values) into bytes, most significant bit first. Each row starts on a new byte."""
    shifts = np.arange(bits - 1, -1, -1, dtype=rows.dtype)
    return np.packbits((rows[..., None] >> shifts & 1).astype(np.uint8).reshape(len(rows), -1), axis=1)


def as_bands(rasters: Sequence[Raster]) -> Raster:
    """Show rasters of one size as the bands of one."""
    bands = [(raster, band) for raster in rasters for band in range(raster.shape[0])]
    dtype = np.result_type(*(raster.dtype for raster in rasters))

    def read(window: Window, samples: Sequence[int]) -> Array:
        values = np.empty((len(samples), window.height, window.width), dtype)
        for plane, (raster, band) in zip(values, (bands[sample] for sample in samples), strict=True):
            plane[...] = raster.read(window, (band,))[0]
        return values

    return Computed((len(bands), *rasters[0].shape[1:]), dtype, read)


def pieces_of(file: ByteFile, start: int = 0, end: int | None = None) -> Iterator[bytes]:
    """Read a range of a file, by default all of it, a few megabytes at a time."""
    end = file.size if end is None else end
    return (file.read(at, min(PIECE_BYTES, end - at)) for at in range(start, end, PIECE_BYTES))
