"""Runs a shrinker on a window, with enough of its surroundings that the result is the whole picture's."""

from abc import abstractmethod
from functools import partial
from typing import Any

import numpy as np

from wavedenoise.array_types import Floats, Mask
from wavedenoise.plans import fill
from wavedenoise.plans.protocol import Plan
from wavedenoise.plans.survey import SampleWindows
from wavedenoise.shrinkage.levelled import map_sigma
from wavedenoise.shrinkage.protocol import NoiseMap, Shrinker
from wavedenoise.source import Denoised, Source
from wavedenoise.window import Window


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
        self.margin = shrinker.halo + fill.REACH + max(shrinker.period, fill.PERIOD)

    def _around(self, source: Source, window: Window, reach: int = 0, period: int = 1) -> Denoised:
        """Observe a window with the shrinker's halo, and `reach` more pixels, on a grid of that period."""
        region = window.grown(self.shrinker.halo + reach).aligned(max(self.shrinker.period, period))
        return self.observe(source, region.within(Window.whole(source.shape)))

    def _shrink(self, source: Source, window: Window, around: Denoised) -> Floats:
        """Shrink a window, given what `_around` observed. Invalid pixels are filled in first."""
        values, valid = self._enter(around)
        if valid is not None:
            around = self._around(source, window, fill.REACH, fill.PERIOD)
            values, valid = self._enter(around)
            values = values if valid is None else fill.filled(values, valid)
        region = around.window
        return self.shrinker.shrink(values, window.relative_to(region), (region.top, region.left))

    def _with_gaps(self, source: Source, window: Window, levelling: NoiseMap | None = None) -> Floats:
        """Read a window in the noise domain, with NaN at invalid pixels, and divide it by a map's σ."""
        values, valid = self._enter(self.observe(source, window))
        values = values if valid is None else np.where(valid, values, np.float32(np.nan))
        return np.asarray(values / map_sigma(levelling, window)) if levelling else values

    def _samples(self, source: Source, levelling: NoiseMap | None) -> SampleWindows:
        return SampleWindows(source.shape, partial(self._with_gaps, source, levelling=levelling))
