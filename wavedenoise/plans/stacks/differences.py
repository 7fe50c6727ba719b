"""Measures noise in the differences between planes, where the scene cancels.

One plane cannot always tell its noise from its texture. But a difference also holds whatever changed, so it
is believed only as far as it behaves like noise.
"""

import numpy as np

from wavedenoise.array_types import Array, Floats
from wavedenoise.noise.blocks import BIN_SHARES, SIDE, bin_energies, bin_means, cut_blocks, spectrum_from_bins
from wavedenoise.noise.spectrum import Spectrum
from wavedenoise.plans.stacks.motion import COARSE, correlation, detail_of
from wavedenoise.shrinkage.learned.cascade.layout import dct_basis

_FEWEST_BLOCKS = 16
_REACH = 3
"""The number of planes that are measured on each side of the middle one."""
_ALIKE = 0.5
"""The correlation of two planes' detail below which their difference is not mostly noise."""
_EVEN = 1.15
"""The widest ratio between the differences' energies in two places or at two times, if they are noise."""
_OUTLIER = 2.0
"""A block with that many times the median energy holds something that changed."""
_WHITE = 1.4
"""The highest ratio of a difference's coarse detail to its fine detail, if it is noise."""
_LEVELS = 6


def noise_in_differences(
    noisy: Floats, pilot: Floats, variance: Floats, spectrum: Spectrum
) -> tuple[Spectrum, Floats | float]:
    """Correct the noise of planes that are in units of σ, as (steps, series, rows, columns).

    Return its spectrum, and the factor by which to multiply `variance`.
    """
    steps, series, rows, columns = noisy.shape
    if steps < 2 or (rows // SIDE) * (columns // SIDE) < _FEWEST_BLOCKS:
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
    count = min(_LEVELS, 2 * means.size // _FEWEST_BLOCKS)
    groups = np.array_split(table[:, np.argsort(table[0], kind="stable")], count, axis=1)
    brightness, fine, coarse = np.transpose([np.median(group, axis=1) for group in groups])
    return brightness, np.where(coarse < _WHITE * fine, np.maximum(fine, 1), 1)
