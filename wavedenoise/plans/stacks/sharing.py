"""Compares the planes of a block: for the detail and the noise that they share, and for the noise's level.

One plane cannot always tell its noise from its texture, while in a difference of two the scene cancels. But a
difference also holds whatever changed, so it is believed only as far as it behaves like noise.
"""

import math

import numpy as np

from wavedenoise.array_types import Array, Floats, Mask
from wavedenoise.noise.blocks import BIN_SHARES, SIDE, bin_energies, bin_means, cut_blocks, spectrum_from_bins
from wavedenoise.noise.spectrum import Spectrum
from wavedenoise.plans.stacks.motion import COARSE, correlation, detail_of
from wavedenoise.resampling import halved
from wavedenoise.shrinkage.learned.cascade.layout import dct_basis

SHARED = 0.22
"""The correlation from which two planes' noise counts as largely the same."""
_COPIED = 0.95
"""The correlation from which one plane counts as a copy of the other."""
_RELATED = 0.15, 0.25
"""Correlations of two planes' detail, between which they begin to count as related."""
_FEWEST_COARSE = 4096
"""In fewer pixels, coarse detail correlates by chance."""
_CLEAR_DETAIL = 0.14
"""Detail is clear from this many σ. Less may be leftover noise, in a scene too faint for one plane."""
_QUIET_SHARE, _FEWEST_BLOCKS, _NOISY = 0.3, 4, 0.3
_WHITE = 2.0
"""What planes share counts in full as a pattern if it has at most this much more power an octave down."""
_STRIPED = 2.0
"""There are stripes if the lines' means have this many times the variance that chance gives."""
_MAD_TO_SIGMA = 1.4826
_FEWEST_COMPARED = 16
_REACH = 3
"""The number of planes that are measured on each side of the middle one."""
_ALIKE = 0.5
"""The correlation of two planes' detail below which their difference is not mostly noise."""
_EVEN = 1.15
"""The widest ratio between the differences' energies in two places or at two times, if they are noise."""
_OUTLIER = 2.0
"""A block with that many times the median energy holds something that changed."""
_WHITE_DIFFERENCE = 1.4
"""The highest ratio of a difference's coarse detail to its fine detail, if it is noise."""
_LEVELS = 6


def relatedness(pilot: Floats) -> Floats:
    """Weigh each plane from 0 to 1. One whose clear detail is in no other gets 0, and so stays as it is."""
    detail = detail_of(pilot).reshape(len(pilot), -1)
    is_clear = np.square(detail).sum(axis=1) > _CLEAR_DETAIL**2 * detail.shape[1]
    closest = np.abs(_correlation(detail) - np.eye(len(pilot))).max(axis=1)
    # Spikes of noise that a pilot has kept are fine detail too, and hide how alike the planes are.
    coarse = detail_of(pilot, COARSE).reshape(len(pilot), -1)
    if coarse.shape[1] >= _FEWEST_COARSE:
        closest = np.maximum(closest, np.abs(_correlation(coarse) - np.eye(len(pilot))).max(axis=1))
    return np.where(is_clear, np.interp(closest, _RELATED, [0, 1]), 1).astype(np.float32)


def fixed_pattern(noisy: Floats, pilot: Floats, variance: Floats) -> tuple[Floats, float]:
    """Find what to subtract from planes, as they lay on the sensor, to make their noise independent.

    Return it with the share of the noise's variance that is the same in all planes.
    """
    count, share = len(noisy), _pattern_share(*_quiet_blocks(noisy, pilot, variance))
    mean = (noisy - pilot).mean(axis=0)
    stripes = _stripes(mean, 0) + _stripes(mean, 1)
    # Independent noise would leave this much in the mean.
    left = math.sqrt((1 - share) / (1 + (count - 1) * share))
    return stripes + (1 - left) * (mean - stripes), share


def noise_correlation(noisy: Floats, pilot: Floats, variance: Floats, has_moved: Mask) -> Floats | None:
    """Measure the noise's correlation between planes, as from repeated frames. Return None if there is none.

    `has_moved` tells for each two planes whether one was moved to lie on the other.
    """
    removed = _quiet_blocks(noisy, pilot, variance)[1]
    correlation, apart = _correlation(_diagonal(removed)), np.eye(len(noisy), dtype=np.float32)
    # Grain that moves with the scene is the scene's, unless one frame is a copy of the other.
    correlation[has_moved & (correlation < _COPIED)] = 0
    shares = np.abs(correlation * (1 - apart)).max(axis=1) > SHARED + 3 * _chance(removed)
    return np.where(np.outer(shares, shares), correlation, apart) if shares.any() else None


def _pattern_share(noisy: Floats, removed: Floats) -> float:
    """Return the share of the noise that all planes have in common, from their quiet blocks."""
    pairs = np.triu_indices(len(noisy), 1)
    share, fine, coarse = (
        float(np.median(_correlation(_diagonal(each))[pairs])) for each in (removed, noisy, halved(noisy))
    )
    if share * (len(noisy) - 1) <= 3 * _chance(removed):
        return 0
    # A scene's own grain grows stronger at coarser scales, and a sensor's pattern does not.
    if 1 > coarse > fine > 0:
        share *= min(_WHITE * fine * (1 - coarse) / (coarse * (1 - fine)), 1) ** 2
    return min(share, 1)


