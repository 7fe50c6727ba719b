"""An array in one layout, (*stack, channels, rows, columns), and its planes as sources."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from wavedenoise.api.noise import Place
from wavedenoise.engine.finishing import Finishing
from wavedenoise.io.model.image import is_data
from wavedenoise.io.model.protocol import SampleType
from wavedenoise.packing import float_type
from wavedenoise.source import Block
from wavedenoise.window import Window

if TYPE_CHECKING:
    from wavedenoise.api.together import Joining


def is_dask(array: object) -> bool:
    """Without importing Dask, which is optional."""
    return "dask.array" in sys.modules and isinstance(array, sys.modules["dask.array"].Array)


@dataclass(frozen=True)
class Planes:
    values: Any
    """A NumPy, masked or Dask array."""
    has_alpha: bool = False
    nodata: float | None = None
    flags: tuple[float, ...] = ()
    """Further values that mark invalid pixels."""
    is_matrix: bool = False
    finishing: Finishing | None = None
    names: tuple[str, ...] = ()
    """Of the stack's axes, if they have any."""
    joining: Joining | None = None

    @property
    def is_lazy(self) -> bool:
        return is_dask(self.values)

    @property
    def result_type(self) -> np.dtype[Any]:
        dtype = np.dtype(np.float32 if self.values.dtype.kind == "c" else self.values.dtype)
        return float_type(dtype) if self.finishing else dtype

    @property
    def sample_type(self) -> SampleType:
        if self.finishing:
            return SampleType(self.result_type, float("nan"), None)
        return SampleType(self.result_type, self.nodata, None, self.flags)

    @property
    def indices(self) -> list[tuple[int, ...]]:
        return list(np.ndindex(self.values.shape[:-3])) if self.values.size else []

    @property
    def groups(self) -> list[slice]:
        """The channels that are denoised as one."""
        count = self.values.shape[-3] - self.has_alpha
        if count == 3 or self.is_matrix:
            return [slice(0, count)]
        return [slice(channel, channel + 1) for channel in range(count)]

    def holding(self, values: Any) -> Planes:
        return replace(self, values=values)

    def sources(self, index: tuple[int, ...]) -> list[Plane]:
        """One for each of the `groups`."""
        picture = self.values[index]
        if self.is_lazy:
            from wavedenoise.api.chunks import ChunkReader

            picture = ChunkReader(picture)
        flags = self.flags if self.nodata is None else (self.nodata, *self.flags)
        return [Plane(picture, group, self.has_alpha, flags) for group in self.groups]

    def __iter__(self) -> Iterator[tuple[Place, Plane]]:
        for index in self.indices:
            yield from (((index, plane.channels.start), plane) for plane in self.sources(index))


@dataclass(frozen=True)
class Plane:
    """A `Source`. As in a file, a wholly transparent pixel is invalid."""

    picture: Any
    """(channels, rows, columns), and sliced like an array."""
    channels: slice
    has_alpha: bool
    flags: tuple[float, ...]

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.channels.stop - self.channels.start, *self.picture.shape[1:]

    @property
    def dtype(self) -> np.dtype[Any]:
        dtype: np.dtype[Any] = self.picture.dtype
        return dtype

    def read(self, window: Window) -> Block:
        part = self.picture[window.index]
        values = np.ma.getdata(part)[self.channels]
        checks = [~np.ma.getmaskarray(part)[self.channels]] if np.ma.isMaskedArray(part) else []
        if self.has_alpha:
            checks.append(np.broadcast_to(np.ma.getdata(part)[-1] != 0, values.shape))
        checks += [is_data(values, flag) for flag in self.flags]
        return Block(values, None if all(check.all() for check in checks) else np.logical_and.reduce(checks))
