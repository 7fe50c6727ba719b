"""Keeps flags for missing data out of the filter, and the result within what the sensor could record."""

from dataclasses import replace
from functools import reduce

import numpy as np

from wavedenoise.array_types import Array, Mask
from wavedenoise.messages import Message, Option
from wavedenoise.noise.defects import Impulses
from wavedenoise.noise.extremes import Extremes, WithoutFlags, find_extremes
from wavedenoise.plans.parts import NoisyPicture
from wavedenoise.plans.protocol import Plan
from wavedenoise.plans.survey import survey_lattice
from wavedenoise.plans.wrapping import WrappingPlan
from wavedenoise.source import Denoised, Source
from wavedenoise.window import Window

_REACH, _MOST_NEAR, _NEAR = 3, 8, 3.0
"""A pixel is saturated if within _REACH of it, at most _MOST_NEAR lie within _NEAR σ below the ceiling."""
_LITTLE = 0.1
"""The most that a filter takes off a real highlight, as a share of the picture's range."""


def without_flags(picture: NoisyPicture) -> tuple[NoisyPicture, Extremes]:
    """Find a picture's extremes, and return it with its flags marked invalid."""
    source = picture.source
    extremes = find_extremes(source, scattered="hot-pixels" not in picture.method.fix)
    if not extremes.flags:
        return picture, extremes
    if Impulses.find(survey_lattice(source).sample, picture.is_counts):
        return picture, find_extremes(source, flagged=False)  # Salt and pepper is noise, and is repaired.
    flags = tuple(flag.value for flag in extremes.flags)
    stack = picture.stack and picture.stack.seen_as(flags, lambda plane: WithoutFlags(plane, flags))
    return replace(picture, source=WithoutFlags(source, flags), stack=stack), extremes


class BoundedPlan(WrappingPlan):
    """Hides a picture's flags from the inner plan, and clips its result to the picture's limits."""

    def __init__(self, inner: Plan, extremes: Extremes) -> None:
        super().__init__(inner)
        self._extremes, self._flags = extremes, [flag.value for flag in extremes.flags]
        self.margin = max(self.margin, _REACH)
        if self._flags:
            self.reported["noise"]["flags"] = self._flags
        remedy = Message("to fill them in, give ", Option("fix", "hot-pixels"))
        self.hints += tuple(
            Message(f"scattered pixels of {flag.value:.10g} were taken for missing data, and kept: ", remedy)
            for flag in extremes.flags
            if flag.is_scattered and inner.noise.sigma
        )

    def observe(self, source: Source, window: Window) -> Denoised:
        return self.inner.observe(self._masked(source), window)

    def denoise(self, source: Source, window: Window) -> Denoised:
        denoised = self.inner.denoise(self._masked(source), window)
        before, after = denoised.before, denoised.after
        # Invalid pixels lie outside the limits, and so may those that the scan of a huge picture did not see.
        if (floor := self._extremes.floor) is not None and not after.min() >= floor:
            np.copyto(after, floor, where=(after < floor) & (before >= floor))
        if (ceiling := self._extremes.ceiling) is not None:
            if not after.max() <= ceiling:
                np.copyto(after, ceiling, where=(after > ceiling) & (before <= ceiling))
            if self._extremes.is_saturated and self.shows_saturation:
                self._keep_saturated(source, denoised, ceiling)
        return denoised

    def _masked(self, source: Source) -> Source:
        return WithoutFlags(source, self._flags) if self._flags else source

    def _keep_saturated(self, source: Source, denoised: Denoised, ceiling: float) -> None:
        """Put back, in place, the samples that reached the ceiling through light and not through noise.

        The filter takes much off a spike of noise, and in a bright sky many samples lie just below it.
        """
        sigma, after, window = self.noise.strongest_sigma, denoised.after, denoised.window
        little = max(sigma, _LITTLE * (ceiling - (self._extremes.floor or 0)))
        region = window.grown(_REACH).within(Window.whole(source.shape))
        inner = window.relative_to(region).index
        for plane, result in zip(source.read(region).values, after, strict=True):
            plane = np.ascontiguousarray(plane)
            is_lowered = (plane[inner] == ceiling) & (result < ceiling) & (result > ceiling - little)
            if is_lowered.any():
                near = _counts_around((plane < ceiling) & (plane > np.float32(ceiling - _NEAR * sigma)))
                result[is_lowered & (near[inner] <= _MOST_NEAR)] = ceiling


def _counts_around(marked: Mask) -> Array:
    """Count the marked pixels in the square round each."""
    rows, columns = marked.shape
    padded = np.pad(marked.view(np.uint8), _REACH)
    down = reduce(np.add, (padded[step : step + rows] for step in range(2 * _REACH + 1)))
    return np.asarray(reduce(np.add, (down[:, step : step + columns] for step in range(2 * _REACH + 1))))
