"""All the samples of one page, wherever they are kept."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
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

    def read(self, window: Window, samples: Sequence[int]) -> Array:
        """(samples, rows, columns) in the machine's byte order. Thread safe. Never write to the result."""


def bands_of(raster: Raster, multiple: int = 1) -> Iterator[Window]:
    """Full-width windows of a few megabytes, each a multiple of so many rows."""
    samples, _, columns = raster.shape
    rows = PIECE_BYTES // (samples * columns * raster.dtype.itemsize)
    return Window.whole(raster.shape).tiles(max(1, rows // multiple) * multiple, columns)


def pick(values: Array, samples: Sequence[int]) -> Array:
    """Along the first axis, without a copy if they are consecutive."""
    run = range(samples[0], samples[0] + len(samples))
    return values[run.start : run.stop] if list(samples) == list(run) else values[list(samples)]


class Deferred:
    """A raster that is costly to make, and is made when first read."""

    def __init__(self, shape: Shape, dtype: np.dtype[Any], make: Callable[[], Raster]) -> None:
        self.shape, self.dtype = shape, dtype
        self._make = make
        self._raster: Raster | None = None
        self._lock = threading.Lock()

    def read(self, window: Window, samples: Sequence[int]) -> Array:
        with self._lock:
            if self._raster is None:
                self._raster = self._make()
        return self._raster.read(window, samples)


@dataclass(frozen=True, slots=True)
class InMemory:
    values: Array

    @property
    def shape(self) -> Shape:
        samples, rows, columns = self.values.shape
        return samples, rows, columns

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.values.dtype

    def read(self, window: Window, samples: Sequence[int]) -> Array:
        return pick(self.values[window.index], samples)


def decoded_whole(shape: Shape, dtype: np.dtype[Any], decode: Callable[[], Array], what: str) -> Raster:
    """For a codec that gives the whole picture at once, as (rows, columns[, samples])."""
    limits.check_shape(*shape)
    limits.check_in_memory(shape[0] * shape[1] * shape[2] * dtype.itemsize)

    def make() -> Raster:
        with decoding(what):
            values = np.atleast_3d(decode()).transpose(2, 0, 1)
        if values.shape != shape or values.dtype != dtype:
            raise InputError(f"damaged {what}: its pixels do not match its header")
        return InMemory(np.ascontiguousarray(values))

    return Deferred(shape, dtype, make)


@dataclass(frozen=True, slots=True)
class Uncompressed:
    """Rows that lie in a file as they are, so that only the bytes of a window are read."""

    file: ByteFile
    shape: Shape
    stored: np.dtype[Any]
    """With the file's byte order. A pair of integers is a complex sample."""
    strip_starts: Array
    """(planes, strips). There is one plane if samples are interleaved, and otherwise one a sample."""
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
    """Contiguous samples as stored, in a type that NumPy computes with."""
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

    return Deferred(raster.shape, raster.dtype, make)


def raw_bytes(values: Array) -> memoryview:
    return np.ascontiguousarray(values).reshape(-1).view(np.uint8).data


def pack_bits(rows: Array, bits: int) -> Array:
    """Unsigned (rows, values) as bytes, most significant bit first, each row starting on a new byte."""
    shifts = np.arange(bits - 1, -1, -1, dtype=rows.dtype)
    return np.packbits((rows[..., None] >> shifts & 1).astype(np.uint8).reshape(len(rows), -1), axis=1)


@dataclass(frozen=True, slots=True)
class Stacked:
    """Rasters of one size, as the bands of one."""

    rasters: Sequence[Raster]

    @property
    def shape(self) -> Shape:
        return sum(raster.shape[0] for raster in self.rasters), *self.rasters[0].shape[1:]

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.result_type(*(raster.dtype for raster in self.rasters))

    def read(self, window: Window, samples: Sequence[int]) -> Array:
        bands = [(raster, band) for raster in self.rasters for band in range(raster.shape[0])]
        values = np.empty((len(samples), window.height, window.width), self.dtype)
        for plane, (raster, band) in zip(values, (bands[sample] for sample in samples), strict=True):
            plane[...] = raster.read(window, (band,))[0]
        return values