def _stripes(removed: Floats, axis: int) -> Floats:
    """Return the offsets of the columns (axis 0) or rows, if most of them have one."""
    offsets = removed.mean(axis, keepdims=True)
    spread = _MAD_TO_SIGMA * float(np.median(np.abs(offsets)))
    by_chance = math.sqrt(np.square(removed).mean() / removed.shape[axis])
    if spread**2 <= _STRIPED * by_chance**2:
        return np.asarray(np.zeros_like(offsets))
    return np.asarray(np.clip(offsets, -3 * spread, 3 * spread) * (1 - by_chance / spread))


def _quiet_blocks(noisy: Floats, pilot: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """Return the noisy blocks that have least detail, and what was removed from them in σ."""
    blocks, removed = cut_blocks(noisy), cut_blocks((noisy - pilot) / np.sqrt(variance))
    steps = np.diff(cut_blocks(pilot), axis=2)
    order = np.argsort(np.einsum("pbyx,pbyx->b", steps, steps), kind="stable")
    # Saturated or invalid areas are quiet too, and show no noise.
    order = order[np.einsum("pbyx,pbyx->b", removed, removed)[order] > _NOISY * len(noisy) * SIDE**2]
    quiet = order[: max(int(_QUIET_SHARE * len(order)), _FEWEST_BLOCKS)]
    return blocks[:, quiet], removed[:, quiet]


def _diagonal(blocks: Floats) -> Floats:
    """Return the finest diagonal detail, as one row for each plane."""
    rows = blocks[..., ::2, :] - blocks[..., 1::2, :]
    return np.asarray(rows[..., ::2] - rows[..., 1::2]).reshape(len(blocks), -1)


def _chance(blocks: Floats) -> float:
    """Return the standard error of a correlation between two planes' finest diagonal detail."""
    return 2 / math.sqrt(blocks[0].size or 1)


def _correlation(rows: Floats) -> Floats:
    sizes = np.linalg.norm(rows, axis=1) + np.float32(1e-9)
    return np.asarray(rows @ rows.T / np.outer(sizes, sizes))


def noise_in_differences(
    noisy: Floats, pilot: Floats, variance: Floats, spectrum: Spectrum
) -> tuple[Spectrum, Floats | float]:
    """Correct the noise of planes that are in units of σ, as (steps, series, rows, columns).

    Return its spectrum, and the factor by which to multiply `variance`.
    """
    steps, series, rows, columns = noisy.shape
    if steps < 2 or (rows // SIDE) * (columns // SIDE) < _FEWEST_COMPARED:
        return spectrum, 1.0
    middle = steps // 2
    if correlation(*detail_of(pilot[middle - 1 : middle + 1, series // 2], COARSE)) < _ALIKE:
        return spectrum, 1.0
    sample = slice(max(middle - _REACH, 0), middle + _REACH + 1), series // 2
    values, guide, levels = (cut_blocks(each[sample]) for each in (noisy, pilot, variance))
    levels = levels.mean(axis=(2, 3), keepdims=True)
    energies, level = _energies(values, levels, 1), 1.0
    if steps > 2 and _is_even(energies, _energies(values, levels, 2), guide.mean(axis=0)):
        totals = energies.reshape(*energies.shape[:2], -1) @ BIN_SHARES
        spectrum = spectrum_from_bins(energies[totals < _OUTLIER * np.median(totals)].mean(axis=0) + 1e-6)
        level = spectrum.sigma**2
    filters = list(dct_basis(SIDE, SIDE))
    assumed = level * bin_means(np.square(spectrum.stds(filters, filters) / spectrum.sigma, dtype=np.float32))
    brightness, excess = _excess_by_brightness(energies / assumed, guide[1:].mean(axis=(2, 3)))
    if excess.max() < _EVEN:
        return spectrum, level
    return spectrum, np.interp(pilot, brightness, level * excess).astype(np.float32)


def _energies(blocks: Floats, variance: Floats, lag: int) -> Floats:
    """Return the energies of differences between planes `lag` apart, as (pairs, blocks, BINS, BINS)."""
    energies = bin_energies((blocks[lag:] - blocks[:-lag]) / np.sqrt(variance[lag:] + variance[:-lag]))
    # A block's mean changes with any flicker.
    energies[..., 0, 0] = (energies[..., 0, 1] + energies[..., 1, 0]) / 2
    return energies


def _is_even(near: Floats, far: Floats, guide: Floats) -> bool:
    """Tell whether differences are as strong at both lags, in flat and busy areas, and in every pair."""
    # The plain mean of the bins favours coarse detail, where a change shows most.
    strengths = np.concatenate([near, far]).mean(axis=(2, 3))
    halves = np.array_split(np.argsort(np.diff(guide).var(axis=(1, 2)), kind="stable"), 2)
    parts = strengths[: len(near)], strengths[len(near) :], *(strengths[:, half] for half in halves)
    overall, by_pair = [np.median(part) for part in parts], np.median(strengths, 1)
    # One pair has fewer blocks, so it strays farther by chance.
    return bool(max(overall) < _EVEN * min(overall) and max(by_pair) < _EVEN**3 * min(by_pair))


def _excess_by_brightness(ratios: Floats, means: Floats) -> tuple[Array, Array]:
    """Return some brightnesses, and how many times the assumed variance the differences show at each."""
    bands = ratios[..., 4:, 4:], ratios[..., 1:4, 1:4]
    table = np.stack([means, *(band.mean(axis=(2, 3)) for band in bands)]).reshape(3, -1)
    count = min(_LEVELS, 2 * means.size // _FEWEST_COMPARED)
    groups = np.array_split(table[:, np.argsort(table[0], kind="stable")], count, axis=1)
    brightness, fine, coarse = np.transpose([np.median(group, axis=1) for group in groups])
    return brightness, np.where(coarse < _WHITE_DIFFERENCE * fine, np.maximum(fine, 1), 1)
