"""Keeps a picture's flags out of the filter, and its result within what the sensor could record."""

from dataclasses import replace
from typing import Any

import numpy as np

from wavedenoise.array_types import Array, Mask
from wavedenoise.noise.defects import Impulses
from wavedenoise.noise.extremes import Extremes, WithoutFlags, find_extremes
from wavedenoise.pipeline.parts import Picture
from wavedenoise.pipeline.protocol import Plan
from wavedenoise.pipeline.survey import survey_lattice
from wavedenoise.pipeline.wrapping import WrappingPlan
from wavedenoise.source import Denoised, Source
from wavedenoise.window import Window

_REACH, _MOST_NEAR, _NEAR = 3, 8, 3.0
"""Within so many pixels of a saturated one, at most so many lie within so many σ below the ceiling."""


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
            if self._keeps_saturated and (before == ceiling).any():
                np.copyto(after, ceiling, where=self._saturated(source, window, ceiling))
        return denoised

    def _masked(self, source: Source) -> Source:
        return WithoutFlags(source, self._flags) if self._flags else source

    def _saturated(self, source: Source, window: Window, ceiling: float) -> Mask:
        """Mark the samples that light put at the ceiling.

        Where noise did, as in a bright sky, many of the samples round them lie just below it.
        """
        region = window.grown(_REACH).within(Window.whole(source.shape))
        values = source.read(region).values
        is_near = (values < ceiling) & (values > ceiling - _NEAR * self.noise.strongest_sigma)
        saturated = (values == ceiling) & (_counts_around(is_near) <= _MOST_NEAR)
        return np.asarray(saturated[window.relative_to(region).index])


def _counts_around(marked: Mask) -> Array:
    counts = marked.view(np.uint8)
    for axis in (1, 2):
        given, counts = counts.swapaxes(0, axis), counts.copy()
        for step in range(1, _REACH + 1):
            counts.swapaxes(0, axis)[step:] += given[:-step]
            counts.swapaxes(0, axis)[:-step] += given[step:]
    return counts
