"""The plan for SAR: shrinkage of log intensity, with point targets and the mean level kept."""

import math
from functools import partial
from typing import Any

import numpy as np

from wavedenoise.array_types import Array, Floats, Mask, SarScale
from wavedenoise.noise import gamma, targets
from wavedenoise.noise.blocks import SIDE
from wavedenoise.noise.model import NoiseModel
from wavedenoise.pipeline import backscatter, level, tiling
from wavedenoise.pipeline.flat import keep_flat_areas
from wavedenoise.pipeline.measure import LOG_LIMIT
from wavedenoise.pipeline.parts import Picture
from wavedenoise.pipeline.shrinkers import MakeShrinker
from wavedenoise.pipeline.survey import SampleWindows
from wavedenoise.radiometry import float_type, from_intensity, to_intensity
from wavedenoise.shrinkage.protocol import PictureStatistics, Shrinker
from wavedenoise.source import Denoised, Source
from wavedenoise.window import Window

_FALSE_TARGETS = 1e-9
"""The share of pure speckle taken for a target: about one pixel in two Sentinel-1 scenes."""
_FAINTEST_TARGET = 4.0
_CERTAIN_TARGET = 3.0
"""Times the ratio for a target, when judged only by the few pixels round it."""
_SHALLOWEST_PIT = math.log(10)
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
        self._target_ratio = (
            max(gamma.rare_ratio(looks, _FALSE_TARGETS), _FAINTEST_TARGET) if method.keep_targets else None
        )
        statistics = PictureStatistics(
            shape=source.shape[1:],
            noise=[self.spectrum.scaled(method.strength)],
            samples=SampleWindows(source.shape, partial(self._sample, source)),
            unit=1.0,
            peak=None,
            looks=looks,
        )
        self._shrinker = shrinker_of(method, statistics)
        rows, columns = (max(sides) for sides in zip(self._shrinker.tile, _SMALLEST_TILE, strict=True))
        self.tile = rows, columns - 2 * level.REACH
        self.margin = (
            tiling.margin(self._shrinker) + level.REACH + level.CELL + targets.REACH + backscatter.BORDER_RUN
        )

    def describe(self) -> dict[str, Any]:
        noise = self.noise.describe() | {"scale": self.speckle}
        return {"noise": noise, "method": self._shrinker.describe()}

    def observe(self, source: Source, window: Window) -> Denoised:
        values, valid = backscatter.read_backscatter(source, window, self.speckle)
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
        shrinker = _AroundTargets(self._shrinker, self._target_ratio, self.spectrum.sigma)
        filtered = tiling.shrink_window(shrinker, partial(self._read, source), outer, whole)
        np.exp(np.clip(filtered, -LOG_LIMIT, LOG_LIMIT, out=filtered), out=filtered)
        if seen.valid is not None:
            np.copyto(filtered, 0, where=~seen.valid)
        intensity = level.levelled(
            self._relative(seen.before)[0],
            filtered[0],
            self._target_ratio or math.inf,
            window.relative_to(outer),
        )[None]
        kept = intensity == 0
        after = from_intensity(np.multiply(intensity, self.unit, dtype=kind), self.speckle)
        if kept.any():
            np.copyto(after, before, where=kept)
        return keep_flat_areas(source, Denoised(window, before, after, valid))

    def _relative(self, values: Array) -> Floats:
        """Intensity over the unit, in a new array."""
        with np.errstate(over="ignore", invalid="ignore"):
            if self.speckle == "amplitude":
                scaled = np.multiply(values, self.unit**-0.5, dtype=float_type(values.dtype))
                scaled *= scaled
            else:
                scaled = to_intensity(values, self.speckle) * (1 / self.unit)
            return np.ascontiguousarray(scaled, np.float32)

    def _read(self, source: Source, window: Window) -> tuple[Floats, Mask | None]:
        """Powers of zero and below have no log. They are filled like gaps, but count in the level."""
        values, valid = backscatter.read_backscatter(source, window, self.speckle)
        logs = self._relative(values)
        with np.errstate(divide="ignore", invalid="ignore"):
            np.log(logs, out=logs)
        logs -= self._log_mean
        if not -LOG_LIMIT < logs.min() <= logs.max() < LOG_LIMIT:
            valid = (np.abs(logs) < LOG_LIMIT) & (True if valid is None else valid)
        return logs, valid

    def _sample(self, source: Source, window: Window) -> Floats:
        logs, valid = self._read(source, window)
        return logs if valid is None else np.where(valid, logs, np.float32(np.nan))


class _AroundTargets:
    """A shrinker that is not shown point targets and pits, so it cannot ring round them.

    Under a certain target it gives next to nothing, so that the target is kept as observed.
    """

    def __init__(self, shrinker: Shrinker, ratio: float | None, sigma: float) -> None:
        self._shrinker, self._ratio, self._depth = shrinker, ratio, max(3 * sigma, _SHALLOWEST_PIT)
        self.halo, self.period, self.tile = shrinker.halo + targets.REACH, shrinker.period, shrinker.tile
        self.describe = shrinker.describe

    def shrink(self, block: Floats, inner: Window, origin: tuple[int, int] = (0, 0)) -> Floats:
        seen = np.ascontiguousarray(block)
        if self._ratio:
            block = seen.copy()
            targets.tame_outliers(seen[0], math.log(self._ratio), self._depth, block[0])
        rows, columns = (
            -(-side // max(1, round(side / best)))
            for side, best in zip((inner.height, inner.width), self.tile, strict=True)
        )
        result = np.empty((1, inner.height, inner.width), np.float32)
        for part in inner.tiles(rows, columns):
            result[part.relative_to(inner).index] = self._shrinker.shrink(block, part, origin)
        if self._ratio:
            # Its side lobes raise the result round a strong target, which would then not stand out from it.
            certain = seen[inner.index] - block[inner.index] > math.log(self._ratio * _CERTAIN_TARGET)
            result[certain] = -LOG_LIMIT
        return result
