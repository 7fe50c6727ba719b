"""The plan for photos and microscopy, whose noise adds to the picture."""

import math
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np

from wavedenoise.array_types import Array, Floats, Mask
from wavedenoise.plans import flat
from wavedenoise.plans.additive import light
from wavedenoise.plans.additive.domain import AdditiveDomain, black_and_white, whole_pixels
from wavedenoise.plans.additive.hints import hints_for
from wavedenoise.plans.additive.sky import is_star_field
from wavedenoise.plans.parts import Part
from wavedenoise.plans.protocol import Plan
from wavedenoise.plans.shrinkers import MakeShrinker
from wavedenoise.plans.tiling import ShrinkingPlan
from wavedenoise.plans.wrapping import UnchangedPlan, unchanged
from wavedenoise.shrinkage.levelled import Levelled, map_sigma
from wavedenoise.shrinkage.protocol import PictureStatistics, Shrinker
from wavedenoise.source import Denoised, Source
from wavedenoise.window import Window


class AdditivePlan(ShrinkingPlan):
    """Takes a window to the noise domain, shrinks it, and takes it back. `with_steps` completes it."""

    def __init__(self, part: Part, shrinker_of: MakeShrinker, *, hints: bool = True) -> None:
        picture, survey, noise = part.picture, part.survey, part.noise
        source, method = picture.source, picture.method
        self.noise, self._domain = noise, AdditiveDomain.of_noise(noise)
        chroma = method.strength if method.chroma_strength is None else method.chroma_strength
        strengths = [method.strength, chroma, chroma][: source.shape[0]]
        # A cascade mixes the channels, so one of strength 0 is shrunk with the others and then put back.
        self.kept_channels = [channel for channel, strength in enumerate(strengths) if not strength]
        self._removed_share = min(method.strength, 1)
        assumed = noise.scaled(method.strength or 1, chroma or 1) if any(strengths) else noise.scaled(0)
        self.assumed_noise = assumed
        """The noise times the strengths, which is what the shrinker removes."""
        self.faint, self.hints = light.is_faint(picture, survey), tuple(hints_for(part)) if hints else ()
        self.has_stars = (
            not method.lossless
            and assumed.sigma > 0
            and is_star_field(survey, noise, source.shape, partial(self._with_gaps, source))
        )
        levelling = None if method.shrinkage.follows_noise_map or method.lossless else noise.map
        black, white = black_and_white(picture, survey)
        luma = math.sqrt(source.shape[0]) / noise.unit
        statistics = PictureStatistics(
            shape=source.shape[1:],
            noise=assumed.spectra,
            samples=self._samples(source, levelling),
            unit=noise.unit,
            peak=(white - black) * luma,
            black=(black - noise.offset) * luma,
            curve=noise.curve,
            map=noise.map,
        )
        shrinker = shrinker_of(method, statistics)
        self._use(Levelled(shrinker, levelling) if levelling else shrinker)

    def with_shrinker(self, shrinker: Shrinker) -> Self:
        """Return a copy that runs another shrinker."""
        other = copy(self)
        other._use(shrinker)
        return other

    def in_noise_domain(self, source: Source, window: Window) -> tuple[Floats, Floats]:
        """Return a window before and after shrinking. Invalid pixels have the same filled values in both."""
        shrunk = self._shrink(source, window, around := self._around(source, window))
        values, valid = self._enter(around.crop(window))
        return values if valid is None else np.where(valid, values, shrunk), shrunk

    def observe(self, source: Source, window: Window) -> Denoised:
        block = source.read(window)
        return Denoised(window, block.values, block.values, self._domain.valid(block))

    def denoise(self, source: Source, window: Window) -> Denoised:
        around = self._around(source, window)
        seen = around.crop(window)
        if seen.valid is not None and not seen.valid.any():
            return unchanged(seen)
        shrunk = self._shrink(source, window, around)
        if self.kept_channels:
            shrunk[self.kept_channels] = self._domain.enter(seen.before)[self.kept_channels]
        after = self._domain.leave(shrunk, source.dtype, self._removed_sigma(shrunk[0], window))
        if self.noise.clipping and not self.kept_channels:
            self.noise.clipping.undo(after, self._sigma_in(window))
        if seen.valid is not None:
            np.copyto(after, seen.before, where=~whole_pixels(seen.valid, source.dtype) | ~seen.valid)
        return replace(seen, after=after, faint=self.faint)

    def _enter(self, seen: Denoised) -> tuple[Floats, Mask | None]:
        valid = None if seen.valid is None else whole_pixels(seen.valid, seen.before.dtype)
        return self._domain.enter(seen.before), valid

    def _sigma_in(self, window: Window) -> float | Array:
        sigma = self.noise.sample_sigma
        return sigma * map_sigma(self.noise.map, window) if self.noise.map else sigma

    def _removed_sigma(self, luma: Floats, window: Window) -> float | Array:
        """Return the σ that was taken off each pixel, if a tone curve needs it to restore the mean."""
        if not (self.noise.tone and (curve := self.noise.curve)):
            return 0
        powers = self.noise.channel_variances
        levels = np.interp(luma, curve.brightness, np.sqrt(powers @ curve.variance / powers.sum()))
        return np.asarray(levels * (self._sigma_in(window) * self._removed_share), np.float32)


def with_steps(plan: AdditivePlan, part: Part, *, restore_stars: bool = True) -> Plan:
    """Wrap a plan in the steps that its picture needs, which preserve stars, flat areas and faint light."""
    noise, restores = part.noise, part.picture.method.shrinkage.acts_without_noise
    if len(plan.kept_channels) == len(noise.spectra) or not (plan.assumed_noise.sigma or restores):
        return UnchangedPlan(plan)
    if plan.has_stars and restore_stars:
        # Imported here so that photos do not wait for SciPy.
        from wavedenoise.shrinkage.stars import KeepingStars

        plan = plan.with_shrinker(KeepingStars(plan.shrinker, plan.assumed_noise.spectra[0]))
    floor = None if noise.clipping else light.dim_floor(part.survey.sample, noise.sample_sigma)
    # Between few photons, a small square is empty by chance.
    wrapped = plan if restores else flat.FlatAreasPlan(plan, flat.SIDE if floor is None else light.CELL)
    return wrapped if floor is None else light.DimLightPlan(wrapped, floor)
