"""Areas of one value (saturated, masked out or drawn) hold no noise, and are left as they are."""

import numpy as np

from wavedenoise.arrays import Array, Mask
from wavedenoise.source import Denoised, Source
from wavedenoise.window import Window

SIDE = 12
"""Of the smallest flat square: more than the blocks that JPEG flattens in a noisy picture."""


def keep_flat_areas(source: Source, denoised: Denoised) -> Denoised:
    """Puts them back, in place."""
    region = denoised.window.grown(SIDE - 1).within(Window.whole(source.shape))
    values = source.read(region).values
    # Any flat square holds four points of this grid, which clears most windows cheaply.
    grid = values[:, :: SIDE // 2, :: SIDE // 2]
    if min(region.height, region.width) >= SIDE and _flat_pairs(grid).any():
        flat = _covered(_flat_pairs(values))[None][denoised.window.relative_to(region).index]
        np.copyto(denoised.after, denoised.before, where=flat)
    return denoised


def _flat_pairs(values: Array) -> Mask:
    """By its top left corner, whether each 2 × 2 square has one value in every channel."""
    across = (values[:, :, 1:] == values[:, :, :-1]).all(axis=0)
    return np.asarray(across[1:] & across[:-1] & (values[:, 1:, 1:] == values[:, :-1, 1:]).all(axis=0))


def _covered(pairs: Mask) -> Mask:
    """The pixels of all flat squares of SIDE: a morphological opening."""
    corners = _over_squares(np.logical_and, pairs, SIDE - 1)
    return _over_squares(np.logical_or, np.pad(corners, SIDE - 1), SIDE)


def _over_squares(combine: np.ufunc, mask: Mask, side: int) -> Mask:
    """By doubling, which is many times faster than SciPy's morphology."""
    done = 1
    while done < side:
        step = min(done, side - done)
        mask = combine(mask[step:], mask[:-step])
        mask = combine(mask[:, step:], mask[:, :-step])
        done += step
    return mask
