"""The statistics of each block: its spectrum, and the signs by which texture differs from noise."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wavedenoise.array_types import Array, Floats
from wavedenoise.noise.blocks import SIDE, bin_means, block_dct

SIGNS = 14
_CHUNK = 200
_TINY = np.float32(1e-30)
_PIXELS = SIDE * SIDE
_ROW, _COLUMN = np.divmod(np.arange(_PIXELS), SIDE)
_INSIDE = ((_ROW < SIDE - 1) & (_COLUMN < SIDE - 1)).astype(np.float32)
"""The pixels that have a neighbour to the right and one below."""


def _averages(labels: Array, members: Array) -> Floats:
    """Return a matrix that averages the members that have each label."""
    matrix = (labels[:, None] == np.arange(labels.max() + 1)) * members[:, None]
    return np.asarray(matrix / matrix.sum(axis=0), np.float32)


_SIXTEENTHS = _averages(_ROW // 4 * 4 + _COLUMN // 4, _INSIDE)
_QUARTERS = _averages(np.arange(16) // 8 * 2 + np.arange(16) % 4 // 2, np.ones(16))
_RINGS = _averages(np.digitize(np.hypot(_ROW, _COLUMN), [4.5, 10]), _ROW + _COLUMN > 0)
"""Averages the low, the middle and the high frequencies."""


@dataclass(frozen=True)
class BlockStatistics:
    brightness: Floats
    """Each block's mean in the first channel."""
    energy: Floats
    """(channels, blocks, BINS, BINS), with the block's mean left out."""
    ties: Floats
    """The share of neighbouring pixels that are equal: high where clipped, drawn or heavily compressed."""
    kurtosis: Array
    """The kurtosis of the differences between neighbours: 3 for Gaussian noise, and more for edges."""
    signs: Floats
    """(blocks, SIGNS). None of them depends on the data's scale or offset."""

    @classmethod
    def of(cls, blocks: Floats, clipped: Array) -> BlockStatistics:
        """Compute the statistics of (channels, blocks, SIDE, SIDE). `clipped` is from `clipped_shares`."""
        # A few blocks at a time stay in cache.
        parts = [
            cls._of_few(blocks[:, start : start + _CHUNK], clipped[:, start : start + _CHUNK])
            for start in range(0, blocks.shape[1], _CHUNK)
        ]
        return cls(
            np.concatenate([part.brightness for part in parts]),
            np.concatenate([part.energy for part in parts], axis=1),
            np.concatenate([part.ties for part in parts]),
            np.concatenate([part.kurtosis for part in parts]),
            np.concatenate([part.signs for part in parts]),
        )

    @classmethod
    def _of_few(cls, blocks: Floats, clipped: Array) -> BlockStatistics:
        means = blocks.mean(axis=(2, 3), keepdims=True)
        centred = blocks - means
        coefficients = block_dct(centred).reshape(len(blocks), -1, _PIXELS)
        squares = np.square(coefficients)
        pixels = blocks[0].reshape(-1, _PIXELS)
        across, down = np.zeros((2, *pixels.shape), np.float32)
        np.subtract(pixels[:, 1:], pixels[:, :-1], out=across[:, :-1])
        np.subtract(pixels[:, SIDE:], pixels[:, :-SIDE], out=down[:, :-SIDE])
        across[:, SIDE - 1 :: SIDE] = 0
        steps = np.square(across)
        steps /= np.maximum(_dot(across, across) / (_PIXELS - 1), _TINY)[:, None]
        ties = (np.count_nonzero(steps < 1e-6, axis=1) - SIDE) / (SIDE * (SIDE - 1))
        signs = [
            *np.sqrt(clipped),
            *_unevenness(across, down),
            *_shape(centred[0].reshape(-1, _PIXELS)),
            *_sparsity(squares[0]),
            *_coherence(coefficients, squares),
        ]
        return cls(
            means[0, :, 0, 0],
            bin_means(squares.reshape(blocks.shape)),
            ties.astype(np.float32),
            _dot(steps, steps) / (_PIXELS - 1),
            np.array(signs, np.float32).T,
        )


def clipped_shares(blocks: Array) -> Array:
    """Return the share of each block's stored samples at the lowest and the highest value, as (2, blocks)."""
    flat = blocks.reshape(*blocks.shape[:2], _PIXELS)
    limits = (extreme.reduce(flat, axis=None, initial=np.nan) for extreme in (np.fmin, np.fmax))
    return np.array([(flat == limit).sum(axis=2, dtype=np.int16).mean(axis=0) / _PIXELS for limit in limits])


def _dot(first: Array, second: Array) -> Array:
    return np.asarray(np.einsum("ij,ij->i", first, second))


def _unevenness(across: Floats, down: Floats) -> list[Array]:
    """Measure how a block's detail varies over it and runs along a diagonal, as noise does not."""
    products = np.square(across)
    parts = products @ _SIXTEENTHS + np.square(down, out=products) @ _SIXTEENTHS
    power = parts.mean(axis=1) + _TINY
    logs = np.log(parts / power[:, None] + 0.01)
    quarters = np.log(parts @ _QUARTERS / power[:, None] + 0.01)
    slant = np.multiply(across, down, out=products) @ _INSIDE / (_INSIDE.sum() * power)
    return [logs.min(axis=1) / 2 + 0.5, 2 * logs.mean(axis=1), 1.5 * quarters.min(axis=1), 4 * slant - 1]


def _shape(pixels: Array) -> list[Array]:
    """Return the skewness and the kurtosis of the values."""
    pixels = pixels / np.sqrt(_dot(pixels, pixels) / _PIXELS + _TINY)[:, None]
    squares = np.square(pixels)
    return [np.arcsinh(_dot(squares, pixels) / _PIXELS), np.log(_dot(squares, squares) / (3 * _PIXELS) + 0.1)]


def _sparsity(squares: Floats) -> list[Array]:
    """Return the kurtosis of the coefficients in each ring. A regular texture fills few of them."""
    squares = squares / (squares.mean(axis=1, keepdims=True) + _TINY)
    return list(np.log(np.square(squares) @ _RINGS / (3 * np.square(squares @ _RINGS) + _TINY) + 0.1).T)


def _coherence(coefficients: Floats, squares: Floats) -> list[Array]:
    """Measure how closely chroma follows luma in each ring, as it does in detail and seldom in noise."""
    if len(coefficients) == 1:
        return list(np.zeros((3, coefficients.shape[1])))
    power = (squares @ _RINGS).astype(float)
    shared = np.square(((coefficients[0] * coefficients[1:]) @ _RINGS).astype(float)).sum(axis=0)
    return list(2 * np.sqrt(shared / (power[0] * power[1:].sum(axis=0) + 1e-60)).T)
