"""Measures how the looks vary over a scene, as over relief or from one sub-swath to the next."""

import numpy as np
from scipy import ndimage, special

from wavedenoise.array_types import Array, Floats, Mask
from wavedenoise.noise.blocks import BIN_SHARES, bin_energies
from wavedenoise.noise.spectrum import BINS

_FINE = (np.maximum.outer(np.arange(BINS), np.arange(BINS)) >= BINS // 2).ravel()
_COARSE = ~_FINE & (np.arange(BINS * BINS) > 0)
_EDGE = 1.8
"""A block whose coarse energy exceeds that of its speckle by this factor holds an edge or texture."""
_NEAR, _FAR = 1.6, 6.0
"""Smoothing widths in blocks: the usual one, and one for ground that has no pure speckle near it."""
_SKEW_DOUBT = 0.16
_WORTH_FOLLOWING = 1.75
"""A map is made from this ratio of the variances of the noisiest and the calmest twentieth of a scene."""
_FEWEST_BLOCKS = 100


def variance_map(logs: Floats, usable: Mask, shape: tuple[int, int]) -> Array | None:
    """Map the speckle's variance, with a mean of 1, from a lattice's `usable` blocks. Return None if even.

    Only blocks with the spectrum and the skew of speckle count, so that a town is not taken for few looks.
    """
    if len(logs) < _FEWEST_BLOCKS:
        return None
    energies = bin_energies(logs[None])[0].reshape(len(logs), -1) + 1e-12
    shares = energies / (energies[:, _FINE] @ BIN_SHARES[_FINE])[:, None]
    usual = np.median(shares, axis=0)
    fine, coarse = (
        _mean(energies[:, part] / usual[part], (BIN_SHARES * usual**0.5)[part]) for part in (_FINE, _COARSE)
    )
    strength, is_pure = np.log(fine), coarse < _EDGE * fine

    def spread(values: Array, weights: Array, reach: float, elsewhere: Array | float) -> Array:
        sums = np.zeros((2, usable.size))
        sums[:, usable] = values * weights, weights
        total, weight = ndimage.gaussian_filter(sums.reshape(2, *shape), (0, reach, reach), mode="constant")
        return np.asarray((total + 0.02 * elsewhere) / (weight + 0.02))

    centred = logs - logs.mean(axis=(1, 2), keepdims=True)
    variance = np.mean(centred * centred, axis=(1, 2)) + 1e-12
    looks = 0.5 + 1 / variance
    speckle_skew = special.polygamma(2, looks) / special.polygamma(1, looks) ** 1.5
    skew = np.mean(centred * centred * centred, axis=(1, 2)) / variance**1.5
    # Resampling lessens the skew all over.
    excess = skew - speckle_skew * np.median(skew[is_pure] / speckle_skew[is_pure]) if is_pure.any() else skew
    is_pure &= spread(excess, is_pure, 0.7, 0).ravel()[usable] < _SKEW_DOUBT
    if np.count_nonzero(is_pure) < len(logs) / 4:
        return None
    weights, middle = is_pure.astype(float), float(np.median(strength[is_pure]))
    for _ in range(3):
        smooth = spread(strength, weights, _NEAR, spread(strength, weights, _FAR, middle))
        weights = is_pure / (1 + (np.maximum(strength - smooth.ravel()[usable], 0) / 0.35) ** 4)
    calm, noisy = np.quantile(smooth.ravel()[usable], [0.05, 0.95])
    if noisy - calm < np.log(_WORTH_FOLLOWING):
        return None
    return np.asarray(np.exp(smooth) / np.exp(smooth.ravel()[usable]).mean())


def _mean(values: Array, weights: Array) -> Array:
    return np.asarray(values @ weights / weights.sum())
