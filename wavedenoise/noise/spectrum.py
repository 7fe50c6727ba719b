"""Stationary noise as a power spectrum, which gives the σ of any subband of any transform."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from wavedenoise.array_types import Array

CELLS = 64
"""Cells of the spectrum along each axis, from zero frequency to Nyquist."""
FREQUENCIES = (np.arange(CELLS) + 0.5) / (2 * CELLS)
"""The centres of the cells, in cycles a pixel."""
BIN_EDGES = 0, 1, 2, 4, 7, 11, 16
BINS = len(BIN_EDGES) - 1
"""Bins along each axis of a block's DCT. They are narrow at low frequencies, where spectra change fastest."""
_BIN_CENTRES = (np.add(BIN_EDGES[:-1], BIN_EDGES[1:]) - 1) / (4 * BIN_EDGES[-1])
SPREAD = np.stack([np.interp(FREQUENCIES, _BIN_CENTRES, unit) for unit in np.eye(BINS)], axis=1)
"""Interpolates from the bins to the cells, along one axis."""


def cell_energy(filters: Sequence[Array] | Array) -> Array:
    """Return each filter's energy in each cell, with positive and negative frequencies together."""
    return _cell_energy(tuple(tuple(np.asarray(taps).tolist()) for taps in filters))


@lru_cache(maxsize=64)
def _cell_energy(filters: tuple[tuple[complex, ...], ...]) -> Array:
    """Compute `cell_energy`. It is cached, since every picture meets the same few filters."""
    longest = max(len(taps) for taps in filters)
    per_cell = max(2, -(-longest // (2 * CELLS)))
    size = 2 * CELLS * per_cell
    padded = np.zeros((len(filters), longest), complex)
    for row, taps in zip(padded, filters, strict=True):
        row[: len(taps)] = taps
    # Half a bin's shift centres the bins in the cells and pairs f with -f.
    energy = np.abs(np.fft.fft(padded * np.exp(-1j * np.pi * np.arange(longest) / size), size)) ** 2 / size
    folded = energy[:, : size // 2] + energy[:, : size // 2 - 1 : -1]
    return np.asarray(folded.reshape(len(filters), CELLS, per_cell).sum(axis=2))


@dataclass(frozen=True)
class Spectrum:
    """Noise power over vertical and horizontal frequency. White noise has σ² in every cell."""

    power: Array

    @classmethod
    def white(cls, sigma: float) -> Spectrum:
        return cls(np.full((CELLS, CELLS), float(sigma) ** 2))

    @property
    def sigma(self) -> float:
        return float(np.sqrt(self.power.mean()))

    @property
    def neighbour_correlation(self) -> tuple[float, float]:
        """The correlation between vertical neighbours, and between horizontal ones."""
        total = self.power.sum()
        if total == 0:
            return 0.0, 0.0
        cosine = np.cos(2 * np.pi * FREQUENCIES)
        return float(self.power.sum(axis=1) @ cosine / total), float(self.power.sum(axis=0) @ cosine / total)

    def scaled(self, factor: float) -> Spectrum:
        """Multiply every σ by `factor`."""
        return Spectrum(self.power * factor**2)

    def stds(self, vertical: Sequence[Array] | Array, horizontal: Sequence[Array] | Array) -> Array:
        """Return, as element [i, j], the σ after filtering by taps `vertical[i]` and `horizontal[j]`."""
        down = cell_energy(vertical)
        across = down if horizontal is vertical else cell_energy(horizontal)
        return np.asarray(np.sqrt(down @ self.power @ across.T))

    def by_bins(self, filters: Array) -> Array:
        """Return (pairs of filters, bins): the variance that each pair lets through, split by frequency."""
        parts = (cell_energy(filters)[:, None] * SPREAD.T).reshape(-1, CELLS)
        powers = (parts @ self.power @ parts.T).reshape(len(filters), BINS, len(filters), BINS)
        return np.asarray(powers.swapaxes(1, 2).reshape(-1, BINS * BINS))
