"""Small blocks of a picture, and their energy in a few frequency bins."""

import numpy as np

from wavedenoise.array_types import Array, Floats
from wavedenoise.noise.spectrum import BIN_EDGES, BINS, SPREAD, Spectrum
from wavedenoise.shrinkage.learned.cascade.layout import dct_basis

SIDE = BIN_EDGES[-1]
_DCT = dct_basis(SIDE, SIDE)
_MEMBERS = (np.digitize(np.arange(SIDE), BIN_EDGES) - 1 == np.arange(BINS)[:, None]).astype(np.float32)
_AVERAGE = _MEMBERS / _MEMBERS.sum(axis=1, keepdims=True)
_SHARES = _MEMBERS.mean(axis=1)
BIN_SHARES = np.outer(_SHARES, _SHARES).ravel()
"""Of all frequencies, in each bin."""
_POOL = np.kron(_AVERAGE, _AVERAGE).T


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


def binned(plane: Floats, side: int) -> Floats:
    """Return the means of a plane's whole cells of that side."""
    if side == 1:
        return plane
    # Sums of slices are several times as fast as a mean over short axes.
    rows, columns = (length - length % side for length in plane.shape)
    tall = sum(plane[start:rows:side, :columns] for start in range(side))
    return np.asarray(
        sum(np.asarray(tall)[:, start::side] for start in range(side)) / np.float32(side * side)
    )


def block_dct(blocks: Floats) -> Floats:
    return np.asarray(_DCT @ (blocks.reshape(-1, SIDE) @ _DCT.T).reshape(blocks.shape))


def bin_means(values: Floats) -> Floats:
    """(..., SIDE, SIDE) values, one a DCT coefficient, to (..., BINS, BINS)."""
    return np.asarray((values.reshape(-1, SIDE * SIDE) @ _POOL).reshape(*values.shape[:-2], BINS, BINS))


def bin_energies(blocks: Floats) -> Floats:
    """The mean squared DCT coefficient in each bin: (channels, blocks, BINS, BINS)."""
    return bin_means(np.square(block_dct(blocks)))


def spectrum_from_bins(energy: Array) -> Spectrum:
    """A smooth spectrum through (BINS, BINS) positive energies, with their total power."""
    power = np.exp(SPREAD @ np.log(energy) @ SPREAD.T)
    return Spectrum(power * (_SHARES @ energy @ _SHARES / power.mean()))
