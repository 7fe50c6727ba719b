"""The plan for SAR: shrinkage of log intensity, with point targets and the mean level kept."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from wavedenoise.array_types import Array, Floats, Mask, SarScale
from wavedenoise.messages import Message, Option
from wavedenoise.noise.blocks import SIDE
from wavedenoise.noise.model import NoiseModel
from wavedenoise.noise.speckle import gamma
from wavedenoise.packing import float_type
from wavedenoise.plans.flat import keep_flat_areas
from wavedenoise.plans.parts import Part
from wavedenoise.plans.shrinkers import MakeShrinker
from wavedenoise.plans.speckle import backscatter, level
from wavedenoise.plans.speckle.around_targets import AroundTargets, target_ratio
from wavedenoise.plans.speckle.backscatter import LOG_LIMIT
from wavedenoise.plans.tiling import ShrinkingPlan
from wavedenoise.plans.wrapping import unchanged
from wavedenoise.sar.radiometry import from_intensity, to_intensity
from wavedenoise.shrinkage.levelled import Levelled
from wavedenoise.shrinkage.protocol import PictureStatistics
from wavedenoise.source import Denoised, Source
from wavedenoise.window import Window

_DARKEST = 0.01
"""The minimum output, as a fraction of the noise power, unless the input has negative powers too."""
_SMALLEST_TILE = 512, 1024
"""Restoring the mean needs a margin of filtered pixels, which would take most of a small tile's time."""


class SpecklePlan(ShrinkingPlan):
    """Shrinks the log of a window's intensity, takes it back, and restores its local mean."""

    speckle: SarScale

    def __init__(self, part: Part, shrinker_of: MakeShrinker) -> None:
        source, method, noise = part.picture.source, part.picture.method.for_speckle(), part.noise
        self.noise, self.speckle, sigma = noise, part.picture.noise_options.sar or "intensity", noise.sigma
        if min(source.shape[1:]) < SIDE and not sigma:
            cause = "too small to measure its speckle, so left as it is"
            self.hints = (Message(cause, ": give the number of looks with ", Option("looks")),)
        looks = min(noise.looks or math.inf, 1e6)
        self._log_mean = gamma.log_mean(looks)
        fewest, self._log_means = looks, None
        if noise.map:
            variance = noise.map.variance
            levels = np.geomspace(variance.min(), variance.max(), 64)
            local = [min(gamma.looks_from_log_std(sigma * level**0.5 or 1), 1e6) for level in levels]
            log_means = np.interp(variance, levels, [gamma.log_mean(each) for each in local])
            fewest, self._log_means = local[-1], replace(noise.map, variance=log_means)
        self._target_ratio = target_ratio(fewest) if method.keep_targets else math.inf
        levelling = None if method.shrinkage.follows_noise_map else noise.map
        statistics = PictureStatistics(
            shape=source.shape[1:],
            noise=[noise.spectra[0].scaled(method.strength)],
            samples=self._samples(source, levelling),
            unit=1.0,
            peak=None,
            looks=looks,
            map=noise.map,
        )
        shrinker = shrinker_of(method, statistics)
        shrinker = Levelled(shrinker, levelling) if levelling else shrinker
        hide = not method.shrinkage.knows_point_targets
        self._use(AroundTargets(shrinker, fewest if method.keep_targets else None, hide=hide))
        rows, columns = map(max, self.tile, _SMALLEST_TILE)
        self.tile = rows, columns - 2 * level.REACH
        self.margin += level.REACH + level.CELL + backscatter.border_run(noise)

    def describe(self) -> dict[str, Any]:
        return {"noise": self.noise.describe() | {"scale": self.speckle}, "method": self.shrinker.describe()}

    def observe(self, source: Source, window: Window) -> Denoised:
        values, valid = backscatter.read_backscatter(source, window, self.speckle, self.noise)
        return Denoised(window, values, values, valid)

    def denoise(self, source: Source, window: Window) -> Denoised:
        outer = level.surroundings(window, source.shape)
        around = self._around(source, outer)
        wide, seen = around.crop(outer), around.crop(window)
        if seen.valid is not None and not seen.valid.any():
            return unchanged(seen)
        filtered = self._shrink(source, outer, around)
        np.exp(np.clip(filtered, -LOG_LIMIT, LOG_LIMIT, out=filtered), out=filtered)
        if wide.valid is not None:
            np.copyto(filtered, 0, where=~wide.valid)
        inner = window.relative_to(outer)
        result = level.levelled(self._relative(wide.before)[0], filtered[0], self._target_ratio, inner)[None]
        intensity = np.multiply(result, self.noise.unit, dtype=float_type(seen.before.dtype))
        after = from_intensity(without_floor(intensity, self.noise), self.speckle)
        if (kept := result == 0).any():
            np.copyto(after, seen.before, where=kept)
        return keep_flat_areas(source, replace(seen, after=after))

    def _relative(self, values: Array) -> Floats:
        """Convert samples to intensity, add the floor and divide by the unit, in a new array."""
        with np.errstate(over="ignore", invalid="ignore"):
            if self.speckle == "amplitude":
                scaled = np.multiply(values, self.noise.unit**-0.5, dtype=float_type(values.dtype))
                scaled *= scaled
            else:
                scaled = to_intensity(values, self.speckle) * (1 / self.noise.unit)
            if self.noise.floor:
                scaled += self.noise.floor / self.noise.unit
            return np.ascontiguousarray(scaled, np.float32)

    def _enter(self, seen: Denoised) -> tuple[Floats, Mask | None]:
        """Take logs. Powers of zero and below have none, so they are filled in, but count in the mean."""
        logs, valid = self._relative(seen.before), seen.valid
        with np.errstate(divide="ignore", invalid="ignore"):
            np.log(logs, out=logs)
        logs -= self._log_means.over(seen.window) if self._log_means else self._log_mean
        if not -LOG_LIMIT < logs.min() <= logs.max() < LOG_LIMIT:
            valid = (np.abs(logs) < LOG_LIMIT) & (True if valid is None else valid)
        return logs, valid


def without_floor(intensity: Array, noise: NoiseModel) -> Array:
    """Subtract the noise floor again, in place."""
    if noise.floor:
        intensity -= noise.floor
        if not noise.is_signed:
            np.maximum(intensity, _DARKEST * noise.floor, out=intensity)
    return intensity
