"""What the mathematics knows of a file: a picture that can be read a window at a time."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from wavedenoise.array_types import Array, Mask
from wavedenoise.packing import float_type, to_floats
from wavedenoise.window import Window

_FILL = 1e37


@dataclass(frozen=True, slots=True)
class Block:
    """Samples as stored, (channels, rows, columns). They may be a view: never write to them."""

    values: Array
    valid: Mask | None = None
    """Of the same shape, False at declared nodata and under a mask. NaN and inf need not be marked."""

    def crop(self, window: Window) -> "Block":
        return Block(self.values[window.index], None if self.valid is None else self.valid[window.index])


def with_gaps(block: Block) -> Array:
    """Convert a block to floats, with NaN at invalid pixels and at a fill such as -3.4e38."""
    values = to_floats(block.values)
    valid = (values > -_FILL) & (values < _FILL)
    valid = valid if block.valid is None else valid & block.valid
    return values if valid.all() else np.where(valid, values, np.nan)


class Source(Protocol):
    """What is denoised as one: a grey plane, or the three channels of a colour picture."""

    @property
    def shape(self) -> tuple[int, int, int]:
        """Channels (1 or 3), rows, columns."""

    @property
    def dtype(self) -> np.dtype[Any]: ...

    def read(self, window: Window) -> Block:
        """Read a window inside the picture. This is safe to call from several threads."""


def read_valid(source: Source, window: Window) -> tuple[Array, Mask]:
    """Read a window as real values, with complex ones as intensity, and a new mask of the valid ones."""
    block = source.read(window)
    values = to_floats(block.values) if np.iscomplexobj(block.values) else block.values
    valid = np.isfinite(values)
    return values, valid if block.valid is None else valid & block.valid


class Canvas(Source, Protocol):
    """A picture of floats that is made a window at a time, and read later."""

    def write(self, window: Window, values: Array) -> None: ...

    def close(self) -> None:
        """Release the picture, which will not be read again."""


@dataclass(frozen=True, slots=True)
class ArraySource:
    """A picture held in memory."""

    values: Array
    valid: Mask | None = None

    @property
    def shape(self) -> tuple[int, int, int]:
        channels, rows, columns = self.values.shape
        return channels, rows, columns

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.values.dtype

    def read(self, window: Window) -> Block:
        return Block(self.values, self.valid).crop(window)


class ArrayCanvas(ArraySource):
    @classmethod
    def of_shape(cls, shape: tuple[int, int, int]) -> "ArrayCanvas":
        return cls(np.empty(shape, np.float32))

    def write(self, window: Window, values: Array) -> None:
        self.values[window.index] = values

    def close(self) -> None:
        pass


NewCanvas = Callable[[tuple[int, int, int]], Canvas]


@dataclass(frozen=True, slots=True)
class Excerpt:
    """A source of which one window has been read, and which is asked for nothing outside that."""

    shape: tuple[int, int, int]
    window: Window
    block: Block

    @classmethod
    def of(cls, source: Source, window: Window) -> "Excerpt":
        """Read as much of a window as lies in the source."""
        window = window.within(Window.whole(source.shape))
        return cls(source.shape, window, source.read(window))

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.block.values.dtype

    def read(self, window: Window) -> Block:
        return self.block.crop(window.relative_to(self.window))


@dataclass(frozen=True)
class View:
    """The base of a source that is made from another. By default it has that one's shape and type."""

    source: Source

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.source.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.source.dtype


class FloatView(View):
    """A view whose samples are computed, and so are floats."""

    @property
    def dtype(self) -> np.dtype[Any]:
        return float_type(self.source.dtype)


class GreyView(View):
    """A view that has one channel."""

    @property
    def shape(self) -> tuple[int, int, int]:
        return 1, *self.source.shape[1:]


@dataclass(frozen=True)
class Cropped(View):
    """A window of a source, as a picture of its own."""

    window: Window

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.source.shape[0], self.window.height, self.window.width

    def read(self, window: Window) -> Block:
        return self.source.read(window.from_corner_of(self.window))


@dataclass(frozen=True, slots=True)
class Denoised:
    """A window before and after, both (channels, rows, columns) and on the output's scale."""

    window: Window
    before: Array
    """As stored, or the intensity of complex samples."""
    after: Array
    """Floating point, and equal to `before` at invalid pixels."""
    valid: Mask | None
    """None if all are."""
    faint: bool = False
    """Whether plain rounding to integers would change how much light there is."""

    def crop(self, window: Window) -> "Denoised":
        """Return a smaller window, which is counted from the picture's corner, without copying."""
        index, valid = window.relative_to(self.window).index, self.valid
        valid = None if valid is None or valid[index].all() else valid[index]
        return Denoised(window, self.before[index], self.after[index], valid, self.faint)
