"""Gives stars back the flux that shrinkage took for noise, so that photometry on the output is unbiased."""

from typing import Any

import numpy as np
from scipy import ndimage

from wavedenoise.array_types import Floats
from wavedenoise.shrinkage.protocol import Shrinker, SubbandNoise
from wavedenoise.window import Window

_CORE, _SKY = 1.3, 5.0
"""The widths in pixels of two Gaussians, whose difference finds what is compact."""
_FAINTEST = 0.12, 0.25
"""Between these heights of that difference, in σ, a bump in the result comes to count as a star."""
_SIGNIFICANT = 4.0, 4.5
"""The same for the noisy picture, in the difference's own σ, since shrinkage may erase a faint star."""
_AROUND, _FADE = 4, 1.5
"""How many pixels round a star its wings are restored, and the width over which that fades out."""
_SMOOTHING, _DEPTH_SMOOTHING = 1.5, 6.0
_REACH = 40


class KeepingStars:
    """Smooths what a shrinker removed round each star, and puts it back. The sky elsewhere is unchanged."""

    def __init__(self, shrinker: Shrinker, noise: SubbandNoise) -> None:
        self._shrinker, self._sigma, self._bump_sigma = shrinker, noise.sigma, bump_sigma(noise)
        self.halo, self.period, self.tile = shrinker.halo + _REACH, shrinker.period, shrinker.tile

    def describe(self) -> dict[str, Any]:
        return self._shrinker.describe() | {"keeps_stars": True}

    def shrink(self, block: Floats, inner: Window, origin: tuple[int, int] = (0, 0)) -> Floats:
        outer = inner.grown(_REACH).within(Window.whole(block.shape))
        shrunk = self._shrinker.shrink(block, outer, origin)
        noisy = block[outer.index]
        near = _near_stars(noisy[:1], shrunk[:1], self._sigma, self._bump_sigma)
        restored = shrunk + near * _blurred(noisy - shrunk, _SMOOTHING)
        return np.asarray(restored[inner.relative_to(outer).index])


def lost_in_volume(noisy: Floats, shrunk: Floats, slices: int, noise: SubbandNoise) -> Floats:
    """Return the light to put back round the stars of a volume's planes, which are in units of σ.

    It is smoothed in depth too, or it would bring back the noise that mixing the slices removed.
    """
    removed = _blurred(noisy - shrunk, _SMOOTHING).reshape(slices, -1)
    removed = ndimage.gaussian_filter1d(removed, _DEPTH_SMOOTHING, axis=0).reshape(noisy.shape)
    return np.asarray(_near_stars(noisy, shrunk, 1, bump_sigma(noise) / noise.sigma) * removed)


def _near_stars(noisy: Floats, shrunk: Floats, sigma: float, of_bumps: float) -> Floats:
    """Return a weight that is 1 round anything compact, and fades to 0."""
    stars = np.maximum(_starriness(shrunk, sigma, _FAINTEST), _starriness(noisy, of_bumps, _SIGNIFICANT))
    return _blurred(ndimage.maximum_filter(stars, (1, 2 * _AROUND + 1, 2 * _AROUND + 1)), _FADE)


def bumps_of(luma: Floats) -> Floats:
    """Return what is compact in (planes, rows, columns), as a difference of Gaussians."""
    return _blurred(luma, _CORE) - _blurred(luma, _SKY)


def bump_sigma(noise: SubbandNoise) -> float:
    """Return about the σ that this noise gives `bumps_of`."""
    taps = np.exp(-np.square(np.arange(-6, 7) / _CORE) / 2)
    return float(noise.stds([taps / taps.sum()], [taps / taps.sum()])[0, 0])


def _starriness(luma: Floats, sigma: float, heights: tuple[float, float]) -> Floats:
    bumps = bumps_of(luma) / np.float32(sigma)
    return np.asarray(np.clip((bumps - heights[0]) / (heights[1] - heights[0]), 0, 1))


def _blurred(values: Floats, width: float) -> Floats:
    return np.asarray(ndimage.gaussian_filter(values, (0, width, width)))
