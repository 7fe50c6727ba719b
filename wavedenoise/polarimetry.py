"""How a polarimetric matrix is laid out in real bands, and what is made of it."""

import math
from functools import cache

import numpy as np

from wavedenoise.array_types import Array

Element = tuple[int, int, bool]
"""Its row and column, from 0, and whether it is the imaginary part."""


@cache
def elements(size: int) -> tuple[Element, ...]:
    """The upper triangle row by row, as SNAP and PolSARpro order it."""
    return tuple(
        (row, column, is_imaginary)
        for row in range(size)
        for column in range(row, size)
        for is_imaginary in ((False, True) if column > row else (False,))
    )


def diagonal(bands: int) -> list[int]:
    return [band for band, (row, column, _) in enumerate(elements(math.isqrt(bands))) if row == column]


def span(bands: Array) -> Array:
    """The total power, as one band."""
    with np.errstate(over="ignore", invalid="ignore"):
        return np.asarray(bands[diagonal(len(bands))].sum(axis=0, keepdims=True, dtype=float))


def to_matrices(bands: Array) -> Array:
    """From (size², ...) to Hermitian (..., size, size)."""
    size = math.isqrt(len(bands))
    matrices = np.zeros((*bands.shape[1:], size, size), complex)
    for band, (row, column, is_imaginary) in zip(bands, elements(size), strict=True):
        matrices[..., row, column] += 1j * band if is_imaginary else band
        matrices[..., column, row] = matrices[..., row, column].conj()
    return matrices


def to_bands(matrices: Array) -> Array:
    parts = matrices.real, matrices.imag
    return np.stack([parts[part][..., row, column] for row, column, part in elements(matrices.shape[-1])])
