"""The invertible map from a picture to its denoised one, and the corrections that make the way back exact.

Stored files depend on this arithmetic, so it has its own domain and leaves the noise's to the pipeline.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from wavedenoise.arrays import Array, Mask, SarScale
from wavedenoise.radiometry import NEPERS_PER_DB
from wavedenoise.shrinkage.reversible import ReversibleShrinkage
from wavedenoise.window import Window

_POWERS = {"intensity": 1, "amplitude": 2}
_SAFETY = 16
"""Another machine's rounding is taken to differ from ours by at most this many times our largest error."""


@dataclass(frozen=True)
class Mapping:
    """All the parameters of one layer. Blocks are (channels, rows, columns), with one mask for all channels."""

    channels: tuple[ReversibleShrinkage, ...]
    mixing: tuple[tuple[float, ...], ...]
    """From the stored channels to those that are shrunk."""
    speckle: SarScale | None = None
    """If so, the logarithm of the intensity is shrunk."""
    floor: float = 0.0
    """What stands in for smaller samples, which may have no logarithm."""
    lift: float = 0.0
    """Added to the logarithm afterwards, to keep the mean intensity."""

    @property
    def halo(self) -> int:
        return self.channels[0].halo

    def surroundings(self, window: Window, shape: tuple[int, ...]) -> Window:
        """The block that gives a window's result, in a picture of that shape."""
        return window.grown(self.halo).aligned(self.channels[0].period).within(Window.whole(shape))

    def forward(self, block: Array, usable: Mask) -> Array:
        """In float64. Pixels that are not usable stay as they are."""
        shrunk = self._mixed(self._to_domain(block, usable), usable, ReversibleShrinkage.shrink)
        return np.where(usable, self._from_domain(shrunk + self.lift), block)

    def backward(self, block: Array, usable: Mask) -> Array:
        shrunk = self._to_domain(block, usable, floored=False) - self.lift
        return np.where(usable, self._from_domain(self._mixed(shrunk, usable, ReversibleShrinkage.unshrink)), block)

    def _mixed(self, values: Array, usable: Mask, apply: Callable[[ReversibleShrinkage, Array, Mask], Array]) -> Array:
        planes = zip(self.channels, np.tensordot(self.mixing, values, 1), strict=True)
        changes = [apply(channel, plane, usable) - plane for channel, plane in planes]
        return values + np.tensordot(np.linalg.inv(self.mixing), changes, 1)

    def _to_domain(self, block: Array, usable: Mask, *, floored: bool = True) -> Array:
        values = np.where(usable, block, 1).astype(np.float64)
        if self.speckle is None:
            return values
        if self.speckle == "db":
            return values * NEPERS_PER_DB
        return np.asarray(_POWERS[self.speckle] * np.log(np.maximum(values, self.floor) if floored else values))

    def _from_domain(self, values: Array) -> Array:
        if self.speckle is None:
            return values
        if self.speckle == "db":
            return values / NEPERS_PER_DB
        return np.asarray(np.exp(values / _POWERS[self.speckle]))


def rounded(estimate: Array, dtype: np.dtype[Any]) -> Array:
    """The nearest samples of that type."""
    if dtype.kind != "f":
        estimate = np.rint(estimate).clip(np.iinfo(dtype).min, np.iinfo(dtype).max)
    with np.errstate(over="ignore", invalid="ignore"):
        return estimate.astype(dtype)


def doubtful(original: Array, estimate: Array, usable: Mask) -> Mask:
    """The samples that rounding the estimate misses, or that it might miss on another machine."""
    bits = f"u{original.itemsize}"
    missed: Mask = rounded(estimate, original.dtype).view(bits) != original.view(bits)
    values = np.where(usable, original, 0)
    error = np.abs(np.where(usable, estimate, 0) - values)
    if original.dtype.kind != "f":
        return np.asarray(missed | (error > 0.25))
    # Floats near zero lie closer together than any arithmetic can be trusted to.
    gap = np.abs(values) - np.nextafter(np.abs(values), 0)
    return np.asarray(missed | (usable & (_SAFETY * error[~missed].max(initial=0) > gap.astype(float) / 4)))
