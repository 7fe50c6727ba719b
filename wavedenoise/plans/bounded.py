"""Keeps a picture's flags out of the filter, and its result within what the sensor could record."""

from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from wavedenoise.array_types import Array, Mask
from wavedenoise.noise.defects import Impulses
from wavedenoise.noise.extremes import Extremes, WithoutFlags, find_extremes
from wavedenoise.plans.parts import Picture
from wavedenoise.plans.protocol import Plan
from wavedenoise.plans.survey import survey_lattice
from wavedenoise.plans.wrapping import WrappingPlan
from wavedenoise.source import Denoised, Source
from wavedenoise.window import Window

_REACH, _MOST_NEAR, _NEAR = 3, 8, 3.0
"""Within so many pixels of a saturated one, at most so many lie within so many σ below the ceiling."""
_LITTLE = 0.1
"""The share of the picture's range that a filter may take off a peak that is no noise."""


def without_flags(picture: Picture) -> tuple[Picture, Extremes]:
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
    def __init__(self, inner: Plan, extremes: Extremes) -> None:
        """`inner` is the plan of the picture without its flags."""
        super().__init__(inner)
        self._extremes, self._flags = extremes, [flag.value for flag in extremes.flags]
        # Hot pixels and salt lie at the limit too, and so does a colour table's full red.
        described = inner.describe() if extremes.is_saturated else None
        self._keeps_saturated = described and not (
            described["method"].get("fixed") or described["noise"].get("tinted")
        )
        self.margin = max(self.margin, _REACH)
        self.hints += tuple(
            f"its scattered pixels of {flag.value:.10g} were taken for missing data, and kept: "
            "to fill them in, give --fix hot-pixels"
            for flag in extremes.flags
            if flag.is_scattered and inner.noise.sigma
        )

    def describe(self) -> dict[str, Any]:
        described = self.inner.describe()
        return (
            described | {"noise": described["noise"] | {"flags": self._flags}} if self._flags else described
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
            if self._keeps_saturated:
                self._keep_saturated(source, denoised, ceiling)
        return denoised

    def _masked(self, source: Source) -> Source:
        return WithoutFlags(source, self._flags) if self._flags else source

    def _keep_saturated(self, source: Source, denoised: Denoised, ceiling: float) -> None:
        """Put back, in place, the samples that light and not noise put at the ceiling.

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
