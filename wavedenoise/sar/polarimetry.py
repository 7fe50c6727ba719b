"""Lays a polarimetric matrix out in real bands, and computes its span and its Pauli colours."""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from wavedenoise.array_types import Array

Element = tuple[int, int, bool]
"""An element's row and column, from 0, and whether it is the imaginary part."""


@cache
def elements(size: int) -> tuple[Element, ...]:
    """List the upper triangle row by row, as SNAP and PolSARpro order it."""
    return tuple(
        (row, column, is_imaginary)
        for row in range(size)
        for column in range(row, size)
        for is_imaginary in ((False, True) if column > row else (False,))
    )


def diagonal(bands: int) -> list[int]:
    return [band for band, (row, column, _) in enumerate(elements(math.isqrt(bands))) if row == column]


def span(bands: Array) -> Array:
    """Return the total power, as one band."""
    with np.errstate(over="ignore", invalid="ignore"):
        return np.asarray(bands[diagonal(len(bands))].sum(axis=0, keepdims=True, dtype=float))


def to_matrices(bands: Array) -> Array:
    """Convert (size², ...) bands to Hermitian (..., size, size) matrices."""
    size = math.isqrt(len(bands))
    matrices = np.zeros((*bands.shape[1:], size, size), complex)
    for band, (row, column, is_imaginary) in zip(bands, elements(size), strict=True):
        matrices[..., row, column] += 1j * band if is_imaginary else band
        matrices[..., column, row] = matrices[..., row, column].conj()
    return matrices


def to_bands(matrices: Array) -> Array:
    parts = matrices.real, matrices.imag
    return np.stack([parts[part][..., row, column] for row, column, part in elements(matrices.shape[-1])])


def element_names(size: int, letter: str = "C") -> list[str]:
    return [
        f"{letter}{row + 1}{column + 1}" + ("" if row == column else "_imag" if is_imaginary else "_real")
        for row, column, is_imaginary in elements(size)
    ]


def is_matrix(bands: Array) -> bool:
    """Tell whether nearly all of (size², pixels) are positive semi-definite, give or take resampling."""
    bands = bands[:, np.isfinite(bands).all(axis=0) & bands.any(axis=0) & (bands != bands[0]).any(axis=0)]
    lowest = np.linalg.eigvalsh(to_matrices(bands))[:, 0]
    return bool(np.count_nonzero(lowest < -0.02 * np.abs(span(bands)[0])) <= 0.1 * len(lowest))


def scattering_weights(channels: Sequence[str]) -> Array:
    """Return the rows that make the scattering vector: (HH, √2 HV, VV) for three or four channels.

    Of two, the co-polarised one comes first. Channels without names are taken to be in those orders.
    """
    count, axes = len(channels), np.eye(len(channels))
    if not all(channels) or len(set(channels)) < count:
        channels = {2: ("HH", "HV"), 3: ("HH", "HV", "VV"), 4: ("HH", "HV", "VH", "VV")}[count]
    if count == 2:
        return axes[sorted(range(2), key=lambda n: (channels[n][0] != channels[n][1], channels[n]))]
    crossed = [n for n, name in enumerate(channels) if name in ("HV", "VH")]
    if not {"HH", "VV"} <= set(channels) or len(crossed) != count - 2:
        return axes
    return np.array(
        [axes[channels.index("HH")], axes[crossed].mean(axis=0) * 2**0.5, axes[channels.index("VV")]]
    )


def pauli(bands: Array, *, is_coherency: bool) -> Array:
    """Return the powers to show as red, green and blue: double bounce, volume and surface.

    A matrix of two channels has no such parts. Its first power is red and blue, and its second green.
    """
    powers, matrices = bands[diagonal(len(bands))], to_matrices(bands)
    if len(powers) == 2:
        return np.asarray(powers[[0, 1, 0]])
    if is_coherency:
        return np.asarray(powers[[1, 2, 0]])
    mean, cross = (powers[0] + powers[-1]) / 2, matrices[..., 0, -1].real
    return np.stack([mean - cross, powers[1:-1].sum(axis=0), mean + cross])
