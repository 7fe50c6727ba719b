"""Areas of one value (saturated, masked out or drawn) hold no noise, and are left as they are."""

import numpy as np

from wavedenoise.array_types import Array, Mask
from wavedenoise.source import Denoised, Source
from wavedenoise.window import Window

SIDE = 12
"""Of the smallest flat square: more than the blocks that JPEG flattens in a noisy picture."""


def keep_flat_areas(source: Source, denoised: Denoised, side: int = SIDE) -> Denoised:
    """Puts them back, in place."""
    region = denoised.window.grown(side - 1).within(Window.whole(source.shape))
    values = source.read(region).values
    # Any flat square holds four points of this grid, which clears most windows cheaply.
    grid = values[:, :: side // 2, :: side // 2]
    if min(region.height, region.width) < side or not _flat_pairs(grid).any():
        return denoised
    corners = _over_squares(np.logical_and, _flat_pairs(values), side - 1)
    if corners.any():
        flat = _over_squares(np.logical_or, np.pad(corners, side - 1), side)
        np.copyto(
            denoised.after, denoised.before, where=flat[None][denoised.window.relative_to(region).index]
        )
    return denoised


def _flat_pairs(values: Array) -> Mask:
    """By its top left corner, whether each 2 × 2 square has one value in every channel."""
    across = (values[:, :, 1:] == values[:, :, :-1]).all(axis=0)
    return np.asarray(across[1:] & across[:-1] & (values[:, 1:, 1:] == values[:, :-1, 1:]).all(axis=0))


def _over_squares(combine: np.ufunc, mask: Mask, side: int) -> Mask:
    """By doubling, which is many times faster than SciPy's morphology."""
    done = 1
    while done < side:
        step = min(done, side - done)
        mask = combine(mask[step:], mask[:-step])
        mask = combine(mask[:, step:], mask[:, :-step])
        done += step
    return mask
