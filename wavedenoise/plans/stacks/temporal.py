"""Speckled dates of one scene, filtered together (RABASAR, Zhao et al. 2019).

The dates' mean has far less noise than any one. It is denoised once; each date is then that, times the
denoised ratio of the date to it, so every date keeps its own level and changes.
"""

from __future__ import annotations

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
from wavedenoise.sar.radiometry import from_intensity
from wavedenoise.source import Block, Denoised, Source, View
from wavedenoise.window import Window


@dataclass(frozen=True)
class _Change(View):
    """How a date differs from the scene."""

    date: Date
    scene: Source

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(np.float32)

    def read(self, window: Window) -> Block:
        values, scene = (
            self.date.linear(self.date.alone.observe(self.source, window)),
            self.scene.read(window).values,
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            return Block(values / scene)


class DatePlan:
    """The denoised scene, with the denoised change of one date."""

    def __init__(self, date: Date, scene: Source, method: Method, count: int) -> None:
        self._date, self._scene, self._count = date, scene, count
        self.speckle = date.speckle
        noise_options = replace(date.noise_options, sar="intensity", peak=None, checked=False)
        if date.alone.noise.floor:
            # Water that was clamped is calmer than speckle, and the ratio no longer shows where it is.
            noise_options = replace(noise_options, looks=min(date.alone.noise.looks or 1, 1e6))
        self._plan = make_plan(Picture(_Change(date.source, date, scene), method, noise_options))
        self.tile, self.margin = self._plan.tile, self._plan.margin + level.REACH + 2 * level.CELL
        self.noise, self.faint, self.hints = date.alone.noise, date.alone.faint, date.alone.hints

    def describe(self) -> dict[str, Any]:
        return {
            "noise": self._date.alone.describe()["noise"],
            "method": {**self._plan.describe()["method"], "dates": self._count},
        }

    def observe(self, source: Source, window: Window) -> Denoised:
        return self._date.alone.observe(source, window)

    def denoise(self, source: Source, window: Window) -> Denoised:
        seen = self.observe(source, window)
        after = from_intensity(without_floor(self._intensity(source, window), self.noise), self.speckle)
        after = after.astype(float_type(seen.before.dtype), copy=False)
        np.copyto(after, seen.before, where=~np.isfinite(after))
        return replace(seen, after=after, faint=self.faint)

    def _change(self, source: Source, window: Window) -> Array:
        return self._plan.denoise(_Change(source, self._date, self._scene), window).after

    def _intensity(self, source: Source, window: Window) -> Array:
        """NaN where there is none. A right mean ratio is not a right mean intensity, so that is set again."""
        outer = window.aligned(level.CELL).grown(level.REACH).within(Window.whole(source.shape))
        product = np.nan_to_num(self._change(source, outer) * self._scene.read(outer).values, posinf=0)
        observed, inner = self._date.linear(self.observe(source, outer)), window.relative_to(outer)
        planes = np.stack(
            [level.levelled(*pair, math.inf, inner) for pair in zip(observed, product, strict=True)]
        )
        return np.where(planes > 0, planes, np.nan)
