"""The values in which additive noise is measured and removed."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from wavedenoise.array_types import Array, Floats, Mask
from wavedenoise.noise.colour import from_opponent, to_opponent
from wavedenoise.noise.model import NoiseModel
from wavedenoise.noise.tone import Tone
from wavedenoise.packing import float_type
from wavedenoise.source import Block

ABSURD = 1e12
"""Times the picture's spread: a value this far out is an undeclared fill, such as -3.4e38."""


@dataclass(frozen=True)
class AdditiveDomain:
    """Samples less an offset, over a unit: float32 then holds any type and range well."""

    offset: float
    unit: float
    tone: Tone | None = None
    """What the samples go through first."""

    @classmethod
    def of_noise(cls, noise: NoiseModel) -> AdditiveDomain:
        return cls(noise.offset, noise.unit, noise.tone)

    @classmethod
    def of(cls, blocks: Array, sigma: float | None, tone: Tone | None = None) -> AdditiveDomain:
        values = blocks.ravel()[:: blocks.size // 4096 | 1]
        values = values[np.abs(values) < 1e37].astype(float)
        values = tone.apply(values) if tone else values
        low, middle, high = np.quantile(values, [0.1, 0.5, 0.9]) if values.size else (0, 0, 0)
        spread = high - low or (np.ptp(values) if values.size else 0) or sigma or abs(middle) or 1
        return cls(float(np.asarray(middle, blocks.dtype)), float(spread), tone)

    def valid(self, block: Block) -> Mask | None:
        """None if all are."""
        valid, values = block.valid, block.values
        if values.dtype.kind == "f" and values.size:
            limit = min(abs(self.offset) + ABSURD * self.unit, float(np.finfo(values.dtype).max))
            # One pass nearly always clears them all.
            if not math.sqrt(np.einsum("cij,cij->", values, values)) <= limit:
                valid = (np.abs(values) <= limit) & (True if valid is None else valid)
        return None if valid is None or valid.all() else valid

    def enter(self, values: Array) -> Floats:
        """Colour is decorrelated too."""
        with np.errstate(over="ignore", invalid="ignore"):
            values = (
                self.tone.apply(values.astype(float_type(values.dtype), copy=False)) if self.tone else values
            )
            shifted = np.subtract(values, self.offset, dtype=float_type(values.dtype), order="C")
            shifted *= 1 / self.unit
            return to_opponent(shifted.astype(np.float32, copy=False))

    def leave(self, values: Floats, dtype: np.dtype[Any], removed: float | Array = 0) -> Array:
        """`removed` is the σ of the noise that was taken off, in the file's units."""
        result = np.multiply(from_opponent(values), self.unit, dtype=float_type(dtype))
        result += self.offset
        return self.tone.undo(result, removed) if self.tone else result


def whole_pixels(valid: Mask, dtype: np.dtype[Any]) -> Mask:
    """Those whose colour is known. Where nodata is 0 or 255, one such channel is only dark or bright."""
    return np.broadcast_to(valid.any(axis=0) if dtype.kind == "u" else valid.all(axis=0), valid.shape)


def black_and_white(dtype: np.dtype[Any], blocks: Array, peak: float | None) -> tuple[float, float]:
    """Black and white. Floats declare neither, so the usual ranges are tried before the picture's own."""
    if dtype.kind in "iu":
        return float(np.iinfo(dtype).min), float(peak or np.iinfo(dtype).max)
    with np.errstate(over="ignore", invalid="ignore"):
        means = np.abs(blocks.mean(axis=(2, 3)))
    brightest = float(means[means < 1e37].max(initial=0))
    return 0.0, next(
        (white for white in (1.0, 255.0) if white / 16 < brightest < 1.3 * white), brightest or 1.0
    )
