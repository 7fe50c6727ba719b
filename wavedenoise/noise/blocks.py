"""Small blocks of a picture: their energy in a few frequency bins, and the classical estimate of noise."""

import numpy as np

from wavedenoise.array_types import Array, Floats
from wavedenoise.noise.robust import robust_sigma
from wavedenoise.noise.spectrum import BIN_EDGES, BINS, SPREAD, Spectrum
from wavedenoise.shrinkage.learned.cascade.layout import dct_basis

SIDE = BIN_EDGES[-1]
_DCT = dct_basis(SIDE, SIDE)
_MEMBERS = (np.digitize(np.arange(SIDE), BIN_EDGES) - 1 == np.arange(BINS)[:, None]).astype(np.float32)
_AVERAGE = _MEMBERS / _MEMBERS.sum(axis=1, keepdims=True)
_SHARES = _MEMBERS.mean(axis=1)
BIN_SHARES = np.outer(_SHARES, _SHARES).ravel()
"""The share of all frequencies that lies in each bin."""
_POOL = np.kron(_AVERAGE, _AVERAGE).T
_ROOT_3 = np.sqrt(3)
_HIGH_PASS = np.array([1 - _ROOT_3, _ROOT_3 - 3, 3 + _ROOT_3, -1 - _ROOT_3]) / np.sqrt(32)
"""Daubechies' four taps, which scikit-image's `estimate_sigma` uses too."""


def cut_blocks(picture: Array, stride: int = SIDE) -> Array:
    """Cut (channels, rows, columns) into (channels, blocks, SIDE, SIDE)."""
    channels, rows, columns = picture.shape
    if stride == SIDE:
        # Reshaping is several times as fast as a sliding view, for the many small windows of a survey.
        down, across = rows // SIDE, columns // SIDE
        whole = picture[:, : down * SIDE, : across * SIDE]
        views = whole.reshape(channels, down, SIDE, across, SIDE).swapaxes(2, 3)
    else:
        views = np.lib.stride_tricks.sliding_window_view(picture, (SIDE, SIDE), axis=(1, 2))
        views = views[:, ::stride, ::stride]
    return views.reshape(channels, -1, SIDE, SIDE)


def golden_order(count: int, first: int = 0) -> Array:
    """Order indices by the golden ratio, so that any few that come first are spread out, at uneven steps."""
    return np.argsort((np.arange(count) - first) * 0.618034 % 1)


def block_dct(blocks: Floats) -> Floats:
    return np.asarray(_DCT @ (blocks.reshape(-1, SIDE) @ _DCT.T).reshape(blocks.shape))


def bin_means(values: Floats) -> Floats:
    """Average (..., SIDE, SIDE) values, one for each DCT coefficient, into (..., BINS, BINS)."""
    return np.asarray((values.reshape(-1, SIDE * SIDE) @ _POOL).reshape(*values.shape[:-2], BINS, BINS))


def bin_energies(blocks: Floats) -> Floats:
    """Return the mean squared DCT coefficient in each bin, as (channels, blocks, BINS, BINS)."""
    return bin_means(np.square(block_dct(blocks)))


def spectrum_from_bins(energy: Array) -> Spectrum:
    """Interpolate a smooth spectrum through (BINS, BINS) positive energies, with their total power."""
    power = np.exp(SPREAD @ np.log(energy) @ SPREAD.T)
    return Spectrum(power * (_SHARES @ energy @ _SHARES / power.mean()))


def mad_sigma(blocks: Array) -> float:
    """Estimate σ from the median magnitude of the finest diagonal wavelet coefficients.

    That is the estimate of Donoho and Johnstone (1994, section 4.2). `blocks` is (blocks, rows, columns).
    Coefficients that touch NaN or a flat area are left out.
    """
    details = blocks
    for axis in (1, 2):
        windows = np.lib.stride_tricks.sliding_window_view(details, len(_HIGH_PASS), axis)
        # Less its first sample, so that a flat window gives exactly zero.
        details = (windows - windows[..., :1]) @ _HIGH_PASS
    details = details[np.isfinite(details) & (details != 0)]
    return robust_sigma(details) if details.size else 0.0
