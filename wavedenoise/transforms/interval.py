"""Daubechies' wavelets on the interval (Cohen, Daubechies and Vial 1993): an orthonormal DWT of any length.

With N vanishing moments, the usual filters serve all but N + 1 samples at each end. What they leave there
is split in two: the span of the polynomials of degree under N, which is the low-pass part, and the rest.

The paper takes the polynomials as functions, so that one set of boundary filters serves every level, and
then needs a step that is not orthogonal to fit them to samples. Here they are taken as samples, and carried
down the levels. The filters differ a little from level to level, and no such step is needed.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pywt
from numpy.polynomial.legendre import legvander
from scipy import sparse

from wavedenoise.array_types import Array, Floats
from wavedenoise.transforms.dwt import Dwt
from wavedenoise.transforms.wavelets import square_tile

SparseMatrix = Any
"""One of SciPy's sparse arrays."""


class IntervalDwt(Dwt):
    """The DWT on the interval. Its subbands and their noise are those of the mirrored DWT."""

    def __init__(self, shape: tuple[int, int], wavelet: str, levels: int) -> None:
        super().__init__(shape, wavelet, levels)
        self._name, self._levels = wavelet, len(self._filters)
        # The edge of a tile is taken for the picture's, and its filters reach further than the usual ones.
        self.halo = (self._wavelet.dec_len + 2) << self._levels
        self.tile = square_tile(self.halo, least=512)

    def analyse(self, plane: Floats) -> list[Floats]:
        details: list[Floats] = []
        for (down, rows), (across, columns) in self._steps(plane.shape):
            both = (across @ (down @ plane).T).T
            plane = both[:rows, :columns]
            details += [
                both[rows:, :columns].copy(),
                both[:rows, columns:].copy(),
                both[rows:, columns:].copy(),
            ]
        return details

    def synthesise(self, details: Sequence[Floats], shape: tuple[int, int]) -> Floats:
        steps = self._steps(shape)
        plane = np.zeros([count for _, count in steps[-1]] if steps else shape, np.float32)
        for level, ((down, _), (across, _)) in reversed(list(enumerate(steps))):
            horizontal, vertical, diagonal = details[3 * level : 3 * level + 3]
            plane = down.T @ (across.T @ np.block([[plane, vertical], [horizontal, diagonal]]).T).T
        return plane

    def _steps(self, shape: tuple[int, ...]) -> list[list[tuple[SparseMatrix, int]]]:
        return [
            [_in_single_precision(self._name, side, level) for side in shape] for level in range(self._levels)
        ]


@lru_cache(maxsize=256)
def _in_single_precision(wavelet: str, length: int, level: int) -> tuple[SparseMatrix, int]:
    matrix, lows = level_matrix(wavelet, length, level)
    return matrix.astype(np.float32), lows


@lru_cache(maxsize=256)
def level_matrix(wavelet: str, length: int, level: int) -> tuple[SparseMatrix, int]:
    """Return the orthogonal matrix of a level (0 is the finest), and the number of its low-pass rows.

    The low-pass rows come first. `length` is that of the signal before any level.
    """
    size = level_matrix(wavelet, length, level - 1)[1] if level else length
    filters = pywt.Wavelet(wavelet)
    moments = filters.dec_len // 2
    if size < 4 * moments:
        # The signal is too short for the usual filters, so polynomials of rising degree take their place.
        known = _polynomials(wavelet, length, level)[:, :size]
        basis = np.linalg.qr(np.column_stack([known, legvander(np.linspace(-1, 1, size), size - 1)]))[0].T
        return sparse.csr_array(basis), max(size // 2, min(moments, size - 1), 1)
    # Polynomials that span a long signal are all alike at its end, so a short one stands in for it.
    period = 2 << level
    short = min(length, 4 * moments * period + length % period)
    polynomials = _polynomials(wavelet, short, level)
    reach = 3 * moments - 1
    ends = [
        _end_filters(filters, polynomials, part)
        for part in (slice(0, reach), slice(len(polynomials) - reach - size % 2, len(polynomials)))
    ]
    low, high = (
        [_placed(ends[0][kind], 0, size), usual, _placed(ends[1][kind], size - reach - size % 2, size)]
        for kind, usual in enumerate(_usual_filters(filters, size))
    )
    return sparse.vstack([*low, *high], format="csr"), size // 2


def _polynomials(wavelet: str, length: int, level: int) -> Array:
    """Return the polynomials of low degree, one a column, as they reach that level."""
    values = legvander(np.linspace(-1, 1, length), pywt.Wavelet(wavelet).dec_len // 2 - 1)
    for finer in range(level):
        matrix, lows = level_matrix(wavelet, length, finer)
        values = matrix[:lows] @ values
    return np.asarray(values)


def _usual_filters(filters: pywt.Wavelet, size: int) -> list[SparseMatrix]:
    """Return the low-pass and the high-pass rows that lie clear of both ends."""
    moments = filters.dec_len // 2
    count = size // 2 - 2 * moments
    columns = (moments + 1 + 2 * np.arange(count)[:, None] + np.arange(2 * moments)).ravel()
    starts = 2 * moments * np.arange(count + 1)
    return [
        sparse.csr_array((np.tile(taps, count), columns, starts), (count, size))
        for taps in (filters.rec_lo, filters.rec_hi)
    ]


def _end_filters(filters: pywt.Wavelet, polynomials: Array, part: slice) -> tuple[Array, Array]:
    """Return the low-pass and the high-pass rows that complete the usual ones on that part, at one end."""
    moments, width = filters.dec_len // 2, part.stop - part.start
    # A longer signal is used, so that the usual filters go on past this part.
    size = 12 * moments + len(polynomials) % 2
    usual = sparse.vstack(_usual_filters(filters, size)).toarray()
    usual = usual[:, size - width :] if part.start else usual[:, :width]
    free = np.linalg.svd(usual)[2][moments - 1 :]
    turned = np.linalg.qr(free @ polynomials[part], mode="complete")[0].T @ free
    return _localised(turned[:moments]), _localised(turned[moments:])


def _localised(rows: Array) -> Array:
    """Return the basis of the rows' span whose filters are narrowest, in the order of their places."""
    return np.asarray(np.linalg.eigh(rows * np.arange(rows.shape[1]) @ rows.T)[1].T @ rows)


def _placed(rows: Array, start: int, size: int) -> SparseMatrix:
    return sparse.csr_array(np.pad(rows, ((0, 0), (start, size - start - rows.shape[1]))))
