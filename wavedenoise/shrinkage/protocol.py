"""What a plan asks of any shrinker, and the description of the noise that it gives one."""

from collections.abc import Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Any, Protocol

import numpy as np

from wavedenoise.array_types import Array, Floats
from wavedenoise.window import Window

_FLAT = 1.35
"""A map whose largest and smallest variances are within this ratio is not worth following."""


class SubbandNoise(Protocol):
    """Stationary noise in one channel."""

    @property
    def sigma(self) -> float:
        """The σ of a pixel."""

    def stds(self, vertical: Sequence[Array], horizontal: Sequence[Array]) -> Array:
        """Return a matrix whose [i, j] is the σ after filtering by taps `vertical[i]` and `horizontal[j]`."""

    def by_bins(self, filters: Array) -> Array:
        """Return (pairs of filters, bins): the variance that each pair lets through, split by frequency."""


@dataclass(frozen=True)
class BrightnessCurve:
    """The noise's variance, relative to its mean over the picture, at rising values of the first channel."""

    brightness: Array
    variance: Array
    """(channels, brightness levels)."""


def extend_curve(levels: Any, variance: Any, xp: ModuleType = np) -> tuple[Any, Any]:
    """Add a knot at each end of a brightness curve, since details are darker and brighter than blocks.

    The curve is continued in straight lines, as shot noise's is. Levels are on the last axis of both arrays.
    `xp` is NumPy, or PyTorch in training.
    """
    span, darkest, brightest = levels[..., -1:] - levels[..., :1], variance[..., :1], variance[..., -1:]
    rise = ((brightest - variance[..., -3:-2]) / (levels[..., -1:] - levels[..., -3:-2])).clip(0) * span
    fall = ((variance[..., 2:3] - darkest) / (levels[..., 2:3] - levels[..., :1])).clip(0) * span / 10
    first, last = xp.maximum(darkest - fall, darkest / 2), brightest + xp.minimum(rise, 2 * brightest)
    knots = xp.concat([levels[..., :1] - span / 10, levels, levels[..., -1:] + span], axis=-1)
    return knots, xp.concat([first, variance, last], axis=-1)


@dataclass(frozen=True)
class GrainMap:
    """How the noise's spectrum differs from its mean, on a lattice of places. It keeps the variance."""

    rows: Array
    columns: Array
    gains: Floats
    """(rows, columns, channels, bins): the factor on the power in each frequency bin."""


@dataclass(frozen=True)
class NoiseMap:
    """The noise's variance on a lattice of places, relative to its mean over the picture."""

    rows: Array
    columns: Array
    """Where the lattice lies, in pixels."""
    variance: Array
    grain: GrainMap | None = None
    """None if the spectrum is the same in every place."""

    @property
    def is_flat(self) -> bool:
        return self.grain is None and bool(self.variance.max() <= _FLAT * self.variance.min())

    def at(self, rows: Array, columns: Array) -> Floats:
        """Interpolate the variance at those rows and columns. A value depends on its own place alone."""
        variance = self.variance.astype(np.float32)
        above, below, share = neighbours(self.rows, rows)
        lines = variance[above] + (variance[below] - variance[above]) * share[:, None]
        left, right, share = neighbours(self.columns, columns)
        start = lines.take(left, axis=1)
        return np.asarray(start + (lines.take(right, axis=1) - start) * share)

    def over(self, window: Window) -> Floats:
        """Interpolate the variance at each pixel of a window."""
        return self.at(np.arange(window.top, window.bottom), np.arange(window.left, window.right))


def neighbours(knots: Array, places: Array) -> tuple[Array, Array, Floats]:
    """Return the knots on both sides of each place, and how far the place lies towards the second."""
    index = np.interp(places, knots, np.arange(len(knots)))
    first = index.astype(np.intp)
    return first, np.minimum(first + 1, len(knots) - 1), (index - first).astype(np.float32)


@dataclass(frozen=True)
class PictureStatistics:
    """All that a method may base its thresholds on. Values are in the noise domain."""

    shape: tuple[int, int]
    """Rows and columns of the whole picture."""
    noise: Sequence[SubbandNoise]
    """The noise of each channel. Colour has been decorrelated by an orthonormal matrix, luma first."""
    samples: Sequence[Floats]
    """A fixed sample of windows, each (channels, rows, columns), made when first read: the whole picture
    up to a megapixel, else windows of 256 to 512 pixels a side. NaN marks invalid pixels."""
    unit: float
    """What 1.0 in the noise domain is in the file's units; 1 for speckle, whose domain is ln(intensity)."""
    peak: float | None
    """White minus black in the noise domain, for rules tuned in 8-bit grey levels. None for speckle."""
    black: float = 0.0
    """Where the picture's black lies in the noise domain's first channel."""
    curve: BrightnessCurve | None = None
    """How the noise depends on brightness, if it does."""
    map: NoiseMap | None = None
    """How the noise depends on the place, if it does."""
    looks: float | None = None
    """The looks of speckle, whose logarithm has been given zero mean. None for any other noise."""


class Shrinker(Protocol):
    """A method with every parameter frozen for one picture."""

    @property
    def halo(self) -> int:
        """How far a pixel's result reaches into its surroundings."""

    @property
    def period(self) -> int:
        """Blocks start at multiples of this (a power of two), so decimated grids agree between tiles."""

    @property
    def tile(self) -> tuple[int, int]:
        """The rows and columns of `inner` at which it runs best."""

    def shrink(self, block: Floats, inner: Window, origin: tuple[int, int] = (0, 0)) -> Floats:
        """Denoise `inner`, any window of a finite (channels, rows, columns) block. Safe from several threads.

        The block may be a strided view and is not changed. Where its edge is nearer to `inner` than the
        halo, that edge is the picture's. `origin` is the row and column of its first pixel in the picture.
        """

    def describe(self) -> dict[str, Any]:
        """Levels, thresholds (in σ of their subband) and the like, as JSON values for the report."""
