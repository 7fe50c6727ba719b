"""Converts samples to and from the noise domain, in which additive noise is measured and removed."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from wavedenoise.array_types import Array, Floats, Mask
from wavedenoise.noise.colour import from_opponent, to_opponent
from wavedenoise.noise.model import NoiseModel
from wavedenoise.noise.tone import Tone
from wavedenoise.packing import float_type, to_floats
from wavedenoise.plans.parts import NoisyPicture
from wavedenoise.plans.survey import Survey
from wavedenoise.source import Block

ABSURD = 1e12
"""A value this many times the picture's spread from its middle is an undeclared fill, such as -3.4e38."""


@dataclass(frozen=True)
class AdditiveDomain:
    """Samples minus an offset, divided by a unit, so that float32 holds any type and range accurately."""

    offset: float
    unit: float
    tone: Tone | None = None
    """The curve that is applied to the samples first."""

    @classmethod
    def of_noise(cls, noise: NoiseModel) -> Self:
        return cls(noise.offset, noise.unit, noise.tone)

    @classmethod
    def of(cls, blocks: Array, sigma: float | None, tone: Tone | None = None) -> Self:
        """Take the offset from the blocks' median, and the unit from their spread."""
        values = blocks.ravel()[:: blocks.size // 4096 | 1]
        values = values[np.abs(values) < 1e37].astype(float)
        values = tone.apply(values) if tone else values
        low, middle, high = np.quantile(values, [0.1, 0.5, 0.9]) if values.size else (0, 0, 0)
        spread = high - low or (np.ptp(values) if values.size else 0) or sigma or abs(middle) or 1
        return cls(float(np.asarray(middle, blocks.dtype)), float(spread), tone)

    def valid(self, block: Block) -> Mask | None:
        """Mark a block's valid samples, which excludes NaN and absurd values. Return None if all are."""
        valid, values = block.valid, block.values
        if values.dtype.kind == "f" and values.size:
            limit = min(abs(self.offset) + ABSURD * self.unit, float(np.finfo(values.dtype).max))
            # One pass nearly always clears them all.
            if not math.sqrt(np.einsum("cij,cij->", values, values)) <= limit:
                valid = (np.abs(values) <= limit) & (True if valid is None else valid)
        return None if valid is None or valid.all() else valid

    def enter(self, values: Array) -> Floats:
        """Convert samples to the noise domain, and colour to luma and chroma."""
        with np.errstate(over="ignore", invalid="ignore"):
            values = self.tone.apply(to_floats(values)) if self.tone else values
            shifted = np.subtract(values, self.offset, dtype=float_type(values.dtype), order="C")
            shifted *= 1 / self.unit
            return to_opponent(shifted.astype(np.float32, copy=False))

    def leave(self, values: Floats, dtype: np.dtype[Any], removed: float | Array = 0) -> Array:
        """Convert back to samples. `removed` is the σ that was taken off, in the file's units."""
        result = np.multiply(from_opponent(values), self.unit, dtype=float_type(dtype))
        result += self.offset
        return self.tone.undo(result, removed) if self.tone else result


def whole_pixels(valid: Mask, dtype: np.dtype[Any]) -> Mask:
    """Mark the pixels whose colour is known. In unsigned types, a channel at nodata is dark or bright."""
    return np.broadcast_to(valid.any(axis=0) if dtype.kind == "u" else valid.all(axis=0), valid.shape)


def black_and_white(picture: NoisyPicture, survey: Survey) -> tuple[float, float]:
    """Return the values of black and white. Floats declare neither, so the usual ranges are tried first."""
    if picture.is_counts:
        limits = np.iinfo(picture.source.dtype)
        return float(limits.min), float(picture.noise_options.peak or limits.max)
    with np.errstate(over="ignore", invalid="ignore"):
        means = np.abs(survey.sample.mean(axis=(2, 3)))
    brightest = float(means[means < 1e37].max(initial=0))
    usual = [white for white in (1.0, 255.0) if white / 16 < brightest < 1.3 * white]
    return 0.0, usual[0] if usual else brightest or 1.0
