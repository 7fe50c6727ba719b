"""The dual-tree complex wavelet transform (Kingsbury 2001; Selesnick, Baraniuk and Kingsbury 2005).

Along each axis run two wavelet transforms, the second half a sample behind the first at every level, so that
their wavelets are close to a Hilbert pair. The four separable transforms that they make each reconstruct the
plane on their own. Sums and differences of them are the real and imaginary parts of six oriented subbands.
"""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np
import pywt

from wavedenoise.array_types import Array, Floats
from wavedenoise.transforms.dwt import decompose, recompose
from wavedenoise.transforms.protocol import FilteredNoise, Subband
from wavedenoise.transforms.wavelets import (
    ORIENTATIONS,
    covariance,
    fitting_levels,
    level_filters,
    reach,
    square_tile,
)

_Q_SHIFT = np.array([0.03516384, 0, -0.08832942, 0.23389032, 0.76027237, 0.58751830, 0, -0.11430184, 0, 0])
_TAPS = len(_Q_SHIFT)
_ANGLES = (15, 75, 45)
"""The angle to the horizontal, in degrees, of the edges in each of a level's three pairs of subbands."""
_POLARISATION = np.array([[[1, 0, 0], [-0.5, -0.5, 0.5]], [[-0.5, -0.5, 0.5], [0, 1, 0]]])
"""Gives the covariance matrix of a and b from the variances of a, b and a + b."""
_HALF = np.float32(np.sqrt(0.5))


def _trees(levels: int) -> tuple[list[pywt.Wavelet], list[pywt.Wavelet]]:
    """Return each tree's filters by level: CDF 9/7 a pixel apart, then the Q-shift filter and its reverse."""
    dec_lo, dec_hi, rec_lo, rec_hi = (np.array(taps) for taps in pywt.Wavelet("bior4.4").filter_bank)
    # PyWavelets pads these to ten taps, the low-pass centred a pixel after the high-pass. The second tree
    # swaps them, so that a complex coefficient's four parts come from one 2×2 square of pixels.
    first = (dec_lo, dec_hi, rec_lo, rec_hi)
    shifted = (np.roll(dec_lo, -1), -np.roll(dec_hi, 1), np.roll(rec_lo, 1), -np.roll(rec_hi, -1))

    def tree(top: Sequence[Array], low: Array) -> list[pywt.Wavelet]:
        high = low[::-1] * (-1) ** np.arange(_TAPS)
        deeper = pywt.Wavelet(filter_bank=(low, high, low[::-1], high[::-1]))
        return [pywt.Wavelet(filter_bank=top), *[deeper] * levels][:levels]

    return tree(first, _Q_SHIFT[::-1]), tree(shifted, _Q_SHIFT)


def _butterfly(first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """Return the scaled sum and difference. This is orthonormal, and its own inverse."""
    return (first + second) * _HALF, (first - second) * _HALF


def _combined(covariances: Array) -> list[Array]:
    """Return the covariances of the four subbands of `analyse`, from those of the separable transforms.

    The first four axes are trees: two along the rows' axis, then two along the columns'.
    """
    alike = (covariances[0, 0, 0, 0] + covariances[1, 1, 1, 1]) / 2
    across = (covariances[0, 1, 0, 1] + covariances[1, 0, 1, 0]) / 2
    unlike = (covariances[0, 0, 1, 1] + covariances[1, 1, 0, 0]) / 2
    between = (covariances[0, 1, 1, 0] + covariances[1, 0, 0, 1]) / 2
    return [alike - across, unlike + between, alike + across, unlike - between]


class DualTree:
    def __init__(self, shape: tuple[int, int], levels: int) -> None:
        # The outer taps are small, so the filters may overhang the picture a little.
        levels = fitting_levels(levels, _TAPS - 2, shape)
        trees = _trees(levels)
        self._separable = [list(zip(*pair, strict=True)) for pair in product(trees, repeat=2)]
        # The filters are indexed by level, low or high, and tree.
        self._filters = [np.stack(pair, axis=1) for pair in zip(*map(level_filters, trees), strict=True)]
        self.subbands = [subband for level in range(1, levels + 1) for subband in self._subbands_of(level)]
        self.halo = reach(_TAPS, levels)
        self.period = 1 << levels
        self.tile = square_tile(self.halo, least=512)

    def _subbands_of(self, level: int) -> Iterator[Subband]:
        stride = 1 << level
        lines = [
            [[covariance(a, b, stride) for b in side] for a in side] for side in self._filters[level - 1]
        ]
        for angle, (vertical, horizontal) in zip(_ANGLES, ORIENTATIONS.values(), strict=True):
            parts = _combined(np.einsum("aby,cdx->abcdyx", lines[vertical], lines[horizontal]))
            for (sign, twin), part in zip(product("+-", (False, True)), parts, strict=True):
                yield Subband(f"{sign}{angle}°{' imaginary' * twin}", level, stride, twin, part / part[4, 4])

    def stds(self, noise: FilteredNoise) -> Array:
        variances = []
        for sides in self._filters:
            # A noise model gives variances only. That of a sum of two filters yields their covariance.
            filters = [[a, b, a + b] for a, b in sides]
            for vertical, horizontal in ORIENTATIONS.values():
                variance = noise(filters[vertical], filters[horizontal]) ** 2
                variances += _combined(np.einsum("aby,cdx,yx->abcd", _POLARISATION, _POLARISATION, variance))
        return np.asarray(np.sqrt(np.maximum(variances, 0)))

    def analyse(self, plane: Floats) -> list[Floats]:
        trees = [decompose(plane, filters) for filters in self._separable]
        details: list[Floats] = []
        while trees[0]:
            aa, ab, ba, bb = (tree.pop(0) for tree in trees)
            (real_down, real_up), (imaginary_up, imaginary_down) = _butterfly(aa, bb), _butterfly(ab, ba)
            details += [real_up, imaginary_up, real_down, imaginary_down]
        return details

    def synthesise(self, details: Sequence[Floats], shape: tuple[int, int]) -> Floats:
        aa, ab, ba, bb = trees = tuple[list[Floats], ...](([], [], [], []))
        for start in range(0, len(details), 4):
            real_up, imaginary_up, real_down, imaginary_down = details[start : start + 4]
            parts = (*_butterfly(real_down, real_up), *_butterfly(imaginary_up, imaginary_down))
            for tree, part in zip((aa, bb, ab, ba), parts, strict=True):
                tree.append(part)
        planes = (
            recompose(tree, filters, shape) for tree, filters in zip(trees, self._separable, strict=True)
        )
        return np.asarray(sum(planes) / np.float32(4))
