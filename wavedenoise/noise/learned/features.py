"""The estimator's inputs: each block's spectrum, and the signs by which texture differs from noise.

All are ratios, so neither the scale nor the offset of the data can matter.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wavedenoise.array_types import Array, Floats, Mask
from wavedenoise.noise.blocks import SIDE, bin_means, block_dct
from wavedenoise.noise.spectrum import BINS

ENERGIES = 3 * BINS * BINS
BLOCK_FEATURES = ENERGIES + 6
_QUANTILES = (0, 0.1, 0.3, 0.55, 0.8, 1)
LEVELS = len(_QUANTILES)
"""Brightness levels at which the noise is measured."""
CONTEXT_FEATURES = LEVELS + 3
FEWEST_BLOCKS = 4
LEFT_OUT = -1e4
"""The log weight of a block that does not count."""
_QUIET_SHARE, _BUSY_SHARE, _WIDEST_GAP = 0.25, 0.9, 4.5
"""Energies are relative to the quieter blocks', but at most that gap below busy ones that may be noise."""
_GRAIN_KURTOSIS, _GRAIN_SHARE = 5.0, 2e-3
"""A block may be noise if its kurtosis is below the first, and the second share of its energy is fine."""
_GLARE, _POINT_GLARE = 7.0, 3.0
"""A block is left out from this log energy above the reference, or from the second if it has a lone point."""
_POINT_KURTOSIS = 40.0
"""The kurtosis of a block with a lone point. A straight edge gives about 16, and one bright pixel 128."""
_WIDEST_SPAN, _BRIGHTNESS_RANGE = 3.5, (-0.8, 2.0)
"""The limits of two inputs. Training pictures have 8 bits, and seldom take them further."""
SIGNS = 14
_CHUNK = 200
_TINY = np.float32(1e-30)
_PIXELS = SIDE * SIDE
_ROW, _COLUMN = np.divmod(np.arange(_PIXELS), SIDE)
_INSIDE = ((_ROW < SIDE - 1) & (_COLUMN < SIDE - 1)).astype(np.float32)
"""The pixels that have a neighbour to the right and one below."""


@dataclass(frozen=True)
class Features:
    blocks: Floats
    """(blocks, BLOCK_FEATURES); the log energies come first."""
    signs: Floats
    context: Floats
    log_weights: Floats
    """(blocks, 1 + LEVELS): whether each block counts, and how much it belongs to each brightness level."""
    shares: Floats
    """(blocks, LEVELS): interpolates between the levels at each block's brightness."""
    reference: float
    """The log energy that the others are relative to."""
    levels: Array
    usable: Mask
    counted: Mask
    """Whether a block counts for the whole picture. A glaring one counts only for its own place."""

    @classmethod
    def of(cls, statistics: BlockStatistics, usable: Mask, speckled: bool) -> Features:
        channels, count = statistics.energy.shape[:2]
        total = np.log(statistics.energy[0].mean(axis=(1, 2)) + np.float32(1e-30))
        # Stars, beads and hot pixels can outshine anything in the network's training, and then derail it.
        glare = np.where(statistics.kurtosis > _POINT_KURTOSIS, _POINT_GLARE, _GLARE)
        fine = statistics.energy[0, :, BINS // 2 :, BINS // 2 :].mean(axis=(1, 2))
        # Speckle has no quiet regions.
        grainy = (
            (statistics.kurtosis < _GRAIN_KURTOSIS) & (fine > _GRAIN_SHARE * np.exp(total)) & (not speckled)
        )
        counted = usable & (total - _reference(total[usable], grainy[usable]) < glare)
        reference = _reference(total[counted], grainy[counted])
        energy = statistics.energy.reshape(channels, count, -1)
        with np.errstate(over="ignore"):
            relative = np.log(energy * np.float32(np.exp(-reference)) + np.float32(1e-4))
        # A block's mean says nothing of the noise; the bins beside it stand in for it.
        relative[..., 0] = (relative[..., 1] + relative[..., BINS]) / 2
        blocks = np.zeros((count, BLOCK_FEATURES), np.float32)
        blocks[:, : channels * BINS * BINS] = relative.transpose(1, 0, 2).reshape(count, -1) / 3
        weights = _level_weights(statistics.brightness[counted])
        levels = weights @ statistics.brightness[counted]
        span = levels[-1] - levels[0] + np.exp(reference / 2)
        context = [*((levels[1:] - levels[0]) / span), min(np.log(span) - reference / 2, _WIDEST_SPAN) / 3]
        context += [channels == 3, speckled, reference / 2 * speckled]
        blocks[:, ENERGIES:-2] = np.transpose(
            [
                np.maximum(total - reference, -12) / 3,
                3 * statistics.ties,
                np.log1p(statistics.kurtosis) - 1.4,
                np.clip((statistics.brightness - levels[0]) / span, *_BRIGHTNESS_RANGE),
            ]
        )
        blocks[~counted] = np.nan_to_num(blocks[~counted]).clip(-4, 4) * usable[~counted, None]
        blocks[:, -2:] = channels == 3, speckled
        log_weights = np.full((count, 1 + LEVELS), LEFT_OUT, np.float32)
        log_weights[counted, 0], log_weights[counted, 1:] = 0, np.log(weights.T)
        return cls(
            blocks,
            np.where(usable[:, None], np.nan_to_num(statistics.signs).clip(-8, 8), np.float32(0)),
            np.array(context, np.float32),
            log_weights,
            _shares(statistics.brightness, levels).T.astype(np.float32),
            reference,
            levels,
            usable,
            counted,
        )


def _level_weights(brightness: Array) -> Array:
    """Return (LEVELS, blocks) weights that average the blocks near each brightness level. Rows sum to 1."""
    weights = _shares(brightness, np.quantile(brightness, _QUANTILES)) + 1e-6
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def _shares(brightness: Array, knots: Array) -> Array:
    index = np.interp(brightness, knots, np.arange(LEVELS))
    return np.asarray(np.maximum(1 - np.abs(index - np.arange(LEVELS)[:, None]), 0))


def _reference(totals: Floats, grainy: Mask) -> float:
    quiet = np.quantile(totals, _QUIET_SHARE)
    return float(max(quiet, np.quantile(np.where(grainy, totals, quiet), _BUSY_SHARE) - _WIDEST_GAP))


def _averages(labels: Array, members: Array) -> Floats:
    """Return a matrix that averages the members that have each label."""
    matrix = (labels[:, None] == np.arange(labels.max() + 1)) * members[:, None]
    return np.asarray(matrix / matrix.sum(axis=0), np.float32)


_SIXTEENTHS = _averages(_ROW // 4 * 4 + _COLUMN // 4, _INSIDE)
_QUARTERS = _averages(np.arange(16) // 8 * 2 + np.arange(16) % 4 // 2, np.ones(16))
_RINGS = _averages(np.digitize(np.hypot(_ROW, _COLUMN), [4.5, 10]), _ROW + _COLUMN > 0)
"""Averages the low, the middle and the high frequencies."""


class BlockStatistics(NamedTuple):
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
        brightness, energy, *others = zip(*parts, strict=True)
        return cls(np.concatenate(brightness), np.concatenate(energy, axis=1), *map(np.concatenate, others))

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
