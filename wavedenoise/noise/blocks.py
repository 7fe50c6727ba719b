"""Small blocks of a picture, reduced to their brightness and their energy in a few frequency bins."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wavedenoise.arrays import Array, Floats, Mask
from wavedenoise.noise.spectrum import FREQUENCIES, Spectrum
from wavedenoise.shrinkage.cascade.layout import dct_basis

SIDE = 16
_EDGES = np.array([0, 1, 2, 4, 7, 11, SIDE])
BINS = len(_EDGES) - 1
"""Along each axis; narrow at low frequencies, where real spectra change fastest."""

_DCT = dct_basis(SIDE, SIDE)
_MEMBERS = (np.digitize(np.arange(SIDE), _EDGES) - 1 == np.arange(BINS)[:, None]).astype(np.float32)
_AVERAGE = _MEMBERS / _MEMBERS.sum(axis=1, keepdims=True)
_SHARES = _MEMBERS.mean(axis=1)
_POOL = np.kron(_AVERAGE, _AVERAGE).T
_CENTRES = _AVERAGE @ np.arange(SIDE) / (2 * SIDE)
_SPREAD = np.stack([np.interp(FREQUENCIES, _CENTRES, unit) for unit in np.eye(BINS)], axis=1)


def cut_blocks(picture: Array, stride: int = SIDE) -> Array:
    """(channels, rows, columns) to (channels, blocks, SIDE, SIDE)."""
    channels, rows, columns = picture.shape
    if stride == SIDE:
        # Several times as fast as a sliding view, for the many small windows of a survey.
        down, across = rows // SIDE, columns // SIDE
        whole = picture[:, : down * SIDE, : across * SIDE]
        views = whole.reshape(channels, down, SIDE, across, SIDE).swapaxes(2, 3)
    else:
        views = np.lib.stride_tricks.sliding_window_view(picture, (SIDE, SIDE), axis=(1, 2))
        views = views[:, ::stride, ::stride]
    return views.reshape(channels, -1, SIDE, SIDE)


def bin_energies(blocks: Floats) -> Floats:
    """The mean squared DCT coefficient in each bin: (channels, blocks, BINS, BINS)."""
    across = (blocks.reshape(-1, SIDE) @ _DCT.T).reshape(blocks.shape)
    energies = np.square(_DCT @ across).reshape(-1, SIDE * SIDE) @ _POOL
    return np.asarray(energies.reshape(*blocks.shape[:2], BINS, BINS))


def spectrum_from_bins(energy: Array) -> Spectrum:
    """A smooth spectrum through (BINS, BINS) positive energies, with their total power."""
    power = np.exp(_SPREAD @ np.log(energy) @ _SPREAD.T)
    return Spectrum(power * (_SHARES @ energy @ _SHARES / power.mean()))


@dataclass(frozen=True)
class BlockStatistics:
    brightness: Floats
    """Each block's mean in the first channel."""
    energy: Floats
    """(channels, blocks, BINS, BINS), with the block's mean left out."""
    ties: Floats
    """The share of neighbouring pixels that are equal: high where clipped, drawn or heavily compressed."""
    kurtosis: Floats
    """Of the differences between neighbours: 3 for Gaussian noise, more for edges."""

    @classmethod
    def of(cls, blocks: Floats) -> BlockStatistics:
        means = blocks.mean(axis=(2, 3), keepdims=True)
        steps = np.square(np.diff(blocks[0].reshape(-1, SIDE * SIDE), axis=1))
        steps[:, SIDE - 1 :: SIDE] = 0
        power = steps.mean(axis=1, keepdims=True)
        steps /= np.maximum(power, np.float32(1e-30))
        ties = (np.count_nonzero(steps < 1e-6, axis=1) - SIDE + 1) / (SIDE * (SIDE - 1))
        kurtosis = np.einsum("ij,ij->i", steps, steps) / steps.shape[1]
        return cls(means[0, :, 0, 0], bin_energies(blocks - means), ties.astype(np.float32), kurtosis)

    def where(self, kept: Mask) -> BlockStatistics:
        return BlockStatistics(
            self.brightness[kept], self.energy[:, kept], self.ties[kept], self.kurtosis[kept]
        )
