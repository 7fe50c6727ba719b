"""An array as an image in memory: its pictures are frames, which split into layers as those of a file do."""

from __future__ import annotations

import sys
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, product
from types import EllipsisType
from typing import Any

import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.io.model.image import Frame, Layer, Roles
from wavedenoise.io.model.position import Position
from wavedenoise.io.model.rasters import pick
from wavedenoise.window import Window

StackIndex = tuple[int, ...]
_MOST_KEPT_BYTES = 128 << 20


def is_dask(array: object) -> bool:
    """Tell whether this is a Dask array, without importing Dask, which is optional."""
    return "dask.array" in sys.modules and isinstance(array, sys.modules["dask.array"].Array)


@dataclass(frozen=True)
class ArrayImage:
    """An array with the axes (*stack, channels, rows, columns), or one block of such an array."""

    values: Any
    """A NumPy, masked or Dask array."""
    shape: tuple[int, ...]
    """The shape of the whole array."""
    origin: tuple[int, ...]
    """Where `values` starts in the whole array."""
    has_alpha: bool = False
    is_matrix: bool = False
    nodata: float | None = None
    flags: tuple[float, ...] = ()
    """Further values that mark invalid pixels."""
    names: tuple[str, ...] = ()
    """The names of the stack's axes, if they have any."""

    @property
    def indices(self) -> list[StackIndex]:
        """The index of each picture in `values`."""
        return list(np.ndindex(self.values.shape[:-3])) if self.values.size else []

    def block(self, values: Any, origin: Sequence[int] = ()) -> ArrayImage:
        """Return another block of the same array. Axes that `origin` leaves out start at 0."""
        return replace(self, values=values, origin=(*origin, *[0] * (len(self.shape) - len(origin))))

    def layers(self) -> Iterator[tuple[StackIndex, Layer]]:
        return ((index, layer) for index in self.indices for layer in self.layers_at(index))

    def layers_at(self, index: StackIndex) -> tuple[Layer, ...]:
        """Return the layers of one picture. Their positions say where it lies in the whole stack."""
        picture, is_lazy = self.values[index], is_dask(self.values)
        picture = _ChunkReader(picture) if is_lazy else picture
        channels, rows, columns = self.shape[-3:]
        corner = Window(self.origin[-2], self.origin[-1], rows, columns)
        raster = _Samples(picture, (channels, rows, columns), picture.dtype.newbyteorder("="), corner)
        mask = replace(raster, dtype=np.dtype(bool), view=_unmasked)
        return Frame(
            raster,
            "rgb" if channels - self.has_alpha == 3 else "grey",
            position=Position(other=tuple(("", at + self.origin[axis]) for axis, at in enumerate(index))),
            alpha=(channels - 1,) * self.has_alpha,
            nodata=self.nodata,
            flags=self.flags,
            mask=mask if is_lazy or np.ma.isMaskedArray(picture) else None,
            roles=Roles(matrices=(tuple(range(channels)),) * self.is_matrix),
        ).layers


@dataclass(frozen=True)
class _Samples:
    """The `Raster` of a picture, of which only the part from `corner` on need be at hand."""

    picture: Any
    shape: tuple[int, int, int]
    dtype: np.dtype[Any]
    corner: Window
    view: Callable[[Array], Array] = np.asarray

    def read(self, window: Window, samples: Sequence[int]) -> Array:
        values = pick(self.picture[window.relative_to(self.corner).index], samples)
        return self.view(values).astype(self.dtype, copy=False)


def _unmasked(values: Array) -> Array:
    return ~np.ma.getmaskarray(values)


class _ChunkReader:
    """Reads windows of a Dask array, computing only the chunks that they touch.

    It keeps the latest chunks, since a survey asks for many small windows of each.
    """

    def __init__(self, picture: Any) -> None:
        self._picture, self.shape, self.dtype = picture.rechunk({0: -1}), picture.shape, picture.dtype
        self._tops, self._lefts = (list(accumulate(sizes, initial=0)) for sizes in picture.chunks[1:])
        self._kept: dict[tuple[int, int], Array] = {}

    def __getitem__(self, index: tuple[EllipsisType, slice, slice]) -> Array:
        _, rows, columns = index
        window = Window(rows.start, columns.start, rows.stop, columns.stop)
        chunks = self._chunks(list(product(_touched(self._tops, rows), _touched(self._lefts, columns))))
        empty = np.ma.empty if any(map(np.ma.isMaskedArray, chunks.values())) else np.empty
        values: Array = empty((self.shape[0], window.height, window.width), self.dtype)
        for (row, column), chunk in chunks.items():
            area = Window(self._tops[row], self._lefts[column], self._tops[row + 1], self._lefts[column + 1])
            shared = area.within(window)
            values[shared.relative_to(window).index] = chunk[shared.relative_to(area).index]
        return values

    def _chunks(self, keys: list[tuple[int, int]]) -> dict[tuple[int, int], Array]:
        chunks = {key: self._kept.pop(key) for key in keys if key in self._kept}
        while self._kept and sum(chunk.nbytes for chunk in self._kept.values()) > _MOST_KEPT_BYTES:
            del self._kept[next(iter(self._kept))]
        if missing := [key for key in keys if key not in chunks]:
            from dask.base import compute

            computed = compute(*(self._picture.blocks[0, *key] for key in missing))
            chunks.update(zip(missing, computed, strict=True))
        self._kept.update(chunks)
        return chunks


def _touched(edges: list[int], span: slice) -> range:
    return range(bisect_right(edges, span.start) - 1, bisect_left(edges, span.stop))
