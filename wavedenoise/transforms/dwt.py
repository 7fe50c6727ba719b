"""The decimated wavelet transform, on PyWavelets, with mirrored edges."""

from collections.abc import Sequence

import numpy as np
import pywt

from wavedenoise.array_types import Array, Floats
from wavedenoise.transforms.protocol import FilteredNoise, Subband
from wavedenoise.transforms.wavelets import (
    ORIENTATIONS,
    fitting_levels,
    reach,
    separable_stds,
    square_tile,
)

FilterPair = tuple[pywt.Wavelet, pywt.Wavelet]
"""One level's filters, vertical and horizontal."""


def decompose(plane: Floats, levels: Sequence[FilterPair]) -> list[Floats]:
    """Split a plane into three subbands a level, finest first."""
    details: list[Floats] = []
    for filters in levels:
        plane, subbands = pywt.dwt2(plane, filters, "symmetric")
        details.extend(subbands)
    return details


def recompose(details: Sequence[Floats], levels: Sequence[FilterPair], shape: tuple[int, int]) -> Floats:
    """Rebuild the part of the plane that `decompose` put in those subbands."""
    plane = np.zeros(details[-1].shape if details else shape, np.float32)
    for level, filters in reversed(list(enumerate(levels))):
        rows, columns = details[3 * level - 1].shape if level else shape
        subbands = tuple(details[3 * level : 3 * level + 3])
        plane = pywt.idwt2((plane, subbands), filters, "symmetric")[:rows, :columns]
    return plane


class Dwt:
    def __init__(self, shape: tuple[int, int], wavelet: str, levels: int) -> None:
        self._wavelet = pywt.Wavelet(wavelet)
        levels = fitting_levels(levels, self._wavelet.dec_len, shape)
        self._filters = [(self._wavelet, self._wavelet)] * levels
        self.subbands = [
            Subband(name, level, 1 << level) for level in range(1, levels + 1) for name in ORIENTATIONS
        ]
        self.halo = reach(self._wavelet.dec_len, levels)
        self.period = 1 << levels
        self.tile = square_tile(self.halo, least=512)

    def stds(self, noise: FilteredNoise) -> Array:
        return separable_stds(self._wavelet, len(self._filters), noise)

    def analyse(self, plane: Floats) -> list[Floats]:
        return decompose(plane, self._filters)

    def synthesise(self, details: Sequence[Floats], shape: tuple[int, int]) -> Floats:
        return recompose(details, self._filters, shape)
