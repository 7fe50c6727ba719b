"""Leaves areas of one value as they are. They are saturated, masked out or drawn, and hold no noise."""

import numpy as np

from wavedenoise.array_types import Array, Mask
from wavedenoise.plans.protocol import Plan
from wavedenoise.plans.wrapping import WrappingPlan
from wavedenoise.source import Denoised, Source
from wavedenoise.window import Window

SIDE = 12
"""The side of the smallest flat square. It exceeds the blocks that JPEG flattens in a noisy picture."""


class FlatAreasPlan(WrappingPlan):
    """Keeps the input's values wherever a square of that side has only one value."""

    def __init__(self, inner: Plan, side: int) -> None:
        super().__init__(inner)
        self._side = side

    def denoise(self, source: Source, window: Window) -> Denoised:
        return keep_flat_areas(source, self.inner.denoise(source, window), self._side)


def keep_flat_areas(source: Source, denoised: Denoised, side: int = SIDE) -> Denoised:
    """Copy the input's flat areas into the result, in place, and return it."""
    region = denoised.window.grown(side - 1).within(Window.whole(source.shape))
    values = source.read(region).values
    # Any flat square holds four points of this grid, which clears most windows cheaply.
    grid = values[:, :: side // 2, :: side // 2]
    if min(region.height, region.width) < side or not _flat_pairs(grid).any():
        return denoised
    corners = _over_squares(np.logical_and, _flat_pairs(values), side - 1)
    if corners.any():
        flat = _over_squares(np.logical_or, np.pad(corners, side - 1), side)
        np.copyto(denoised.after, denoised.before, where=flat[denoised.window.relative_to(region).index])
    return denoised


def _flat_pairs(values: Array) -> Mask:
    """Mark the top left corner of each 2 × 2 square that has one value in every channel."""
    across = (values[:, :, 1:] == values[:, :, :-1]).all(axis=0)
    return np.asarray(across[1:] & across[:-1] & (values[:, 1:, 1:] == values[:, :-1, 1:]).all(axis=0))


def _over_squares(combine: np.ufunc, mask: Mask, side: int) -> Mask:
    """Combine a mask over each square of that side. Doubling is many times faster than SciPy's morphology."""
    done = 1
    while done < side:
        step = min(done, side - done)
        mask = combine(mask[step:], mask[:-step])
        mask = combine(mask[:, step:], mask[:, :-step])
        done += step
    return mask
