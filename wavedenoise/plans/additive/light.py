"""Keeps the light of pictures that hold only a few photons."""

import numpy as np

from wavedenoise.array_types import Array, Floats, Mask
from wavedenoise.plans.fill import enlarged, smoothed

CELL = 32
REACH = 2 * CELL
_MOST_BLOCKS = 256
_FEW_COUNTS, _WORST_BIAS = 3.0, 0.01
_LEAST_SHOT = 0.1
"""Of the variance over the mean, which is 1 for counts."""
_DIM = 2.0
"""The most σ from the lowest sample to the mean. Gaussian noise has four, and so many photons have √count."""


def is_faint(blocks: Array) -> bool:
    """Whether rounding would change the light of a picture with those blocks of counts, once it is smooth."""
    means, lowest = _means_and_lowest(blocks)
    if not means.size:
        return False
    light, bias = means.mean() - lowest, (np.rint(means) - means).mean()
    return bool(light < _FEW_COUNTS or abs(bias) > _WORST_BIAS * light)


def are_few_counts(blocks: Array, sigma: float) -> bool:
    """Whether so small a σ can be shot noise. Labels are small numbers too, but have far less."""
    means, lowest = _means_and_lowest(blocks)
    return bool(means.size and sigma**2 > _LEAST_SHOT * (means.mean() - lowest))


def dim_floor(blocks: Array, sigma: float) -> float | None:
    """The lowest sample, if the noise is so skewed against it that shrinkage would lose light."""
    means, lowest = _means_and_lowest(blocks)
    if not means.size or not means.mean() - lowest < _DIM * sigma:
        return None
    return float(np.nanmin(blocks))


def _means_and_lowest(blocks: Array) -> tuple[Array, float]:
    """Light is counted from the lowest sample, since a camera adds an offset."""
    blocks = blocks[:, :: blocks.shape[1] // _MOST_BLOCKS + 1]
    means = blocks.mean(axis=(2, 3), dtype=float)
    whole = np.isfinite(means)
    return means[whole], float(blocks[whole].min(initial=np.inf))


def restore_light(before: Array, after: Array, valid: Mask | None, floor: float) -> None:
    """Give `after` the local mean of `before`, in place, and keep it above the floor.

    Both start at a multiple of CELL. What lies within REACH of an edge that is not the picture's is wrong.
    """
    inside = True if valid is None else valid
    floors = np.minimum(before, floor, dtype=after.dtype)
    np.maximum(after, floors, out=after, where=inside)
    # A gain on the light above the floor, so that darkness stays dark.
    light: Floats = np.zeros((2, *after.shape), np.float32)
    for plane, values in zip(light, (before, after), strict=True):
        np.subtract(values, floors, out=plane, where=inside, casting="unsafe")
    cells = light
    for axis in (2, 3):
        cells = np.add.reduceat(cells, np.arange(0, cells.shape[axis], CELL), axis, dtype=float)
    seen, kept = smoothed(cells)
    change = np.divide(seen - kept, kept, out=np.zeros_like(seen), where=kept > 0).clip(-0.5, 1)
    gain = enlarged(change.astype(np.float32), CELL)[:, : after.shape[1], : after.shape[2]]
    np.add(after, gain * light[1], out=after, where=inside)
