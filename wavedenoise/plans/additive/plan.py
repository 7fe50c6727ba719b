"""The plan for photos and microscopy, whose noise adds to the picture."""

from __future__ import annotations

import math
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from wavedenoise.array_types import Array, Floats, Mask
from wavedenoise.noise.model import NoiseModel
from wavedenoise.packing import float_type
from wavedenoise.plans import flat, tiling
from wavedenoise.plans.additive import light
from wavedenoise.plans.additive.domain import AdditiveDomain, black_and_white, whole_pixels
from wavedenoise.plans.additive.hints import hints_for
from wavedenoise.plans.additive.sky import is_star_field
from wavedenoise.plans.parts import Picture
from wavedenoise.plans.shrinkers import MakeShrinker
from wavedenoise.plans.survey import SampleWindows, Survey
from wavedenoise.shrinkage.levelled import Levelled, map_sigma
from wavedenoise.shrinkage.protocol import PictureStatistics, Shrinker
from wavedenoise.source import Denoised, Source
from wavedenoise.window import Window


class AdditivePlan:
    speckle = None

    def __init__(
        self,
        picture: Picture,
        survey: Survey,
        noise: NoiseModel,
        shrinker_of: MakeShrinker,
        *,
        hints: bool = True,
    ) -> None:
        source, method, noise_options = picture.source, picture.method, picture.noise_options
        self.noise, self.domain = noise, AdditiveDomain.of_noise(noise)
        black, white = black_and_white(source.dtype, survey.sample, noise_options.peak)
        chroma = method.strength if method.chroma_strength is None else method.chroma_strength
        strengths = [method.strength, chroma, chroma][: source.shape[0]]
        # A cascade mixes the channels, so it is told the noise of one that is to be kept, and put back after.
        self._kept = [channel for channel, strength in enumerate(strengths) if not strength]
        self._removed_share = min(method.strength, 1)
        self.told = told = (
            noise.scaled(method.strength or 1, chroma or 1) if any(strengths) else noise.scaled(0)
        )
        # The classical rules take one σ for a subband, so the picture is levelled for them instead.
        self._levelling = None if method.shrinkage.name == "cascade" or method.lossless else told.map
        luma = math.sqrt(source.shape[0]) / noise.unit
        statistics = PictureStatistics(
            shape=source.shape[1:],
            noise=told.spectra,
            samples=SampleWindows(source.shape, partial(self._sample, source)),
            unit=noise.unit,
            peak=(white - black) * luma,
            black=(black - noise.offset) * luma,
            curve=told.curve,
            map=told.map,
        )
        # Tables may have learned to undo blur or JPEG's blocks, where there is no noise.
        self._restores = method.shrinkage.name == "table"
        self._idle = not any(strengths) or (told.sigma == 0 and not self._restores)
        self.faint = not self._idle and source.dtype.kind in "iu" and light.is_faint(survey.sample)
        self.hints = tuple(hints_for(source, survey, noise, method, noise_options)) if hints else ()
        self._floor = None if noise.clipping else light.dim_floor(survey.sample, noise.sample_sigma)
        self.has_stars = (
            not (method.lossless or self._idle)
            and told.sigma > 0
            and is_star_field(survey, noise, source.shape, partial(self._with_gaps, source))
        )
        shrinker = shrinker_of(method, statistics)
        self._use(Levelled(shrinker, self._levelling) if self._levelling else shrinker)

    def _use(self, shrinker: Shrinker) -> None:
        self._bare_shrinker = self._shrinker = shrinker
        if self.has_stars:
            # Imported here so that photos do not wait for SciPy.
            from wavedenoise.shrinkage.stars import KeepingStars

            self._shrinker = KeepingStars(shrinker, self.told.spectra[0])
        self.tile, self.margin = shrinker.tile, tiling.margin(self._shrinker)
        if self._floor is not None:
            self.margin += light.REACH + light.CELL

    def with_shrinker(self, shrinker: Shrinker, *, keeps_stars: bool = False) -> AdditivePlan:
        """The same, but for what is done in the noise domain. That may have kept the stars' flux already."""
        other = copy(self)
        other.has_stars &= not keeps_stars
        other._use(shrinker)
        return other

    def in_noise_domain(self, source: Source, window: Window) -> tuple[Floats, Floats]:
        """A window as it is and as it is shrunk. Invalid pixels have the same stand-ins in both."""
        shrunk, (values, valid) = (
            self._shrink(self._bare_shrinker, source, window),
            self._read(source, window),
        )
        return values if valid is None else np.where(valid, values, shrunk), shrunk

    def describe(self) -> dict[str, Any]:
        return {"noise": self.noise.describe(), "method": self._shrinker.describe()}

    def observe(self, source: Source, window: Window) -> Denoised:
        block = source.read(window)
        return Denoised(window, block.values, block.values, self.domain.valid(block))

    def denoise(self, source: Source, window: Window) -> Denoised:
        if self._floor is None or self._idle:
            return self._shrunk(source, window, flat.SIDE)
        outer = window.aligned(light.CELL).grown(light.REACH).within(Window.whole(source.shape))
        # Between few photons, a small square is empty by chance.
        around = self._shrunk(source, outer, light.CELL)
        light.restore_light(around.before, around.after, around.valid, self._floor)
        after = around.after[window.relative_to(outer).index]
        denoised = replace(self.observe(source, window), after=after, faint=self.faint)
        return flat.keep_flat_areas(source, denoised, light.CELL)

    def _shrunk(self, source: Source, window: Window, flat_side: int) -> Denoised:
        seen = self.observe(source, window)
        if self._idle or (seen.valid is not None and not seen.valid.any()):
            return Denoised(window, seen.before, seen.before.astype(float_type(source.dtype)), seen.valid)
        shrunk = self._shrink(self._shrinker, source, window)
        if self._kept:
            shrunk[self._kept] = self.domain.enter(seen.before)[self._kept]
        after = self.domain.leave(shrunk, source.dtype, self._removed(shrunk[0], window))
        if self.noise.clipping and not self._kept:
            self.noise.clipping.undo(after, self._sigma_in(window))
        if seen.valid is not None:
            np.copyto(after, seen.before, where=~whole_pixels(seen.valid, source.dtype) | ~seen.valid)
        denoised = Denoised(window, seen.before, after, seen.valid, self.faint)
        return denoised if self._restores else flat.keep_flat_areas(source, denoised, flat_side)

    def _shrink(self, shrinker: Shrinker, source: Source, window: Window) -> Floats:
        return tiling.shrink_window(shrinker, partial(self._read, source), window, Window.whole(source.shape))

    def _sigma_in(self, window: Window) -> float | Array:
        sigma = self.noise.sigma * self.noise.unit
        return sigma * map_sigma(self.noise.map, window) if self.noise.map else sigma

    def _removed(self, luma: Floats, window: Window) -> float | Array:
        """Return the σ that was taken off each pixel, if a tone curve needs it to restore the mean."""
        if not (self.noise.tone and (curve := self.noise.curve)):
            return 0
        powers = np.array([spectrum.sigma**2 for spectrum in self.noise.spectra])
        levels = np.interp(luma, curve.brightness, np.sqrt(powers @ curve.variance / powers.sum()))
        return np.asarray(levels * (self._sigma_in(window) * self._removed_share), np.float32)

    def _read(self, source: Source, window: Window) -> tuple[Floats, Mask | None]:
        block = source.read(window)
        valid = self.domain.valid(block)
        return self.domain.enter(block.values), None if valid is None else whole_pixels(valid, source.dtype)

    def _with_gaps(self, source: Source, window: Window) -> Floats:
        values, valid = self._read(source, window)
        return values if valid is None else np.where(valid, values, np.float32(np.nan))

    def _sample(self, source: Source, window: Window) -> Floats:
        values = self._with_gaps(source, window)
        return np.asarray(values / map_sigma(self._levelling, window)) if self._levelling else values
