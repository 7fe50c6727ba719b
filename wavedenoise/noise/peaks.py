"""Sorts what stands out of the noise into points of light, and the peaks of edges, ridges and texture."""

import numpy as np
from scipy import ndimage

from wavedenoise.array_types import Array, Floats
from wavedenoise.noise.robust import robust_sigma
from wavedenoise.resampling import binned
from wavedenoise.shrinkage.protocol import BrightnessCurve
from wavedenoise.shrinkage.stars import bumps_of
from wavedenoise.window import Window

_PEAK, _PEAK_IF_BUSY = 5.0, 8.0
"""The height from which a peak counts, in σ of the bumps (see `stars.bumps_of`)."""
_CELL, _ROUGH, _UNEVEN = 8, 1.15, 0.72
"""A background is busy if its bumps exceed the noise's by the first factor, or if the means of its cells
vary by the second times the bumps. White noise gives 0.6."""
_BESIDE = np.array([(0, 1), (1, 0), (0, -1), (-1, 0)]).T
_NEAR = np.indices((9, 9)).reshape(2, -1) - 4
_CIRCLE = np.exp(2j * np.pi * np.arange(32) / 32).view(float).reshape(-1, 2).T
_RING, _WIDE_RING = (np.rint(radius * _CIRCLE).astype(int) for radius in (4.4, 11))
_ROUND, _WIDE_ROUND = 0.45, 0.7
"""At one of the two rings, a point has fallen on every side by this share of its median fall."""
_SHARP = 0.15
"""An edge or a ridge falls to this share of its height within the first ring, and a nebula does not."""
_SPIKE = 0.06
"""A hot pixel's neighbours have less than this share of its height, and those of any star more."""


def count_peaks(luma: Floats, inner: Window, sigma: float, curve: BrightnessCurve | None) -> tuple[int, int]:
    """Count the bright points within `inner` of a plane, and its other sharp peaks.

    The plane has NaN in its gaps, and `sigma` is what the noise gives its bumps.
    """
    if (gaps := np.isnan(luma)).all():
        return 0, 0
    counted = np.zeros(luma.shape, bool)
    counted[inner.index] = True
    # A sensor's outermost lines are often brighter or darker than the rest.
    counted[[0, -1]] = counted[:, [0, -1]] = False
    if gaps.any():
        luma = np.where(gaps, np.median(luma[~gaps]), luma)
        counted &= ~ndimage.maximum_filter(gaps, _CELL)
    bumps = bumps_of(luma[None])[0]
    # The noise may have been measured too low, and the bumps' own spread then says more.
    spread = max(sigma, robust_sigma(bumps[::3, ::3]))
    is_busy = spread > _ROUGH * sigma or _unevenness(luma) > _UNEVEN * spread
    least = spread * (_PEAK_IF_BUSY if is_busy else _PEAK)
    tallies = []
    for heights in (bumps, -bumps):
        places = np.array(np.nonzero(counted & (heights > least)))
        for offsets in (_BESIDE, _NEAR):
            places = places[:, heights[*places] >= _around(heights, places, offsets).max(axis=1)]
        peaks, ring = heights[*places], _around(heights, places, _RING)
        wide_ring = _around(heights, places, _WIDE_RING)
        is_point = _falls(peaks, ring, _ROUND) | _falls(peaks, wide_ring, _WIDE_ROUND)
        background = np.median(_around(luma, places, _RING), axis=1)
        beside = _around(luma, places, _BESIDE).mean(axis=1) - background
        is_real = np.abs(beside) > _SPIKE * np.abs(luma[*places] - background)
        if curve:
            is_real &= peaks > least * np.sqrt(np.interp(background, curve.brightness, curve.variance[0]))
        is_other = ~is_point & (ring.min(axis=1) < _SHARP * peaks)
        # A satellite's trail or a bad column has many peaks, and counts as one.
        shapes = ndimage.label(heights > least / 2)[0][*places] if len(peaks) > 1 else np.arange(len(peaks))
        others = np.unique(shapes[is_real & is_other])
        tallies.append((len(np.setdiff1d(shapes[is_real & is_point], others)), len(others)))
    # Dark points are texture. Other dark peaks do not count, since every star's bump has a dark ring.
    return int(tallies[0][0]), int(tallies[0][1] + tallies[1][0])


def _unevenness(luma: Floats) -> float:
    """Return the σ of the cells' means about what their neighbours predict."""
    bends = np.diff(binned(luma, _CELL), 2, axis=int(luma.shape[1] > luma.shape[0]))
    return robust_sigma(bends) / 6**0.5 if bends.size else 0.0


def _falls(peaks: Floats, ring: Floats, share: float) -> Array:
    return np.asarray(peaks - ring.max(axis=1) > share * (peaks - np.median(ring, axis=1)))


def _around(plane: Floats, places: Array, offsets: Array) -> Floats:
    """Return (places, offsets) samples. Beyond an edge, those on the other side of the place serve."""
    ahead, behind = places[:, :, None] + offsets[:, None], places[:, :, None] - offsets[:, None]
    last = np.reshape(plane.shape, (2, 1, 1)) - 1
    return np.asarray(plane[*np.where((ahead < 0) | (ahead > last), behind, ahead).clip(0, last)])
