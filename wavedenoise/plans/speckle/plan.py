"""The plan for SAR: shrinkage of log intensity, with point targets and the mean level kept."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from wavedenoise.array_types import Array, Floats, Mask, SarScale
from wavedenoise.noise.blocks import SIDE
from wavedenoise.noise.model import NoiseModel
from wavedenoise.noise.speckle import gamma
from wavedenoise.packing import float_type
from wavedenoise.plans import tiling
from wavedenoise.plans.flat import keep_flat_areas
from wavedenoise.plans.parts import Picture
from wavedenoise.plans.shrinkers import MakeShrinker
from wavedenoise.plans.speckle import backscatter, level
from wavedenoise.plans.speckle.around_targets import AroundTargets, target_ratio
from wavedenoise.plans.speckle.backscatter import LOG_LIMIT
from wavedenoise.plans.survey import SampleWindows
from wavedenoise.sar.radiometry import from_intensity, to_intensity
from wavedenoise.shrinkage.levelled import Levelled, map_sigma
from wavedenoise.shrinkage.protocol import PictureStatistics
from wavedenoise.source import Denoised, Source
from wavedenoise.window import Window

_DARKEST = 0.01
"""Of the floor: the least output, unless the input has negative powers too."""
_SMALLEST_TILE = 512, 1024
"""The level needs a margin of filtered pixels, which small tiles would spend most of their time on."""


class SpecklePlan:
    faint = False

    def __init__(self, picture: Picture, noise: NoiseModel, shrinker_of: MakeShrinker) -> None:
        source, method = picture.source, picture.method.for_speckle()
        self.speckle: SarScale = picture.noise_options.sar or "intensity"
        self.noise, self.unit, self.spectrum = noise, noise.unit, noise.spectra[0]
        sigma = noise.sigma
        self.hints: tuple[str, ...] = ()
        if min(source.shape[1:]) < SIDE and not sigma:
            self.hints = ("too small to measure its speckle, so left as it is; --looks would give it",)
        self._idle = sigma * method.strength == 0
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
        is_learned = method.shrinkage.name == "cascade"
        self._levelling = None if is_learned else noise.map
        statistics = PictureStatistics(
            shape=source.shape[1:],
            noise=[self.spectrum.scaled(method.strength)],
            samples=SampleWindows(source.shape, partial(self._sample, source)),
            unit=1.0,
            peak=None,
            looks=looks,
            map=noise.map,
        )
        shrinker = shrinker_of(method, statistics)
        shrinker = Levelled(shrinker, self._levelling) if self._levelling else shrinker
        self._shrinker = AroundTargets(shrinker, fewest if method.keep_targets else None, hide=not is_learned)
        rows, columns = (max(sides) for sides in zip(self._shrinker.tile, _SMALLEST_TILE, strict=True))
        self.tile = rows, columns - 2 * level.REACH
        self.margin = tiling.margin(self._shrinker) + level.REACH + level.CELL + backscatter.border_run(noise)

    def describe(self) -> dict[str, Any]:
        noise = self.noise.describe() | {"scale": self.speckle}
        return {"noise": noise, "method": self._shrinker.describe()}

    def observe(self, source: Source, window: Window) -> Denoised:
        values, valid = backscatter.read_backscatter(source, window, self.speckle, self.noise)
        return Denoised(window, values, values, valid)

    def denoise(self, source: Source, window: Window) -> Denoised:
        whole = Window.whole(source.shape)
        outer = window.aligned(level.CELL).grown(level.REACH).within(whole)
        seen, inner = self.observe(source, outer), window.relative_to(outer).index
        before, valid = (
            seen.before[inner],
            None if seen.valid is None or seen.valid[inner].all() else seen.valid[inner],
        )
        kind = float_type(before.dtype)
        if self._idle or (valid is not None and not valid.any()):
            return Denoised(window, before, before.astype(kind), valid)
        filtered = tiling.shrink_window(self._shrinker, partial(self._read, source), outer, whole)
        np.exp(np.clip(filtered, -LOG_LIMIT, LOG_LIMIT, out=filtered), out=filtered)
        if seen.valid is not None:
            np.copyto(filtered, 0, where=~seen.valid)
        intensity = level.levelled(
            self._relative(seen.before)[0],
            filtered[0],
            self._target_ratio,
            window.relative_to(outer),
        )[None]
        kept = intensity == 0
        after = from_intensity(
            without_floor(np.multiply(intensity, self.unit, dtype=kind), self.noise), self.speckle
        )
        if kept.any():
            np.copyto(after, before, where=kept)
        return keep_flat_areas(source, Denoised(window, before, after, valid))

    def _relative(self, values: Array) -> Floats:
        """Intensity with its floor, over the unit, in a new array."""
        with np.errstate(over="ignore", invalid="ignore"):
            if self.speckle == "amplitude":
                scaled = np.multiply(values, self.unit**-0.5, dtype=float_type(values.dtype))
                scaled *= scaled
            else:
                scaled = to_intensity(values, self.speckle) * (1 / self.unit)
            if self.noise.floor:
                scaled += self.noise.floor / self.unit
            return np.ascontiguousarray(scaled, np.float32)

    def _read(self, source: Source, window: Window) -> tuple[Floats, Mask | None]:
        """Powers of zero and below have no log. They are filled like gaps, but count in the level."""
        values, valid = backscatter.read_backscatter(source, window, self.speckle, self.noise)
        logs = self._relative(values)
        with np.errstate(divide="ignore", invalid="ignore"):
            np.log(logs, out=logs)
        places = np.arange(window.top, window.bottom), np.arange(window.left, window.right)
        logs -= self._log_means.at(*places) if self._log_means else self._log_mean
        if not -LOG_LIMIT < logs.min() <= logs.max() < LOG_LIMIT:
            valid = (np.abs(logs) < LOG_LIMIT) & (True if valid is None else valid)
        return logs, valid

    def _sample(self, source: Source, window: Window) -> Floats:
        logs, valid = self._read(source, window)
        if self._levelling:
            logs /= map_sigma(self._levelling, window)
        return logs if valid is None else np.where(valid, logs, np.float32(np.nan))


def without_floor(intensity: Array, noise: NoiseModel) -> Array:
    """In place."""
    if noise.floor:
        intensity -= noise.floor
        if not noise.is_signed:
            np.maximum(intensity, _DARKEST * noise.floor, out=intensity)
    return intensity
