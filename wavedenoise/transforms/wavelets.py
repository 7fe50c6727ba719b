"""What the wavelet transforms share: how deep they go, their subbands, and the filters of each subband."""

from collections.abc import Sequence

import numpy as np
import pywt

from wavedenoise.array_types import Array
from wavedenoise.transforms.protocol import FilteredNoise

ORIENTATIONS = {"horizontal": (1, 0), "vertical": (0, 1), "diagonal": (1, 1)}
"""The edges that a subband responds to, in PyWavelets' order, and its filter (0 low, 1 high) by axis."""
_LONGEST_REACH = 2048
"""The longest filter, in pixels. It bounds the halo, and so the memory that a tile takes."""


def fitting_levels(levels: int, taps: int, shape: tuple[int, int]) -> int:
    """Limit `levels` so that the coarsest filter fits the picture. Only a single row or column gets none."""
    side = min(*shape, _LONGEST_REACH)
    return 0 if side < 2 else min(levels, max(1, int(pywt.dwt_max_level(side, taps))))


def reach(taps: int, levels: int) -> int:
    """Return the length, less one, of that many filters in a row, each dilated twice as much as the last."""
    return (taps - 1) * ((1 << levels) - 1)


def square_tile(halo: int, least: int) -> tuple[int, int]:
    """Choose a power of two, up to 2048, at which the halo costs about as much as the tile."""
    side = min(max(least, 1 << (3 * halo).bit_length()), 2048)
    return side, side


def level_filters(wavelets: Sequence[pywt.Wavelet]) -> list[tuple[Array, Array]]:
    """Return, for each level, the low-pass and high-pass filters that lead to it straight from the pixels."""
    filters = []
    low = np.ones(1)
    for level, wavelet in enumerate(wavelets):
        dilated = np.zeros((2, ((wavelet.dec_len - 1) << level) + 1))
        dilated[:, :: 1 << level] = wavelet.dec_lo, wavelet.dec_hi
        low, high = np.convolve(low, dilated[0]), np.convolve(low, dilated[1])
        filters.append((low, high))
    return filters


def separable_stds(wavelet: pywt.Wavelet, levels: int, noise: FilteredNoise) -> Array:
    """Return the noise's σ in the three subbands of each level. Decimation does not change it."""
    pairs = [noise(pair, pair) for pair in level_filters([wavelet] * levels)]
    return np.array([pair[sides] for pair in pairs for sides in ORIENTATIONS.values()])


def covariance(first: Array, second: Array, stride: int) -> Array:
    """Return the covariance of white noise under two equally long filters, −4 to 4 coefficients apart."""
    padded = np.pad(second, 4 * stride)
    return np.array([first @ padded[lag : lag + len(first)] for lag in range(0, 9 * stride, stride)])
