"""Speckled dates of one scene, filtered together (RABASAR, Zhao et al. 2019).

The dates' mean has far less noise than any one. It is denoised once; each date is then that, times the
denoised ratio of the date to it, so every date keeps its own level and changes.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.config.schema import Method
from wavedenoise.packing import float_type
from wavedenoise.plans.parts import Picture
from wavedenoise.plans.plan import make_plan
from wavedenoise.plans.speckle import level
from wavedenoise.plans.speckle.plan import without_floor
from wavedenoise.plans.stacks.temporal_mean import Date
from wavedenoise.plans.wrapping import WrappingPlan
from wavedenoise.sar.radiometry import from_intensity
from wavedenoise.source import Block, Denoised, Source, View
from wavedenoise.window import Window


@dataclass(frozen=True)
class _Change(View):
    """The ratio of a date's intensity to the denoised mean of all dates."""

    date: Date
    scene: Source

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(np.float32)

    def read(self, window: Window) -> Block:
        values = self.date.linear(self.date.alone.observe(self.source, window))
        with np.errstate(divide="ignore", invalid="ignore"):
            return Block(values / self.scene.read(window).values)


class DatePlan(WrappingPlan):
    """Denoises one date as the denoised mean, times the date's denoised ratio to it."""

    def __init__(self, date: Date, scene: Source, method: Method, count: int) -> None:
        super().__init__(date.alone)
        self._date, self._scene = date, scene
        noise_options = replace(date.noise_options, sar="intensity", peak=None, checked=False)
        if date.alone.noise.floor:
            # Water that was clamped is calmer than speckle, and the ratio no longer shows where it is.
            noise_options = replace(noise_options, looks=min(date.alone.noise.looks or 1, 1e6))
        self._plan = make_plan(Picture(_Change(date.source, date, scene), method, noise_options))
        self.tile, self.margin = self._plan.tile, self._plan.margin + level.REACH + 2 * level.CELL
        self.reported["method"] = self._plan.describe()["method"] | {"dates": count}

    def denoise(self, source: Source, window: Window) -> Denoised:
        seen = self.observe(source, window)
        intensity = without_floor(self._intensity(source, window), self.noise)
        after = np.asarray(from_intensity(intensity, self._date.speckle), float_type(seen.before.dtype))
        np.copyto(after, seen.before, where=~np.isfinite(after))
        return replace(seen, after=after)

    def _intensity(self, source: Source, window: Window) -> Array:
        """Return the denoised intensity, or NaN. A right mean ratio is no right mean, so that is restored."""
        outer = level.surroundings(window, source.shape)
        change = self._plan.denoise(_Change(source, self._date, self._scene), outer).after
        product = np.nan_to_num(change * self._scene.read(outer).values, posinf=0)
        observed, inner = self._date.linear(self.observe(source, outer)), window.relative_to(outer)
        pairs = zip(observed, product, strict=True)
        planes = np.stack([level.levelled(*pair, math.inf, inner) for pair in pairs])
        return np.where(planes > 0, planes, np.nan)
