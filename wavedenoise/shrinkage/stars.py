"""Gives stars back the flux that shrinkage took for noise, so that photometry on the output is unbiased."""

import numpy as np
from scipy import ndimage

from wavedenoise.array_types import Floats
from wavedenoise.shrinkage.protocol import Shrinker, SubbandNoise
from wavedenoise.window import Window

_CORE, _SKY = 1.3, 5.0
"""In pixels: the widths of two Gaussians, whose difference finds what is compact."""
_FAINTEST = 0.12, 0.25
"""In σ: between these heights of that difference, a bump begins to count as a star."""
_SIGNIFICANT = 4.0, 4.5
"""The same before shrinkage, which may have left nothing of a faint star. In the difference's own σ."""
_AROUND, _FADE = 7, 1.5
"""In pixels: how far round a star its wings are restored, and how softly that ends."""
_SMOOTHING = 1.5
_REACH = 40


class KeepingStars:
    """Round each star, what was removed is smoothed and put back. The sky elsewhere stays as smooth."""

    def __init__(self, shrinker: Shrinker, noise: SubbandNoise) -> None:
        taps = np.exp(-np.square(np.arange(-6, 7) / _CORE) / 2)
        self._shrinker, self._sigma = shrinker, noise.sigma
        self._bump_sigma = float(noise.stds([taps / taps.sum()], [taps / taps.sum()])[0, 0])
        self.halo, self.period, self.tile = shrinker.halo + _REACH, shrinker.period, shrinker.tile
        self.describe = shrinker.describe

    def shrink(self, block: Floats, inner: Window, origin: tuple[int, int] = (0, 0)) -> Floats:
        outer = inner.grown(_REACH).within(Window.whole(block.shape))
        shrunk = self._shrinker.shrink(block, outer, origin)
        stars = np.maximum(
            _starriness(shrunk[:1], self._sigma, _FAINTEST),
            _starriness(block[outer.index][:1], self._bump_sigma, _SIGNIFICANT),
        )
        near = _blurred(ndimage.maximum_filter(stars, (1, 2 * _AROUND + 1, 2 * _AROUND + 1)), _FADE)
        restored = shrunk + near * _blurred(block[outer.index] - shrunk, _SMOOTHING)
        return np.asarray(restored[inner.relative_to(outer).index])


def _starriness(luma: Floats, sigma: float, heights: tuple[float, float]) -> Floats:
    bumps = (_blurred(luma, _CORE) - _blurred(luma, _SKY)) / np.float32(sigma)
    return np.asarray(np.clip((bumps - heights[0]) / (heights[1] - heights[0]), 0, 1))


def _blurred(values: Floats, width: float) -> Floats:
    return np.asarray(ndimage.gaussian_filter(values, (0, width, width)))
