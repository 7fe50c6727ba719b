"""What the pipeline asks of any method, and what it tells it of the noise."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from wavedenoise.arrays import Array, Floats
from wavedenoise.window import Window


class BandNoise(Protocol):
    """Stationary noise in one channel."""

    @property
    def sigma(self) -> float:
        """The deviation of a pixel."""

    def deviations(self, vertical: Sequence[Array], horizontal: Sequence[Array]) -> Array:
        """Element [i, j] is the deviation after filtering by taps `vertical[i]` and `horizontal[j]`."""


@dataclass(frozen=True)
class BrightnessCurve:
    """The noise's variance, relative to its mean over the picture, at rising values of the first channel."""

    brightness: Array
    variance: Array


@dataclass(frozen=True)
class Evidence:
    """All that a method may base its thresholds on. Values are in the noise domain."""

    shape: tuple[int, int]
    """Rows and columns of the whole picture."""
    noise: Sequence[BandNoise]
    """One a channel. Colour has been decorrelated by an orthonormal matrix, luma first."""
    samples: Sequence[Floats]
    """A fixed sample of windows, each (channels, rows, columns), made when first read: the whole picture
    up to a megapixel, else windows of 256 to 512 pixels a side. NaN marks invalid pixels."""
    unit: float
    """What 1.0 in the noise domain is in the file's units; 1 for speckle, whose domain is ln(intensity)."""
    peak: float | None
    """White less black in the noise domain, for rules tuned in 8-bit grey levels. None for speckle."""
    black: float = 0.0
    """Where the picture's black lies in the noise domain's first channel."""
    curve: BrightnessCurve | None = None
    """How the noise depends on brightness, if it does."""
    looks: float | None = None
    """Of speckle, whose logarithm has been given zero mean. None for any other noise."""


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

    def shrink(self, block: Floats, inner: Window) -> Floats:
        """Denoise `inner`, any window of a finite (channels, rows, columns) block. Safe from several threads.

        The block may be a strided view and is not changed. Where its edge is nearer to `inner` than the
        halo, that edge is the picture's.
        """

    def describe(self) -> dict[str, Any]:
        """Levels, thresholds (in deviations of their band) and the like, as JSON values for the report."""
