"""The slicing transform (Eq. 16), and its slices carried back to the picture (Eq. 29)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wavedenoise.array_types import Array, Floats
from wavedenoise.kernels.jit import kernel
from wavedenoise.shrinkage.learned.tables.model import BINS, LAST_KNOT
from wavedenoise.transforms.protocol import Transform

_RIM = 7
"""This many pixels at a patch's edge are left out, since its mirror image weighs too much there."""
_STEP = 3
"""Neighbouring pixels give nearly the same equation. An odd step meets every phase of a decimated grid."""


def slices(coefficients: Floats) -> Floats:
    """Return (BINS, coefficients): what raising each knot's offset by one would add to each coefficient."""
    return _sliced_down(coefficients.reshape(1, -1), np.ones((1, 1), np.float32))[:, :, 0]


def _sliced_down(coefficients: Floats, down: Floats) -> Floats:
    """Multiply the slices by a (rows, pixels) matrix, and return (BINS, columns, pixels)."""
    sums = np.zeros((BINS + 1, coefficients.shape[1], down.shape[1]), np.float32)
    _add_slices(np.ascontiguousarray(coefficients, np.float32), down, sums)
    # The first knot's offset is always zero.
    return sums[1:]


@kernel
def _add_slices(coefficients: Floats, down: Floats, sums: Floats) -> None:
    """Add that product to `sums`. Each coefficient is in only two slices, so they are never formed."""
    columns = coefficients.shape[1]
    knots = np.empty(columns, np.uint32)
    below, above = np.empty(columns, np.float32), np.empty(columns, np.float32)
    for y in range(len(coefficients)):
        for x in range(columns):
            place = min(abs(coefficients[y, x]) / LAST_KNOT, 1.0) * BINS**2
            knot = min(np.floor(np.sqrt(place)), BINS - 1)
            residue = (place - knot**2) / (2 * knot + 1)
            sign = np.sign(coefficients[y, x])
            knots[x], below[x], above[x] = knot, sign * (1 - residue), sign * residue
        for pixel in range(down.shape[1]):
            weight = down[y, pixel]
            if weight != 0:
                for x in range(columns):
                    sums[knots[x], x, pixel] += weight * below[x]
                    sums[knots[x] + np.uint32(1), x, pixel] += weight * above[x]


def sampled(patch: Floats) -> Floats:
    """Return the pixels at which the error is counted."""
    return patch[_RIM:-_RIM:_STEP, _RIM:-_RIM:_STEP].ravel()


@dataclass(frozen=True)
class SubbandSynthesis:
    """What one subband of a patch adds to its `sampled` pixels, as a sum of matrix products.

    It is read off the transform's response to one coefficient, so any transform can be fitted.
    """

    factors: list[tuple[Floats, Floats]]
    """Pairs of a vertical and a horizontal (coefficients, pixels) matrix. A separable transform has one."""

    @classmethod
    def of_each_subband(cls, transform: Transform, side: int) -> list[SubbandSynthesis]:
        counts = [len(detail) for detail in transform.analyse(np.zeros((side, side), np.float32))]
        wide = side + 2 * (transform.halo + -transform.halo % transform.period)
        details = transform.analyse(np.zeros((wide, wide), np.float32))
        pixels = np.arange(side)[_RIM:-_RIM:_STEP]
        found = []
        for subband, detail, count in zip(transform.subbands, details, counts, strict=True):
            centre = len(detail) // 2
            detail[centre, centre] = 1
            atom = transform.synthesise(details, (wide, wide))
            detail[centre, centre] = 0
            places = pixels + (centre - np.arange(count)[:, None]) * subband.stride
            found.append(cls([(_at(down, places), _at(across, places)) for down, across in _separated(atom)]))
        return found

    def of(self, coefficients: Floats) -> Floats:
        return np.ravel(sum(down.T @ coefficients @ across for down, across in self.factors))

    def of_slices(self, coefficients: Floats) -> Floats:
        """Return the columns of L that belong to this subband, as (BINS, pixels)."""
        total = sum(_sliced_down(coefficients, down).mT @ across for down, across in self.factors)
        return np.reshape(total, (BINS, -1))


def _separated(atom: Floats) -> list[tuple[Array, Array]]:
    """Split an atom into a sum of outer products, by elimination on its largest element."""
    rest, factors = atom.astype(float), []
    while (sizes := np.abs(rest)).max() > 1e-5 * np.abs(atom).max():
        y, x = np.unravel_index(sizes.argmax(), sizes.shape)
        factors.append((rest[:, x] / rest[y, x], rest[y].copy()))
        rest -= np.outer(*factors[-1])
    return factors


def _at(line: Array, places: Array) -> Floats:
    inside = (places >= 0) & (places < len(line))
    return np.where(inside, line.take(places, mode="clip"), 0).astype(np.float32)
