"""The plan for photos and microscopy, whose noise adds to the picture."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from wavedenoise.arrays import Array, Floats, Mask
from wavedenoise.config.schema import Method
from wavedenoise.noise.clipping import Clipping, find_clipping
from wavedenoise.noise.colour import from_opponent, to_opponent
from wavedenoise.noise.estimator import FEWEST_BLOCKS, estimate_noise
from wavedenoise.noise.profile import NoiseProfile
from wavedenoise.noise.recognition import likely_speckle
from wavedenoise.pipeline import flat, tiling
from wavedenoise.pipeline.known import Known
from wavedenoise.pipeline.shrinkers import make_shrinker
from wavedenoise.pipeline.survey import SampleWindows, closed_gaps
from wavedenoise.radiometry import float_type
from wavedenoise.shrinkage.protocol import Evidence
from wavedenoise.source import Block, Denoised, Source
from wavedenoise.window import Window

_ABSURD = 1e12
"""Times the picture's spread: a value this far out is an undeclared fill, such as -3.4e38."""


@dataclass(frozen=True)
class LinearDomain:
    """Samples less an offset, over a unit: float32 then holds any type and range well."""

    offset: float
    unit: float

    @classmethod
    def of(cls, blocks: Array, sigma: float | None) -> LinearDomain:
        values = blocks.ravel()[:: blocks.size // 4096 | 1]
        values = values[np.abs(values) < 1e37].astype(float)
        low, middle, high = np.quantile(values, [0.1, 0.5, 0.9]) if values.size else (0, 0, 0)
        spread = high - low or (np.ptp(values) if values.size else 0) or sigma or abs(middle) or 1
        return cls(float(np.asarray(middle, blocks.dtype)), float(spread))

    def valid(self, block: Block) -> Mask | None:
        """None if all are."""
        valid, values = block.valid, block.values
        if values.dtype.kind == "f" and values.size:
            limit = min(abs(self.offset) + _ABSURD * self.unit, float(np.finfo(values.dtype).max))
            # One pass nearly always clears them all.
            if not math.sqrt(np.einsum("cij,cij->", values, values)) <= limit:
                valid = (np.abs(values) <= limit) & (True if valid is None else valid)
        return None if valid is None or valid.all() else valid

    def enter(self, values: Array) -> Floats:
        """Colour is decorrelated too."""
        with np.errstate(over="ignore", invalid="ignore"):
            shifted = np.subtract(values, self.offset, dtype=float_type(values.dtype))
            shifted *= 1 / self.unit
            return to_opponent(shifted.astype(np.float32, copy=False))

    def leave(self, values: Floats, dtype: np.dtype[Any]) -> Array:
        result = np.multiply(from_opponent(values), self.unit, dtype=float_type(dtype))
        result += self.offset
        return result


class AdditivePlan:
    speckle = None

    def __init__(self, source: Source, blocks: Array, method: Method, known: Known) -> None:
        channels = source.shape[0]
        self.domain = LinearDomain.of(blocks, known.sigma)
        self.hint: str | None = None
        self._measured = known.sigma is None
        if known.sigma is not None:
            self.profile = NoiseProfile.white(known.sigma / self.domain.unit, channels)
        else:
            self.profile = self._measure(blocks, source.shape)
        black, white = _range(source.dtype, blocks, known.peak)
        self._clipping = self._find_clipping(blocks, black, white) if source.dtype.kind in "iu" else None
        told = self.profile.scaled(method.strength)
        luma = math.sqrt(channels) / self.domain.unit
        self.evidence = Evidence(
            shape=source.shape[1:],
            noise=told.spectra,
            samples=SampleWindows(source.shape, partial(self._sample, source)),
            unit=self.domain.unit,
            peak=(white - black) * luma,
            black=(black - self.domain.offset) * luma,
            curve=told.curve,
        )
        # Tables may have learned to undo blur or JPEG's blocks, where there is no noise.
        self._restores = method.shrinkage.name == "table"
        self._idle = method.strength == 0 or (told.sigma == 0 and not self._restores)
        self._shrinker = make_shrinker(method, self.evidence)
        self.tile, self.margin = self._shrinker.tile, tiling.margin(self._shrinker)

    def describe(self) -> dict[str, Any]:
        unit, curve = self.domain.unit, self.profile.curve
        luma = math.sqrt(len(self.profile.spectra))
        noise = {
            "model": "gaussian",
            "measured": self._measured,
            "sigma": self.profile.sigma * unit,
            "channel_sigmas": [spectrum.sigma * unit for spectrum in self.profile.spectra],
            "correlation": list(self.profile.spectra[0].neighbour_correlation),
            "sigma_by_brightness": curve
            and [
                [
                    float(level * unit / luma + self.domain.offset),
                    self.profile.sigma * unit * math.sqrt(variance),
                ]
                for level, variance in zip(curve.brightness[1:-1], curve.variance[1:-1], strict=True)
            ],
            "clipped": self._clipping is not None,
        }
        return {"noise": noise, "method": self._shrinker.describe()}

    def observe(self, source: Source, window: Window) -> Denoised:
        block = source.read(window)
        return Denoised(window, block.values, block.values, self.domain.valid(block))

    def denoise(self, source: Source, window: Window) -> Denoised:
        seen = self.observe(source, window)
        if self._idle or (seen.valid is not None and not seen.valid.any()):
            return Denoised(window, seen.before, seen.before.astype(float_type(source.dtype)), seen.valid)
        shrunk = tiling.shrink_window(
            self._shrinker, partial(self._read, source), window, Window.whole(source.shape)
        )
        after = self.domain.leave(shrunk, source.dtype)
        if self._clipping:
            self._clipping.undo(after)
        if seen.valid is not None:
            np.copyto(after, seen.before, where=~_whole_pixels(seen.valid, source.dtype) | ~seen.valid)
        denoised = Denoised(window, seen.before, after, seen.valid)
        return denoised if self._restores else flat.keep_flat_areas(source, denoised)

    def _read(self, source: Source, window: Window) -> tuple[Floats, Mask | None]:
        block = source.read(window)
        valid = self.domain.valid(block)
        return self.domain.enter(block.values), None if valid is None else _whole_pixels(valid, source.dtype)

    def _sample(self, source: Source, window: Window) -> Floats:
        values, valid = self._read(source, window)
        return values if valid is None else np.where(valid, values, np.float32(np.nan))

    def _measure(self, blocks: Array, shape: tuple[int, int, int]) -> NoiseProfile:
        entered = self.domain.enter(blocks)
        sound = ~(np.abs(entered) > _ABSURD).any(axis=(0, 2, 3))
        if min(shape[1:]) < 16 or shape[1] * shape[2] < 400:
            self.hint = "too small to measure its noise, so left as it is; --sigma would give the noise"
        elif len(blocks) == 1 and (scale := likely_speckle(blocks[0])):
            self.hint = f"looks speckled: if it is SAR, give --sar {scale}"
        return estimate_noise(closed_gaps(entered if sound.all() else entered[:, sound]), speckled=False)

    def _find_clipping(self, blocks: Array, black: float, white: float) -> Clipping | None:
        """Only for white noise of one strength: shot noise piles up at black too, with no bias."""
        profile = self.profile
        variance = np.ones(1) if profile.curve is None else profile.curve.variance[1:-1]
        correlation = max(map(abs, profile.spectra[0].neighbour_correlation))
        if correlation > 0.1 or variance.max() > 2.5 * variance.min() or blocks.shape[1] < FEWEST_BLOCKS:
            return None
        return find_clipping(
            blocks, profile.sigma * self.domain.unit * math.sqrt(variance.max()), black, white
        )


def _whole_pixels(valid: Mask, dtype: np.dtype[Any]) -> Mask:
    """Those whose colour is known. Where nodata is 0 or 255, one such channel is only dark or bright."""
    return np.broadcast_to(valid.any(axis=0) if dtype.kind == "u" else valid.all(axis=0), valid.shape)


def _range(dtype: np.dtype[Any], blocks: Array, peak: float | None) -> tuple[float, float]:
    """Black and white. Floats declare neither, so the usual ranges are tried before the picture's own."""
    if dtype.kind in "iu":
        return float(np.iinfo(dtype).min), float(peak or np.iinfo(dtype).max)
    with np.errstate(over="ignore", invalid="ignore"):
        means = np.abs(blocks.mean(axis=(2, 3)))
    brightest = float(means[means < 1e37].max(initial=0))
    return 0.0, next(
        (white for white in (1.0, 255.0) if white / 16 < brightest < 1.3 * white), brightest or 1.0
    )
