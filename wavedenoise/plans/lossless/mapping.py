"""The invertible map from a picture to its denoised one, and how far the way back can be trusted.

Stored files depend on this mathematics, so it shares no domain with the rest of the pipeline.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from wavedenoise.array_types import Array, Mask
from wavedenoise.shrinkage.classical.reversible import Basis, ReversibleShrinkage, Sigmoids
from wavedenoise.window import Window

_ROUNDING = 64 * 2.0**-53
"""A generous bound on the error of one pass in float64, as a share of its largest value."""
_INTEGER_MARGIN = 0.25


@dataclass(frozen=True, slots=True)
class ReversibleMapping:
    """All the parameters of one layer. Blocks are (channels, rows, columns), and have one 2-D mask."""

    basis: Basis
    mixing: tuple[tuple[float, ...], ...]
    """The matrix from the stored channels to those that are shrunk."""
    channels: tuple[Sigmoids, ...]
    stand_in: float | None = None
    """If set, logarithms are shrunk, and this replaces the samples that have none."""
    lift: float = 0.0
    """Added after shrinking, to keep the mean intensity of speckle."""

    def __post_init__(self) -> None:
        count = len(self.channels)
        if np.shape(self.mixing) != (count, count) or not abs(np.linalg.det(self.mixing)) > 0.5:
            raise ValueError("the mixing of channels has no inverse")

    @property
    def margin(self) -> int:
        """The most pixels that `surroundings` adds on each side of a window."""
        return self.basis.halo + self.basis.period

    def surroundings(self, window: Window, shape: tuple[int, ...]) -> Window:
        """Return the block that must be read for a window's result, in a picture of that shape."""
        return window.grown(self.basis.halo).aligned(self.basis.period).within(Window.whole(shape))

    def forward(self, block: Array, usable: Mask, inner: Window) -> Array:
        """Denoise that window of the block, in float64. Pixels that are not usable stay as they are."""
        shrinkage = ReversibleShrinkage(self.basis, usable, inner)
        values = self._enter(block[shrinkage.needed.index], usable[shrinkage.needed.index])
        shrunk = self._mixed(values, shrinkage.shrink) + self.lift
        return self._leave(shrunk, block[inner.index], usable[inner.index])

    def backward(self, block: Array, usable: Mask, inner: Window) -> "InverseEstimate":
        """Undo `forward` for that window of a denoised block."""
        shrinkage = ReversibleShrinkage(self.basis, usable, inner)
        values = self._enter(block[shrinkage.needed.index], usable[shrinkage.needed.index]) - self.lift
        found = self._leave(self._mixed(values, shrinkage.unshrink), block[inner.index], usable[inner.index])
        error = self._largest_error(float(np.abs(values).max()))
        # An error in a logarithm is a relative one.
        uncertainty = error if self.stand_in is None else (error + _ROUNDING) * found
        return InverseEstimate(found, np.where(usable[inner.index], uncertainty, 0))

    def _largest_error(self, size: float) -> float:
        """Bound the inverse's error. Each of its two passes may multiply an error by its steepest slope."""
        sigmoids = [sigmoid for channel in self.channels for sigmoid in channel.active]
        gain = max((sigmoid.gain for sigmoid in sigmoids), default=1)
        return _ROUNDING * gain**2 * (size + max((sigmoid.threshold for sigmoid in sigmoids), default=0))

    def _mixed(self, values: Array, apply: Callable[[Array, Sigmoids], Array]) -> Array:
        planes = map(apply, np.tensordot(self.mixing, values, 1), self.channels)
        return np.tensordot(np.linalg.inv(self.mixing), list(planes), 1)

    def _enter(self, block: Array, usable: Mask) -> Array:
        if self.stand_in is None:
            return np.where(usable, block, 0).astype(np.float64)
        values = np.where(usable, block, 1).astype(np.float64)
        return np.asarray(np.log(np.where(values > 0, values, self.stand_in)))

    def _leave(self, values: Array, block: Array, usable: Mask) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            return np.where(usable, values if self.stand_in is None else np.exp(values), block)


@dataclass(frozen=True, slots=True)
class InverseEstimate:
    """The original samples as the inverse finds them."""

    values: Array
    uncertainty: Array
    """How far from these any other machine's values can be, whatever its rounding."""

    def rounded(self, dtype: np.dtype[Any]) -> Array:
        return _rounded(self.values, dtype)

    def doubtful(self, original: Array) -> Mask:
        """Mark the samples that some machine might not round to the original's bits."""
        margin = self.uncertainty + (0 if original.dtype.kind == "f" else _INTEGER_MARGIN)
        bits = f"u{original.itemsize}"
        with np.errstate(invalid="ignore"):
            ends = self.values - margin, self.values + margin
        low, high = (_rounded(end, original.dtype).view(bits) != original.view(bits) for end in ends)
        return np.asarray(low | high)


def _rounded(values: Array, dtype: np.dtype[Any]) -> Array:
    with np.errstate(over="ignore", invalid="ignore"):
        if dtype.kind == "f":
            # The inverse has bits to spare for float32 at most. Processors differ in which NaN they pass on.
            nearest = values.astype(np.float32 if dtype.itemsize > 4 else dtype)
            return np.where(np.isnan(values), np.nan, nearest).astype(dtype)
        return np.asarray(np.rint(values).clip(np.iinfo(dtype).min, np.iinfo(dtype).max).astype(dtype))
