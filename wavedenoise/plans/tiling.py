"""Runs a shrinker on a window, with enough of its surroundings that the result is the whole picture's.

Invalid pixels are filled in before shrinking, so that they neither bleed into neighbours nor leave a rim.
"""

from abc import abstractmethod
from functools import partial
from typing import Any

import numpy as np

from wavedenoise.array_types import Floats, Mask
from wavedenoise.plans.protocol import Plan
from wavedenoise.plans.survey import SampleWindows
from wavedenoise.resampling import enlarged, halved, smoothed
from wavedenoise.shrinkage.levelled import map_sigma
from wavedenoise.shrinkage.protocol import NoiseMap, Shrinker
from wavedenoise.source import Denoised, Source
from wavedenoise.window import Window

_FILL_LEVELS = 5
_FILL_PERIOD = 1 << _FILL_LEVELS
"""Blocks start at multiples of this, so that every tile fills alike."""
_FILL_REACH = 3 * _FILL_PERIOD


class ShrinkingPlan(Plan):
    """The base of the two innermost plans, which take samples to the noise domain and shrink them there."""

    shrinker: Shrinker

    def describe(self) -> dict[str, Any]:
        return {"noise": self.noise.describe(), "method": self.shrinker.describe()}

    @abstractmethod
    def _enter(self, seen: Denoised) -> tuple[Floats, Mask | None]:
        """Convert an observed window to the noise domain. Return it with its valid pixels (None if all)."""

    def _use(self, shrinker: Shrinker) -> None:
        self.shrinker, self.tile = shrinker, shrinker.tile
        self.margin = shrinker.halo + _FILL_REACH + max(shrinker.period, _FILL_PERIOD)

    def _around(self, source: Source, window: Window, reach: int = 0, period: int = 1) -> Denoised:
        """Observe a window with the shrinker's halo, and `reach` more pixels, on a grid of that period."""
        region = window.grown(self.shrinker.halo + reach).aligned(max(self.shrinker.period, period))
        return self.observe(source, region.within(Window.whole(source.shape)))

    def _shrink(self, source: Source, window: Window, around: Denoised) -> Floats:
        """Shrink a window, given what `_around` observed. Invalid pixels are filled in first."""
        values, valid = self._enter(around)
        if valid is not None:
            around = self._around(source, window, _FILL_REACH, _FILL_PERIOD)
            values, valid = self._enter(around)
            values = values if valid is None else _filled(values, valid)
        region = around.window
        return self.shrinker.shrink(values, window.relative_to(region), (region.top, region.left))

    def _with_gaps(self, source: Source, window: Window, levelling: NoiseMap | None = None) -> Floats:
        """Read a window in the noise domain, with NaN at invalid pixels, and divide it by a map's σ."""
        values, valid = self._enter(self.observe(source, window))
        values = values if valid is None else np.where(valid, values, np.float32(np.nan))
        return np.asarray(values / map_sigma(levelling, window)) if levelling else values

    def _samples(self, source: Source, levelling: NoiseMap | None) -> SampleWindows:
        return SampleWindows(source.shape, partial(self._with_gaps, source, levelling=levelling))


def _filled(values: Floats, valid: Mask) -> Floats:
    """Give each invalid pixel a mean of the nearest valid ones, fading to zero beyond _FILL_REACH of them."""
    rows, columns = values.shape[1:]
    layers = np.zeros(
        (2, len(values), rows + -rows % _FILL_PERIOD, columns + -columns % _FILL_PERIOD), np.float32
    )
    np.copyto(layers[0, :, :rows, :columns], values, where=valid)
    layers[1, :, :rows, :columns] = valid
    pyramid = [layers]
    for _ in range(_FILL_LEVELS):
        pyramid.append(halved(pyramid[-1]) / 4)
    total, share = smoothed(pyramid.pop())
    guess = total / (share + np.float32(1e-5))
    for total, share in reversed(pyramid):
        guess = total + (1 - share) * enlarged(guess, 2)
    return np.asarray(guess[:, :rows, :columns])
