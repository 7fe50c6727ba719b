"""Preserves the mean intensity of pictures that hold only a few photons a pixel."""

import numpy as np

from wavedenoise.array_types import Array, Floats, Mask
from wavedenoise.plans.flat import keep_flat_areas
from wavedenoise.plans.parts import NoisyPicture
from wavedenoise.plans.protocol import Plan
from wavedenoise.plans.survey import Survey
from wavedenoise.plans.wrapping import WrappingPlan
from wavedenoise.resampling import enlarged, smoothed
from wavedenoise.source import Denoised, Source
from wavedenoise.window import Window

CELL = 32
_REACH = 2 * CELL
_MOST_BLOCKS = 256
_FEW_COUNTS, _WORST_BIAS = 3.0, 0.01
_LEAST_SHOT = 0.1
"""The least ratio of variance to mean that counts as shot noise. Photon counts have 1."""
_DIM = 2.0
"""A picture is dim if its mean is under this many σ above its lowest sample. Gaussian noise has four."""


class DimLightPlan(WrappingPlan):
    """Scales the inner plan's result to the local mean of the input, and keeps it above `floor`."""

    def __init__(self, inner: Plan, floor: float) -> None:
        super().__init__(inner)
        self._floor, self.margin = floor, inner.margin + _REACH + CELL

    def denoise(self, source: Source, window: Window) -> Denoised:
        outer = window.aligned(CELL).grown(_REACH).within(Window.whole(source.shape))
        around = self.inner.denoise(source, outer)
        _restore_light(around.before, around.after, around.valid, self._floor)
        return keep_flat_areas(source, around.crop(window), CELL)


def is_faint(picture: NoisyPicture, survey: Survey) -> bool:
    """Tell whether a picture holds so few counts that rounding the result would change its mean."""
    if not picture.is_counts:
        return False
    means, lowest = _means_and_lowest(survey.sample)
    if not means.size:
        return False
    light, bias = means.mean() - lowest, (np.rint(means) - means).mean()
    return bool(light < _FEW_COUNTS or abs(bias) > _WORST_BIAS * light)


def are_few_counts(blocks: Array, sigma: float) -> bool:
    """Tell whether so small a σ can be shot noise. Labels are small numbers too, but vary far less."""
    means, lowest = _means_and_lowest(blocks)
    return bool(means.size and sigma**2 > _LEAST_SHOT * (means.mean() - lowest))


def dim_floor(blocks: Array, sigma: float) -> float | None:
    """Return the lowest sample if the picture is so dim that shrinkage would lose light, or else None."""
    means, lowest = _means_and_lowest(blocks)
    if not means.size or not means.mean() - lowest < _DIM * sigma:
        return None
    return float(np.nanmin(blocks))


def _means_and_lowest(blocks: Array) -> tuple[Array, float]:
    """Return the blocks' means and the lowest sample. Light counts from that, as cameras add an offset."""
    blocks = blocks[:, :: blocks.shape[1] // _MOST_BLOCKS + 1]
    means = blocks.mean(axis=(2, 3), dtype=float)
    whole = np.isfinite(means)
    return means[whole], float(blocks[whole].min(initial=np.inf))


def _restore_light(before: Array, after: Array, valid: Mask | None, floor: float) -> None:
    """Give `after` the local mean of `before`, in place, and keep it above the floor.

    Both start at a multiple of CELL. The result is wrong within _REACH of an edge that is not the picture's.
    """
    inside = True if valid is None else valid
    floors = np.minimum(before, floor, dtype=after.dtype)
    np.maximum(after, floors, out=after, where=inside)
    # The correction is a gain on the light above the floor, so that darkness stays dark.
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
