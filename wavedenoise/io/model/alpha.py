"""Premultiplied alpha: a picture is denoised in its straight colours, and multiplied again if need be."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.io.model.image import Frame, Image
from wavedenoise.io.model.protocol import SampleType
from wavedenoise.io.model.rasters import Shape
from wavedenoise.packing import float_type
from wavedenoise.window import Window

_GLOW = 0.25
"""A colour that exceeds its alpha by this share of the range is light that was added, and not noise."""


def opaque(samples: Frame | SampleType) -> int:
    """Return the alpha of an opaque pixel, which is also the level of white."""
    return samples.peak or (int(np.iinfo(samples.dtype).max) if samples.dtype.kind in "iu" else 1)


@dataclass(frozen=True, slots=True)
class Straight:
    """The raster of a premultiplied frame, with its colours divided by alpha."""

    stored: Frame

    @property
    def shape(self) -> Shape:
        return self.stored.raster.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.stored.dtype

    def read(self, window: Window, samples: Sequence[int]) -> Array:
        values, coverage = self.stored.raster.read(window, samples), self._coverage(window)
        is_colour = np.reshape([sample not in self.stored.alpha for sample in samples], (-1, 1, 1))
        straight = values / np.where(is_colour & (coverage > 0), coverage, 1)
        if self.dtype.kind in "iu":
            straight = np.rint(straight).clip(max=opaque(self.stored))
        return np.asarray(straight, self.dtype)

    def premultiplied(self, straight: Array, window: Window, samples: Sequence[int]) -> Array:
        """Multiply denoised colours by alpha. What is unchanged, or glows past its alpha, stays."""
        values, coverage = self.stored.raster.read(window, samples), self._coverage(window)
        is_kept = (straight == self.read(window, samples)) | ~(coverage > 0)
        if self.dtype.kind in "iu":
            is_kept |= values > (coverage + _GLOW) * opaque(self.stored)
        result = np.where(is_kept, values, straight * coverage)
        return np.asarray(result if straight.dtype.kind == "f" else np.rint(result), straight.dtype)

    def _coverage(self, window: Window) -> Array:
        alpha = self.stored.raster.read(window, self.stored.alpha[:1])
        return np.asarray(np.divide(alpha, opaque(self.stored), dtype=float_type(self.dtype)))


def with_straight_alpha(image: Image) -> Image:
    frames = tuple(
        replace(frame, raster=Straight(frame))
        if frame.is_premultiplied and frame.alpha and frame.layers
        else frame
        for frame in image.frames
    )
    return replace(image, frames=frames) if frames != image.frames else image
